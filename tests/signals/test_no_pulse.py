"""Motion without a pulse, and stretches without beats."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import tfbank
from benchmarks.banks.hard_cases import FS, motion, pulse_train


def inspect(ppg):
    return tfbank.inspect_recording(tfbank.Recording(ppg=ppg, fs=FS), invert=False)


@pytest.mark.parametrize("seed", range(20))
def test_motion_alone_has_no_pulse_rate(seed):
    found = inspect(motion(np.random.default_rng(seed)))
    assert found.pulse_bpm is None
    assert "pulse" in found.problems[0]


@pytest.mark.parametrize("seed", range(5))
def test_a_pulse_beside_longer_motion_keeps_its_rate_and_its_beats(seed):
    rng = np.random.default_rng(seed)
    wave, bpm = pulse_train(rng, [0.8], dicrotic=0.2)
    found = inspect(np.append(wave, motion(rng)))
    assert found.pulse_bpm == pytest.approx(bpm, rel=0.03)
    assert found.beats.usable[found.beats.stop_s < 24].all()


@pytest.mark.parametrize("seed", range(5))
def test_a_fibrillating_heart_is_not_motion(seed):
    rng = np.random.default_rng(seed)
    intervals_s = rng.uniform(0.45, 1.1, 97)
    wave, bpm = pulse_train(rng, list(intervals_s), np.roll(intervals_s, 1), dicrotic=0.1)
    found = inspect(wave)
    assert found.pulse_bpm == pytest.approx(bpm, rel=0.1)
    assert "noisy" not in found.beats.counts()


def shaded(ax, time_s):
    spans = (path.vertices[:, 0] for bars in ax.collections for path in bars.get_paths())
    return any(x.min() < time_s < x.max() for x in spans)


@pytest.mark.parametrize("start_s", [0, 20, 40])
@pytest.mark.parametrize("value", [np.nan, 0.0])
def test_a_dead_stretch_counts_by_its_time_and_is_shaded(start_s, value):
    ppg = np.array(tfbank.simulate_recording(seed=2, duration_s=60, artefacts=False).ppg)
    ppg[start_s * FS : (start_s + 20) * FS] = value
    found, analysis = inspect(ppg), tfbank.analyse_pulses(ppg, FS, kind="ppg")
    assert f"Sound: {analysis.sound_time}" in str(found)
    assert 58 <= int(analysis.sound_time.partition("%")[0]) <= 67
    trend = tfbank.plots.plot_trend(analysis, "rate_bpm", ax=Figure().subplots())
    assert trend.get_xlim() == pytest.approx((0, 60), abs=0.1)
    for ax in (trend, found.plot(ax=Figure().subplots())):
        assert shaded(ax, start_s + 10)
        assert not shaded(ax, (start_s + 40) % 60)
