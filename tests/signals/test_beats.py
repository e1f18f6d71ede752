import numpy as np
import pytest

import tfbank
from tfbank import Flag
from tfbank.simulation.people import simulate_with_truth
from tfbank.simulation.physiology import PULSE_TYPES


def inspect(recording, **changes):
    channels = {"ppg": recording.ppg, "pressure": recording.pressure, "fs": recording.fs}
    return tfbank.inspect_recording(tfbank.Recording(**channels | changes))


def flags_between(beats, start_s, stop_s):
    return beats.flags[(beats.stop_s > start_s) & (beats.start_s < stop_s)]


@pytest.mark.parametrize("pulse_type", PULSE_TYPES)
@pytest.mark.parametrize("rate", [40, 75, 150])
def test_each_heartbeat_gets_one_foot(pulse_type, rate):
    recording, truth = simulate_with_truth(
        duration_s=40, pulse_type=pulse_type, heart_rate_bpm=rate, delay_s=0.3, artefacts=False
    )
    beats = inspect(recording).beats
    onsets = truth.onsets_s + truth.delay_s
    nearest = np.abs(beats.start_s[:, None] - onsets).argmin(axis=1)
    inner = slice(2, -1)
    assert np.all(np.diff(nearest[inner]) == 1)
    assert len(beats) >= len(onsets) - 3
    assert np.abs(beats.start_s - onsets[nearest])[inner].max() < 0.1
    assert beats.usable.mean() > 0.95


def test_ectopic_beats_are_rejected():
    recording, truth = simulate_with_truth(seed=2, artefacts=False, ectopic_share=0.06)
    beats = inspect(recording).beats
    times = truth.onsets_s[truth.ectopic] + truth.delay_s + 0.15
    assert len(times) >= 3
    assert all(flags_between(beats, t, t).all() for t in times)
    assert "ectopic" in beats.counts()
    assert beats.usable.mean() > 0.8


@pytest.mark.parametrize("delay_s", [-0.3, 0.0, 0.3, 0.95, 1.3])
@pytest.mark.parametrize("rate", [55, 90, 130])
def test_the_delay_is_found_also_when_it_exceeds_a_beat(delay_s, rate):
    recording = tfbank.simulate_recording(
        seed=rate, duration_s=90, heart_rate_bpm=rate, delay_s=delay_s
    )
    assert inspect(recording).delay_s == pytest.approx(delay_s, abs=0.03)


def test_a_flush_is_blamed_on_the_pressure(stranger):
    pressure = stranger.pressure.copy()
    pressure[2500:2900] = np.linspace(290, 300, 400)
    found = inspect(stranger, pressure=pressure)
    spoilt = flags_between(found.beats, 20.1 + found.delay_s, 23 + found.delay_s)
    assert set(spoilt) == {Flag.PRESSURE_ARTEFACT}
    assert found.beats.usable.mean() > 0.85


def test_clipping_is_named(stranger):
    clipped = np.minimum(stranger.ppg, np.percentile(stranger.ppg, 70))
    assert np.mean(inspect(stranger, ppg=clipped).beats.flags == Flag.CLIPPED) > 0.9


def test_an_inverted_ppg_is_turned_over(stranger):
    upright, inverted = inspect(stranger), inspect(stranger, ppg=1e5 - 300 * stranger.ppg)
    assert (upright.inverted, inverted.inverted) == (False, True)
    assert "turned over" in inverted.problems[0]
    np.testing.assert_allclose(inverted.beats.start_s, upright.beats.start_s, atol=1e-6)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda r: {"ppg": r.pressure, "pressure": r.ppg}, "swapped"),
        (lambda r: {"fs": 1000}, "impossible pulse"),
        (lambda r: {"fs": 600}, "impossible pulse"),
        (lambda r: {"fs": 25}, "impossible pulse"),
        (lambda r: {"ppg": r.ppg * 0}, "flat line"),
        (lambda r: {"ppg": r.ppg * np.nan}, "every sample is missing"),
        (lambda r: {"ppg": np.random.default_rng(0).normal(size=len(r.ppg))}, "no usable pulse"),
        (lambda r: {"ppg": r.ppg[:100], "pressure": None}, "too short"),
        (lambda r: {"pressure": r.pressure * 0}, "missing or flat"),
        (lambda r: {"pressure": np.random.default_rng(0).normal(90, 9, len(r.ppg))}, "not follow"),
        (lambda r: {"pressure": r.pressure / 100}, "outside the range of mmHg"),
    ],
)
def test_each_fault_is_named(stranger, change, message):
    assert not inspect(stranger).problems
    assert message in " ".join(inspect(stranger, **change(stranger)).problems)


@pytest.mark.parametrize("phase", range(6))
def test_mains_hum_does_not_turn_a_ppg_over(stranger, phase):
    hum = np.sin(2 * np.pi * 50 * np.arange(len(stranger.ppg)) / 125 + phase)
    assert not inspect(stranger, ppg=stranger.ppg + hum).inverted


def test_a_sensor_that_falls_off_spoils_neither_polarity_nor_delay():
    recording = tfbank.simulate_recording(duration_s=120, delay_s=0.3, artefacts=False)
    ppg = -recording.ppg
    ppg[5000:] = np.random.default_rng(0).normal(-2, 0.01, 10_000)
    found = inspect(recording, ppg=ppg)
    assert found.inverted
    assert found.delay_s == pytest.approx(0.3, abs=0.03)


def test_channels_on_different_clocks_are_named():
    recording = tfbank.simulate_recording(seed=1, duration_s=240, artefacts=False)
    problems = inspect(recording, pressure=np.roll(recording.pressure, 2000)).problems
    assert "clock" in " ".join(problems)


def test_scattered_missing_samples_reject_no_beat(stranger):
    ppg = stranger.ppg.copy()
    ppg[::80] = np.nan
    assert inspect(stranger, ppg=ppg).beats.counts() == inspect(stranger).beats.counts()


def test_wrong_arguments_are_explained(stranger):
    with pytest.raises(tfbank.TfbankError, match="read_recording"):
        tfbank.inspect_recording("paired.csv")
    with pytest.raises(tfbank.TfbankError, match="True, False, or None"):
        tfbank.inspect_recording(stranger, invert="auto")
