from dataclasses import replace

import numpy as np
import pytest

import tfbank
from benchmarks.banks.hard_cases import FS
from tfbank import Flag
from tfbank.signals.pressure import find_recalibrations


def recalibrated(pressure, rng):
    """Two or three level steps, each about a beat long, from 26 s on."""
    low, high = np.percentile(pressure, [5, 95])
    levels = low + (high - low) * (rng.uniform(0.2, 0.4) + 0.2 * np.arange(rng.integers(2, 4)))
    steps = np.repeat(levels, rng.integers(65, 110))
    changed = pressure.copy()
    changed[26 * FS :][: len(steps)] = steps + rng.normal(0, 0.2, len(steps))
    return changed, 26 + len(steps) / FS


@pytest.mark.parametrize("seed", range(4))
def test_recalibration_steps_are_pressure_artefacts(stranger, seed):
    pressure, stop_s = recalibrated(stranger.pressure, np.random.default_rng(seed))
    recording = replace(stranger, pressure=pressure)
    found = tfbank.inspect_recording(recording)
    paired = tfbank.pair_beats(tfbank.load_bank().estimate(stranger.ppg, FS), recording).table
    cut = tfbank.cut_beats(pressure, FS).table
    for beats, delay_s in ((found.beats, found.delay_s), (paired, found.delay_s), (cut, 0)):
        during = (beats.stop_s - delay_s > 26.2) & (beats.start_s - delay_s < stop_s - 0.2)
        assert set(beats.flags[during]) == {Flag.PRESSURE_ARTEFACT}
        assert beats.usable.mean() > 0.8
    assert tfbank.score(stranger.ppg, recording).start_s.tolist() == [4, 14, 34, 44]


def test_a_slow_pulse_on_a_wandering_baseline_is_no_recalibration():
    time_s = np.arange(60 * FS) / FS
    pulses = np.exp(-(((time_s % 1.7 - 0.3) / 0.15) ** 2))
    assert not find_recalibrations(pulses + 0.3 * np.sin(0.2 * time_s), FS).any()


def test_a_damped_line_is_an_artefact_but_a_fall_in_pressure_is_not():
    person = tfbank.simulate_recording(duration_s=180, artefacts=False)
    mean, low = person.pressure.mean(), person.pressure.min()
    for level, flag in ((mean + 10, Flag.PRESSURE_ARTEFACT), (low - 10, Flag.OK)):
        pressure = person.pressure.copy()
        pressure[7500:15000] = level + 0.3 * (pressure[7500:15000] - mean)
        beats = tfbank.cut_beats(pressure, FS).table
        assert np.mean(beats.flags[(beats.start_s > 65) & (beats.stop_s < 115)] == flag) > 0.8


@pytest.mark.parametrize(("gain", "offset"), [(0.01, -3), (1, 2700), (0.15, 70)])
def test_a_pressure_in_arbitrary_units_is_paired_and_scored(stranger, gain, offset):
    recording = replace(stranger, pressure=gain * stranger.pressure + offset, pressure_unit="a.u.")
    found, scored = tfbank.inspect_recording(recording), tfbank.score(stranger.ppg, recording)
    assert not found.problems
    assert found.beats.counts() == tfbank.inspect_recording(stranger).beats.counts()
    assert scored.fit == pytest.approx(tfbank.score(stranger.ppg, stranger).fit)
    assert np.isnan(scored.errors_mmhg).all()
    assert "mmHg" not in str(scored) + repr(scored)
