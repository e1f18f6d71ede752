import numpy as np
import pytest
from matplotlib.figure import Figure

import tfbank


@pytest.fixture(scope="module")
def estimate(stranger):
    return tfbank.load_bank().estimate(stranger.ppg, stranger.fs)


@pytest.fixture(scope="module")
def results(stranger, estimate):
    found = tfbank.inspect_recording(stranger)
    return {
        "Inspection": found,
        "BeatTable": found.beats,
        "DelayTrack": found.delay,
        "Score": tfbank.score(estimate, stranger),
        "CutBeats": tfbank.cut_beats(stranger.pressure, stranger.fs),
        "PairedBeats": tfbank.pair_beats(estimate, stranger),
    }


def test_every_result_is_exported_and_shows_itself(results):
    for name, result in results.items():
        assert isinstance(result, getattr(tfbank, name))
        assert len(repr(result)) < 300
        assert f"<caption>{name}" in result._repr_html_()
        assert len(result.to_frame()) >= 5
        assert result.plot(ax=Figure().subplots()).has_data()


def test_plots_draw_the_numbers_of_their_results(results):
    def drawn(name):
        return results[name].plot(ax=Figure().subplots())

    windows = drawn("Score").collections[0].get_segments()
    np.testing.assert_array_equal([start[1] for start, _ in windows], results["Score"].fits)
    delays = drawn("DelayTrack").lines[0].get_ydata()
    np.testing.assert_array_equal(delays[np.isfinite(delays)], results["DelayTrack"].delay_s)
    starts = np.concatenate([line.get_xdata() for line in drawn("BeatTable").lines])
    np.testing.assert_array_equal(np.sort(starts), results["BeatTable"].start_s)
    median = drawn("CutBeats").lines[0].get_ydata()
    assert median[0] == np.median([beat[0] for beat in results["CutBeats"].beats])


def test_frames_hold_the_beats_under_their_rows(results):
    pairs = results["PairedBeats"]
    groups = list(pairs.to_frame().groupby("beat"))
    assert [row for row, _ in groups] == np.flatnonzero(pairs.table.usable).tolist()
    for (_, rows), ours, theirs in zip(groups, pairs.estimated, pairs.measured, strict=True):
        np.testing.assert_array_equal(rows.estimated.dropna(), ours)
        np.testing.assert_array_equal(rows.measured.dropna(), theirs)
    assert results["BeatTable"].to_frame().flag.value_counts().to_dict() == (
        results["BeatTable"].counts()
    )


def test_a_score_takes_objects_or_samples(stranger, estimate, results):
    assert results["Score"].fit == tfbank.score(estimate.pressure, stranger.pressure, 125).fit
    assert results["Score"].fit == tfbank.score(estimate, stranger.pressure).fit


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda r, e: (r.ppg, r.pressure), "rate is missing"),
        (lambda r, e: (e, r, 250), "rates differ"),
        (lambda r, e: (r, r), "is a Recording"),
        (lambda r, e: (e, tfbank.Recording(ppg=r.ppg, fs=125)), "no pressure channel"),
    ],
)
def test_a_wrong_call_to_score_is_explained(stranger, estimate, arguments, message):
    with pytest.raises(tfbank.TfbankError, match=message):
        tfbank.score(*arguments(stranger, estimate))
