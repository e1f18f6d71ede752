from dataclasses import replace

import numpy as np
import pytest

import tfbank
from tfbank import TfbankError

T = np.arange(60 * 125) / 125


def test_gain_offset_and_delay_cost_nothing(stranger):
    result = tfbank.score(3 * np.roll(stranger.pressure, 110) - 7, stranger.pressure, 125)
    assert result.fit > 99.9
    assert result.delay_s == pytest.approx(110 / 125)


def test_the_scores_of_a_known_error():
    measured = 90 + 20 * np.sin(2 * np.pi * 3 * T)
    result = tfbank.score(measured + 15 * np.sin(2 * np.pi * 4 * T), measured, 125)
    # Orthogonal sines of amplitude 20 and 15 give r = 20/25; the best lag is a rounded period.
    assert result.r == pytest.approx(0.8, abs=0.003)
    assert result.fit == pytest.approx(100 * (1 - np.sqrt(0.4)), abs=0.4)
    assert result.shape_error_mmhg == pytest.approx(20 / np.sqrt(2) * np.sqrt(0.4), rel=0.01)


def test_an_estimate_cannot_decline_a_window(stranger):
    declined = np.where(T < 30, stranger.pressure, np.nan)
    result = tfbank.score(declined, stranger.pressure, 125)
    assert len(result.fits) == 5
    assert result.fits[0] > 99
    assert result.fits[-1] < 0


def test_an_implausible_measured_window_is_left_out(stranger):
    flushed = np.where((T > 16) & (T < 17), 300, stranger.pressure)
    assert tfbank.score(stranger.ppg, flushed, 125).start_s.tolist() == [4, 24, 34, 44]


def test_another_unit_gives_no_mmhg(stranger):
    result = tfbank.score(stranger.ppg, stranger.pressure / 100, 125)
    assert result.fit == pytest.approx(tfbank.score(stranger.ppg, stranger.pressure, 125).fit)
    assert np.isnan(result.shape_error_mmhg)


@pytest.mark.parametrize(("samples", "message"), [((900, 900), "18 s"), ((900, 901), "one length")])
def test_what_cannot_be_scored_is_explained(stranger, samples, message):
    with pytest.raises(TfbankError, match=message):
        tfbank.score(stranger.ppg[: samples[0]], stranger.pressure[: samples[1]], 125)


def test_half_a_sample_of_delay_costs_little_at_a_low_rate():
    t = np.arange(1500) / 25
    measured, late = (90 + 20 * np.sin(7 * x) + 9 * np.sin(14 * x) for x in (t, t - 0.02))
    assert tfbank.score(late, measured, 25).fit > 95


def test_a_delay_beyond_the_range_is_warned_of():
    recording = tfbank.simulate_recording(heart_rate_bpm=50, artefacts=False)
    with pytest.warns(tfbank.TfbankWarning, match="outside -0.3 to 1.3"):
        tfbank.score(np.roll(recording.pressure, 187), recording.pressure, 125)


def test_a_match_that_is_a_whole_beat_early_is_warned_of():
    """In a short record the true lag overlaps least, so the beat before it can win."""
    time_s = np.arange(19 * 125) / 125

    def pressure(at_s):
        second_harmonic = 0.3 + 0.15 * np.sin(2 * np.pi * at_s / 7)
        return 90 + 20 * (np.sin(2 * np.pi * at_s) + second_harmonic * np.sin(4 * np.pi * at_s))

    with pytest.warns(tfbank.TfbankWarning, match="whole beat apart"):
        scored = tfbank.score(pressure(time_s - 1.2), pressure(time_s), 125)
    assert scored.delay_s == pytest.approx(0.2, abs=0.01)


def test_only_a_long_gap_in_the_pressure_costs_a_window(stranger):
    pressure = stranger.pressure.copy()
    pressure[::500] = pressure[2000:2050] = np.nan
    assert str(tfbank.score(stranger.ppg, pressure, 125)).endswith("(4 of 5 windows)")


@pytest.mark.parametrize(
    ("level", "swing", "cause"),
    [
        (80, 12, "swings by under 15 mmHg"),
        (215, 40, "leaves the range"),
        (80, 0, "without a pulse"),
    ],
)
def test_a_pressure_without_a_window_to_score_has_its_cause_named(level, swing, cause):
    shape = np.sin(np.pi * np.arange(3750) / 100) ** 4
    recording = tfbank.Recording(ppg=shape, pressure=level + swing * shape, fs=125)
    with pytest.raises(tfbank.TfbankError, match=cause):
        tfbank.score(shape, recording)
    if swing:  # the remedy works
        assert tfbank.score(shape, replace(recording, pressure_unit="a.u.")).fit > 99


def test_rounding_does_not_decide_the_score_of_a_flat_window():
    time_s = np.arange(120 * 125) / 125
    measured = 90 + 20 * np.sin(2 * np.pi * 1.2 * time_s)
    stuck = np.where(time_s < 40, measured, 90 + 1e-12 * measured)
    result = tfbank.score(stuck, measured, 125)
    assert result.correlations[:3] == pytest.approx(1, abs=1e-3)
    assert list(result.correlations[-5:]) == [0] * 5
