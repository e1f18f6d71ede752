import numpy as np
import pytest
from scipy import signal

import tfbank
from benchmarks.banks.hard_cases import FS, RHYTHMS, pulse_train, resampled, rhythm
from tfbank import Flag


def inspect(ppg, fs=FS):
    return tfbank.inspect_recording(tfbank.Recording(ppg=ppg, fs=fs), invert=False)


@pytest.mark.parametrize("kind", RHYTHMS)
def test_the_rate_is_right_for_any_rhythm_shape_and_sampling_rate(kind):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        wave, bpm = rhythm(kind, rng)
        fs = rng.choice([30, 64, 125, 250])
        found = inspect(resampled(wave, fs), fs)
        assert found.pulse_bpm == pytest.approx(bpm, rel=0.06), seed
        assert len(found.beats) == pytest.approx(bpm * len(wave) / FS / 60, abs=2.5), seed


@pytest.mark.parametrize(
    ("intervals_s", "strokes", "damping"),
    [
        pytest.param([0.9], [1], 0.12, id="ringing, so with a tall dicrotic wave"),
        pytest.param([0.5], [1, 0.6], 0.6, id="alternating"),
        pytest.param([0.55, 1.15], [1, 0.6], 0.5, id="bigeminy"),
    ],
)
def test_the_rate_is_right_for_pulses_that_the_rules_were_not_tuned_on(
    intervals_s, strokes, damping
):
    """Half sines of flow drive a resonator and a Windkessel, where the tuning summed bells."""
    rng = np.random.default_rng(0)
    onsets_s = np.cumsum(np.resize(intervals_s, 40) * rng.normal(1, 0.02, 40))
    since_s = np.arange(int(onsets_s[-1] * FS))[:, None] / FS - onsets_s
    flow = np.sin(np.pi * np.clip(since_s / 0.2, 0, 1)) @ np.resize(strokes, 40)
    omega = 2 * np.pi * 3
    ringing = signal.lfilter(
        *signal.bilinear([omega**2], [1, 2 * damping * omega, omega**2], FS), flow
    )
    wave = ringing + signal.lfilter(*signal.bilinear([3], [0.5, 1], FS), flow)
    found = inspect(wave + rng.normal(0, 0.005, len(wave)))
    assert found.pulse_bpm == pytest.approx(60 / np.mean(intervals_s), rel=0.06)


def test_alternating_pulses_are_all_accepted():
    wave, _ = pulse_train(np.random.default_rng(0), [0.4], heights=(1, 0.42))
    assert inspect(wave).beats.usable.mean() > 0.9


def test_a_second_wave_that_could_be_either_is_named():
    wave, _ = pulse_train(np.random.default_rng(0), [1.25], dicrotic=0.7, lag_s=0.45)
    assert "factor of two" in " ".join(inspect(wave).problems)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("levels", [None, 300])
def test_a_dead_sensor_has_no_beats(stranger, seed, levels):
    rng = np.random.default_rng(seed)
    ppg = (stranger.ppg - stranger.ppg.mean()) / np.ptp(stranger.ppg)
    ppg[2500:5500] = rng.normal(0, 10 ** rng.uniform(-2.7, -2), 3000)
    beats = inspect(ppg if levels is None else np.round(levels * ppg)).beats
    dead = (beats.stop_s > 22) & (beats.start_s < 42)
    assert dead.sum() <= 3
    assert set(beats.flags[dead]) <= {Flag.FLAT, Flag.NO_PULSE}
    assert beats.usable.sum() > 25


def test_noise_alone_has_no_beats_and_the_remedies_are_named():
    found = inspect(np.random.default_rng(0).normal(size=25 * FS))
    assert not len(found.beats)
    assert "--invert" in found.problems[0]


def test_a_pulse_at_a_fiftieth_of_the_gain_is_still_a_pulse(stranger):
    ppg = stranger.ppg - stranger.ppg.mean()
    ppg[5000:] /= 50
    beats = inspect(ppg).beats
    assert beats.usable[beats.start_s > 45].sum() > 12


def test_the_dead_sensor_of_a_real_record(real_data):
    recording = tfbank.read_recording(real_data / "icu" / "validation" / "a170s.hea")
    beats = tfbank.inspect_recording(recording).beats
    dead = (beats.stop_s > 187) & (beats.start_s < 212)
    lengths_s = beats.stop_s - beats.start_s
    assert dead.sum() <= 5
    assert lengths_s[dead & np.isin(beats.flags, (Flag.FLAT, Flag.NO_PULSE))].sum() > 23
