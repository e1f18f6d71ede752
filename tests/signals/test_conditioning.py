import numpy as np
import pytest
from scipy import signal

import tfbank
from tfbank import Flag, TfbankError
from tfbank.signals.conditioning import condition
from tfbank.signals.filters import RATE_HZ, low_pass, remove_baseline, running_median


def test_the_low_pass_is_the_papers_butterworth():
    noise = np.random.default_rng(0).normal(size=2000)
    expected = signal.sosfiltfilt(signal.butter(4, 20, fs=200, output="sos"), noise, padlen=50)
    np.testing.assert_allclose(low_pass(noise, 200), expected, atol=1e-12)


def test_baseline_removal_keeps_the_pulse_and_drops_the_drift():
    t = np.arange(60 * 125) / 125
    pulse = np.sin(2 * np.pi * 1.2 * t)
    cleaned = remove_baseline(pulse + 100 + 3 * np.sin(2 * np.pi * 0.04 * t))
    np.testing.assert_allclose(cleaned[600:-600], pulse[600:-600], atol=0.02)


@pytest.mark.parametrize("fs", [25, 64, 124.945, 125, 250, 360, 2000])
def test_every_rate_gives_the_same_wave(fs):
    wave = condition(np.sin(2 * np.pi * 3 * np.arange(int(10 * fs)) / fs), fs).wave
    expected = np.sin(2 * np.pi * 3 * np.arange(len(wave)) / RATE_HZ)
    np.testing.assert_allclose(wave[50:-50], expected[50:-50], atol=0.005)


def test_hum_does_not_alias_into_the_pulse_band():
    hum = np.sin(2 * np.pi * 120 * np.arange(10_000) / 1000)
    assert np.abs(condition(hum, 1000).wave[50:-50]).max() < 1e-4


@pytest.mark.parametrize(
    ("value", "samples", "flag"),
    [(np.nan, 20, Flag.GAP), (0.0, 200, Flag.FLAT), (-9999.0, 2, Flag.AMPLITUDE)],
)
def test_samples_that_say_nothing_are_flagged_and_bridged(stranger, value, samples, flag):
    raw = stranger.ppg + 500
    raw[1000 : 1000 + samples] = value
    trace = condition(raw, 125)
    assert np.array_equal(np.flatnonzero(trace.faults == flag), np.arange(1000, 1000 + samples))
    assert np.ptp(trace.wave) <= 1.05 * np.ptp(stranger.ppg)


def test_running_median_matches_numpy():
    values = np.random.default_rng(0).normal(size=(40, 3))
    expected = [np.median(values[n - 2 : n + 3], axis=0) for n in range(2, 38)]
    np.testing.assert_array_equal(running_median(values, 5)[2:-2], expected)


@pytest.mark.parametrize("form", [list, np.int16, lambda v: np.array(v)[:, None]])
def test_a_recording_takes_any_vector(form):
    assert tfbank.Recording(ppg=form([1, 2, 3]), fs=125).ppg.tolist() == [1.0, 2.0, 3.0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ppg": []}, "empty"),
        ({"ppg": ["a", "b"]}, "real numbers"),
        ({"ppg": np.ones((3, 2))}, "one channel"),
        ({"pressure": [1, 2]}, "one rate and length"),
        ({"fs": 10}, "outside 25 to 2000"),
        ({"fs": None}, "not a number"),
    ],
)
def test_a_bad_recording_is_explained(changes, message):
    with pytest.raises(TfbankError, match=message):
        tfbank.Recording(**{"ppg": [1, 2, 3], "fs": 125} | changes)
