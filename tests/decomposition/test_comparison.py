import numpy as np
import pytest
from matplotlib.figure import Figure

from decomposition import (
    Agreement,
    Comparison,
    compare,
    decompose,
    plot_agreement,
    plot_beat,
    plot_pair,
)

WAVES = np.array([[0.7, 0.2, 0.1], [0.5, 0.35, 0.16], [0.25, 0.62, 0.2]])


@pytest.fixture(scope="module")
def comparison(gaussians):
    """Second subwaves 2, 4 and 6 mmHg too tall, third ones 20 ms late, then a bad pair."""
    changes = [np.array([[0, 0, 0], [extra, 0, 0], [0, 0.02, 0]]) for extra in (0.05, 0.1, 0.15)]
    estimated = [70 + 40 * gaussians(WAVES + change, 126) for change in changes]
    measured = [80 + 40 * gaussians(WAVES, 126)] * 4
    return compare([*estimated, []], measured, fs=125, unit="mmHg", method="least-squares")


def test_known_differences_are_reported(comparison):
    summary = comparison.summary()
    height = summary.loc["height_2"]
    assert (height.unit, height.n) == ("mmHg", 3)
    found = [height.bias, height.sd, height.lower_limit, height.upper_limit]
    assert found == pytest.approx([4, 2, 0.08, 7.92], abs=0.02)
    assert summary.bias["delay_3"] == pytest.approx(0.02, abs=2e-4)
    assert summary.bias["reflection_index_2"] == pytest.approx(0.1 / 0.7, abs=1e-3)
    assert summary.bias["width_1"] == pytest.approx(0, abs=2e-4)


def test_a_bad_beat_keeps_its_row_and_reason(comparison):
    table = comparison.table()
    assert table.reason_estimated.tolist() == ["", "", "", "empty"]
    assert table.matched.tolist() == comparison.ok.tolist() == [True, True, True, False]
    assert table.height_2_difference[:3].tolist() == pytest.approx([2, 4, 6], abs=0.02)


@pytest.mark.filterwarnings("ignore:Only 0 of 1 pairs")
@pytest.mark.parametrize("method", ["least-squares", "anchored", "stable"])
def test_neither_side_influences_the_other(method, gaussians):
    beat = gaussians()
    alone = decompose(beat, method=method).table()
    assert compare(beat, beat**2, method=method).estimated.table().equals(alone)
    assert compare(beat**3, beat, method=method).measured.table().equals(alone)


def test_a_swap_is_flagged_and_still_counted(gaussians):
    late = gaussians([WAVES[0], WAVES[2], (0.1, 0.85, 0.08)])
    with pytest.warns(UserWarning, match="0 of 1 pairs are matched"):
        swapped = compare(late, gaussians(WAVES), method="least-squares")
    assert not swapped.matched.item()
    assert swapped.agreement["time_2"].bias == pytest.approx(0.27, abs=0.01)
    assert np.isnan(swapped.agreement["time_2"].limits).all()


def test_no_pairs_give_empty_statistics():
    summary = compare([], []).summary()
    assert summary.n.tolist() == [0] * 16
    assert summary.bias.isna().all()


def test_unlike_sides_are_refused(gaussians):
    beat = gaussians()
    with pytest.raises(ValueError, match="2 estimated beats and 1 measured"):
        compare([beat, beat], [beat])
    with pytest.raises(ValueError, match="alike"):
        Comparison(estimated=decompose(beat, fs=100), measured=decompose(beat))
    with pytest.raises(ValueError, match="one value for each pair"):
        Agreement(name="x", unit="s", estimated=[1, 2], measured=[1])


@pytest.mark.parametrize("signal", ["pressure", "ppg"])
@pytest.mark.parametrize(
    ("n_waves", "method", "least"),
    [(3, "least-squares", 0.95), (5, "anchored", 0.9), (3, "stable", 0.98), (5, "stable", 0.95)],
)
def test_real_subwaves_keep_their_identity(signal, n_waves, method, least, real_beats):
    earlier = np.flatnonzero(real_beats["subject"][:-1] == real_beats["subject"][1:])
    beats = real_beats[signal]
    neighbours = compare(beats[earlier], beats[earlier + 1], n_waves=n_waves, method=method)
    assert neighbours.matched.mean() >= least


def lines_of(ax):
    return {line.get_label(): line.get_ydata() for line in ax.lines}


def test_a_plotted_beat_is_its_subwaves_plus_the_residual(comparison):
    ax = Figure().subplots()
    assert plot_beat(comparison.measured, 1, ax=ax) is ax
    lines = lines_of(ax)
    parts = sum(lines[name] for name in ("Subwave 1", "Subwave 2", "Subwave 3", "Residual"))
    assert parts == pytest.approx(lines["Beat"])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Time (s)", "Height above baseline (mmHg)")


def test_a_plotted_pair_shows_both_beats_or_says_why_not(comparison):
    lines = lines_of(plot_pair(comparison, 2, ax=Figure().subplots()))
    assert np.max(lines["Estimated"] - lines["Measured"]) == pytest.approx(6, abs=0.2)
    with pytest.raises(ValueError, match="empty"):
        plot_pair(comparison, 3)
    with pytest.raises(IndexError, match="among 4"):
        plot_pair(comparison, 4)


def test_the_bland_altman_plot_draws_bias_and_limits(comparison):
    ax = plot_agreement(comparison.agreement["height_2"], ax=Figure().subplots())
    levels = sorted(line.get_ydata()[0] for line in ax.lines[:4])
    assert levels == pytest.approx([0, 0.08, 4, 7.92], abs=0.02)
    points = np.array(ax.collections[0].get_offsets())[:3]
    assert points == pytest.approx(np.array([[21, 2], [22, 4], [23, 6]]), abs=0.05)


def test_results_show_themselves_briefly_and_plot_a_typical_beat(comparison):
    assert "3 of 4 fitted" in repr(comparison)
    assert "0.2, 0.35, 0.62 s" in repr(comparison.measured)
    assert "0 of 0" in repr(decompose([]))
    assert "&lt;b&gt;" in decompose(comparison.measured.beats, unit="<b>")._repr_html_()
    lines = lines_of(comparison.plot(ax=Figure().subplots()))
    assert np.max(lines["Estimated"] - lines["Measured"]) == pytest.approx(4, abs=0.2)
    assert "Residual" in lines_of(comparison.estimated.plot(ax=Figure().subplots()))
    assert comparison.summary(full=True).slope["height_2"] == pytest.approx(2, abs=0.01)
