from dataclasses import replace

import numpy as np
import pytest

import tfbank
from tfbank import Flag, TfbankError


def test_cut_beats_run_from_trough_to_trough(stranger):
    cut = tfbank.cut_beats(stranger.pressure, stranger.fs)
    assert len(cut.beats) == cut.table.usable.sum() > 40
    for beat in cut.beats:
        assert max(beat[0], beat[-1]) - beat.min() < 0.15 * np.ptp(beat)
        assert 60 < beat.max() < 220


def test_pairs_are_the_same_heartbeat_although_the_delay_exceeds_one(banks):
    recording = tfbank.simulate_recording(
        duration_s=60, heart_rate_bpm=95, delay_s=1.0, artefacts=False
    )
    cuff = tfbank.Calibration(sbp=120, dbp=80)
    estimate = banks["pso"].estimate(recording.ppg, 125, calibration=cuff)
    perfect = replace(estimate, pressure=np.roll(recording.pressure, 120))
    pairs = tfbank.pair_beats(perfect, recording.pressure)
    assert pairs.unit == "mmHg"
    assert len(pairs.measured) == pairs.table.usable.sum() > 80
    for ours, theirs in list(zip(pairs.estimated, pairs.measured, strict=True))[2:-2]:
        np.testing.assert_allclose(ours, theirs, atol=1e-6)


def test_uncalibrated_pairs_span_0_to_1_and_a_spoilt_beat_keeps_its_reason(banks, stranger):
    pressure = stranger.pressure.copy()
    pressure[3000:3010] = np.nan
    pairs = tfbank.pair_beats(banks["pso"].estimate(stranger.ppg, 125), pressure)
    assert pairs.unit == "normalised"
    assert {(beat.min(), beat.max()) for beat in pairs.estimated + pairs.measured} == {(0, 1)}
    assert Flag.PRESSURE_ARTEFACT in pairs.table.flags


def test_a_signal_without_beats_is_explained(banks, stranger):
    with pytest.raises(TfbankError, match="flat line"):
        tfbank.cut_beats(np.ones(1000), 125)
    with pytest.raises(TfbankError, match="pressure has no beats"):
        tfbank.pair_beats(banks["pso"].estimate(stranger.ppg, 125), stranger.pressure * 0)


def test_a_pressure_is_checked_for_flushes(stranger):
    pressure = stranger.pressure.copy()
    pressure[2500:3750] += 170
    cut = tfbank.cut_beats(pressure, 125)
    assert max(beat.max() for beat in cut.beats) < stranger.pressure.max() + 5
    assert Flag.PRESSURE_ARTEFACT in cut.table.flags
