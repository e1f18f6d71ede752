import pickle

import numpy as np
import pytest

import tfbank
from tfbank import Flag, TfbankError, TfbankWarning


def streamed(bank, ppg, fs, cuts, **options):
    stream = bank.stream(fs, **options)
    parts = [*map(stream.push, np.split(ppg, cuts)), stream.finish()]
    names = ("pressure", "flags", "time_s", "expected_fit", "upper")
    return tuple(np.concatenate([getattr(part, name) for part in parts]) for name in names)


def test_chunk_size_changes_nothing(bank, stranger):
    ppg = stranger.ppg[:2000].copy()
    ppg[700:800] = np.nan
    table = tfbank.Calibration(time_s=[0, 10], sbp=[120, 140], dbp=[80, 85], map=[95, 99])
    pressure, flags, time_s, expected_fit, upper = streamed(bank, ppg, 125, [], calibration=table)
    np.testing.assert_allclose(time_s, np.arange(2000) / 125)
    for cuts in (np.arange(2000), np.sort(np.random.default_rng(0).integers(0, 2000, 30))):
        again = streamed(bank, ppg, 125, cuts, calibration=table)
        np.testing.assert_array_equal(again[0], pressure)
        np.testing.assert_array_equal(again[1], flags)
        np.testing.assert_array_equal(again[3:], [expected_fit, upper])


@pytest.mark.parametrize("method", ["arx", "pso", "scheduled"])
def test_a_stream_is_close_to_the_offline_estimate(banks, stranger, method):
    online, _, _, expected_fit, upper = streamed(banks[method], stranger.ppg, 125, [])
    whole = banks[method].estimate(stranger.ppg, 125)
    offline = whole.pressure
    assert expected_fit.mean() == pytest.approx(whole.expected_fit.mean(), abs=2)
    assert np.mean(upper - online) == pytest.approx(np.mean(whole.upper - offline), rel=0.15)
    assert np.sqrt(np.mean((online - offline)[500:] ** 2)) < 0.03
    assert np.abs(np.diff(online[500:])).max() < 1.15 * np.abs(np.diff(offline)).max()


@pytest.mark.parametrize("fs", [25, 124.945, 500])
def test_no_sample_waits_longer_than_the_stated_latency(bank, fs):
    ppg = tfbank.simulate_recording(duration_s=5, fs=fs, artefacts=False).ppg
    stream, answered = bank.stream(fs), 0
    assert stream.latency_s <= 2
    for received, sample in enumerate(ppg, 1):
        answered += len(stream.push(sample).pressure)
        assert (received - answered) / fs < stream.latency_s
    assert answered + len(stream.finish().pressure) == len(ppg)


def test_a_long_gap_is_survived(bank, stranger):
    ppg = np.concatenate([stranger.ppg[:1000], np.full(3500, np.nan), stranger.ppg[:2500]])
    pressure, flags, *_ = streamed(bank, ppg, 125, [])
    assert np.array_equal(np.isnan(pressure), np.isnan(ppg))
    assert np.all(flags[1000:4500] == Flag.GAP)
    offline = bank.estimate(stranger.ppg, 125).pressure
    assert np.corrcoef(pressure[-1500:], offline[1000:2500])[0, 1] > 0.99


def test_memory_does_not_grow(banks, stranger):
    stream, sizes = banks["pso"].stream(125), []
    for _ in range(3):
        stream.push(stranger.ppg[: 62 * 120])
        sizes.append(len(pickle.dumps(stream)))
    assert sizes[2] <= sizes[1] + 16


def test_an_inverted_stream_is_turned_over(bank, stranger):
    ppg = stranger.ppg[:1500]
    with pytest.warns(TfbankWarning, match="turned over"):
        inverted = streamed(bank, -ppg, 125, [])[0]
    np.testing.assert_allclose(inverted, streamed(bank, ppg, 125, [])[0], atol=1e-6)


@pytest.mark.parametrize("samples", [0, 1, 70])
def test_a_stream_may_end_at_once_but_not_twice(bank, stranger, samples):
    stream = bank.stream(125)
    stream.push(stranger.ppg[:samples])
    last = stream.finish()
    assert last.unusable.sum() == len(last.pressure) == samples
    with pytest.raises(TfbankError, match="has finished"):
        stream.push([1.0])


def test_an_impossible_pulse_is_named_once(banks, stranger):
    with pytest.warns(TfbankWarning, match="impossible pulse") as caught:
        streamed(banks["pso"], stranger.ppg, 1000, [], invert=False)
    assert len(caught) == 1
