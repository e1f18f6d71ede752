"""Landmarks and indices against waves whose answers are known."""

from functools import partial

import numpy as np
import pytest
from scipy import optimize, signal

import decomposition
import tfbank
from tfbank.analysis import pulses
from tfbank.analysis.indices import INDICES
from tfbank.analysis.landmarks import LANDMARKS
from tfbank.simulation.physiology import PULSE_TYPES

FINE_HZ = 10_000
NEED_MMHG = [name for name, index in INDICES.items() if index.needs_mmhg]


def bell(t, centre, sigma):
    return np.exp(-0.5 * ((t - centre) / sigma) ** 2)


def three_waves(late):
    return lambda t: bell(t, 0.15, 0.035) + late * bell(t, 0.27, 0.04) + 0.35 * bell(t, 0.46, 0.06)


def train(beat, fs=125, period_s=0.9013, duration_s=30, noise=0.0):
    phase_s = (np.arange(round(duration_s * fs)) / fs) % period_s
    wave = sum(beat(phase_s + n * period_s) for n in range(3))
    return 70 + 40 * (wave + np.random.default_rng(0).normal(0, noise, len(wave)))


@pytest.mark.parametrize("fs", [62.5, 125, 1000])
@pytest.mark.parametrize("late", [0.6, 1.2])
def test_a_known_beat_gives_its_own_landmarks_and_indices(late, fs):
    period_s = 0.9013
    fine = train(three_waves(late), FINE_HZ, duration_s=period_s)
    (first, second, crest), (_, notch) = (signal.find_peaks(s * fine)[0] for s in (1, -1))
    slope = np.gradient(fine) * FINE_HZ
    steepest, low, high = slope.argmax(), fine.min(), fine.max()
    foot = round(steepest - (fine[steepest] - low) / slope[steepest] * FINE_HZ)
    cycle = np.roll(fine, -foot)
    systole, diastole = np.split(cycle, [notch - foot])

    analysis = tfbank.analyse_pulses(train(three_waves(late), fs, noise=0.002), fs)
    found = analysis.beats[[f"{name}_s" for name in LANDMARKS[1:]]].dropna().to_numpy() % period_s
    assert len(found) > 30
    truth_s = np.array([foot, steepest, first, second, notch, crest]) / FINE_HZ
    assert np.abs(found - truth_s).max() < 0.007
    expected = {
        "systolic": (high, 0.3),
        "diastolic": (low, 0.3),
        "mean": (fine.mean(), 0.1),
        "pulse_pressure": (high - low, 0.5),
        "rate_bpm": (60 / period_s, 0.1),
        "form_factor": ((fine.mean() - low) / (high - low), 0.005),
        "augmentation_index": ((fine[second] - low) / (fine[first] - low), 0.01),
        "rise_time_s": ((fine.argmax() - foot) / FINE_HZ, 0.004),
        "ejection_time_s": ((notch - foot) / FINE_HZ, 0.007),
        "max_slope": (slope.max(), 0.02 * slope.max()),
        "notch_height": ((fine[notch] - low) / (high - low), 0.01),
        "area_ratio": ((diastole - low).sum() / (systole - low).sum(), 0.02),
        "viability_ratio": (diastole.sum() / systole.sum(), 0.06),
        "reflection_index": (late, 0.025 * late),  # the prior of the stable fit pulls by 2%
        "reflection_delay_s": (0.12, 0.003),
    }
    for name, (value, tolerance) in expected.items():
        assert analysis.summary[name] == pytest.approx(value, abs=tolerance), name


@pytest.mark.parametrize("decay_s", [0.8, 2.0])
def test_the_decay_time_is_that_of_a_windkessel(decay_s):
    phase_s = (np.arange(60 * 500) / 500) % 1.0
    flow = np.where(phase_s < 0.3, np.sin(np.pi * phase_s / 0.3), 0)
    keep = np.exp(-1 / (500 * decay_s))
    pressure = (signal.lfilter([1 - keep], [1, -keep], flow) * 450 + 25 * flow)[15_000:]
    summary = tfbank.analyse_pulses(pressure, 500).summary
    assert summary["decay_time_s"] == pytest.approx(decay_s, rel=0.02)
    assert summary["ejection_time_s"] == pytest.approx(0.3, abs=0.025)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    "beat",
    [
        lambda t: bell(t, 0.25, 0.06),
        lambda t: bell(t, 0.35, 0.11),
        lambda t: (t / 0.15) ** 3 * np.exp(3 - t / 0.05),
        lambda t: (t / 0.14) ** 2 * np.exp(2 - t / 0.07),
        lambda t: np.sin(2 * np.pi * t / 0.9013) / 6 + 0.2,
    ],
)
def test_a_featureless_pulse_gets_no_shoulder_or_notch(beat, noise):
    analysis = tfbank.analyse_pulses(train(beat, noise=noise), 125)
    assert "no second peak" in analysis.missing["augmentation_index"]
    assert "no notch" in analysis.missing["ejection_time_s"]
    beats = analysis.beats
    assert beats[["second_peak_s", "notch_s", "diastolic_peak_s"]].notna().mean().max() < 0.15
    assert beats["reason"][beats["notch_s"].isna() & beats["accepted"]].str.contains("notch").all()
    assert analysis.summary[["systolic", "form_factor", "rise_time_s"]].notna().all()


def test_one_systolic_wave_has_a_notch_but_no_augmentation():
    analysis = tfbank.analyse_pulses(
        train(lambda t: bell(t, 0.18, 0.055) + 0.4 * bell(t, 0.45, 0.07), noise=0.003), 125
    )
    assert list(analysis.missing) == ["augmentation_index", "arrival_time_s"]


def test_the_onset_is_where_the_wave_starts_to_rise_and_ejection_runs_from_the_foot():
    def beat(t):  # a raised cosine from 0.1 s, whose tangent foot lies 0.14 / 2 - 0.14 / pi later
        rise = (1 - np.cos(np.pi * np.clip((t - 0.1) / 0.14, 0, 1))) / 2
        return rise * np.exp(-np.maximum(t - 0.24, 0) / 0.2) + 0.15 * bell(t, 0.5, 0.04)

    analysis = tfbank.analyse_pulses(train(beat, noise=0.002), 125)
    beats = analysis.beats.query("accepted")
    assert (beats["onset_s"] % 0.9013).to_numpy() == pytest.approx(0.1, abs=0.012)
    assert (beats["foot_s"] % 0.9013).to_numpy() == pytest.approx(0.125, abs=0.005)
    assert beats["ejection_time_s"].tolist() == (beats["notch_s"] - beats["foot_s"]).tolist()
    assert "from the tangent foot" in str(analysis)


def slow_dicrotic_wave(t):
    return bell(t, 0.2, 0.07) + 0.4 * bell(t, 0.46, 0.1)


@pytest.mark.parametrize("duration_s", [2.1, 3, 10])
def test_a_plain_notch_is_found_in_a_few_beats_that_differ(duration_s):
    t = np.arange(30 * 125) / 125
    breathing = 1 + 0.3 * np.sin(2 * np.pi * 0.37 * t) * np.sin(np.pi * t / 0.9013) ** 2
    wave = (train(slow_dicrotic_wave, noise=0.005) - 70) * breathing
    analyse = partial(tfbank.analyse_pulses, fs=125, kind="ppg", invert=False)
    whole = analyse(wave).beats
    for start_s in 0.9013 * np.arange(1, 20, 3) - 0.15:
        first = round(start_s * 125)
        clip = analyse(wave[first:][: round(duration_s * 125)])
        notches_s = first / 125 + clip.beats.query("accepted")["notch_s"].to_numpy()
        assert np.abs(notches_s[:, None] - whole["notch_s"].dropna().values).min(1).max() < 0.015


def test_noise_is_named_where_it_hides_a_notch_and_only_there():
    def faint(t):
        return bell(t, 0.2, 0.07) + 0.4 * bell(t, 0.36, 0.13)

    assert "ejection_time_s" not in tfbank.analyse_pulses(train(faint), 125).missing
    noisy = tfbank.analyse_pulses(train(faint, duration_s=4, noise=0.04), 125)
    assert "noise" in noisy.missing["ejection_time_s"]
    assert noisy.beats["reason"].str.contains("notch_s: no notch stands clear of the noise").any()
    smooth = tfbank.analyse_pulses(train(lambda t: bell(t, 0.35, 0.11)), 125)
    assert "noise" not in smooth.missing["ejection_time_s"]


def test_noise_in_a_few_beats_seldom_makes_a_notch():
    wave = train(lambda t: (t / 0.14) ** 2 * np.exp(2 - t / 0.07), duration_s=120, noise=0.02)
    clips = [tfbank.analyse_pulses(clip, 125) for clip in wave.reshape(30, -1)]
    assert sum("ejection_time_s" not in clip.missing for clip in clips) <= 3


@pytest.mark.parametrize(("height", "time_s"), [(0.04, 0.165), (0.08, 0.15), (0.1, 0.15)])
def test_a_faint_bend_in_the_upstroke_is_no_first_peak(height, time_s):
    def beat(t):
        return bell(t, 0.26, 0.075) + 0.4 * bell(t, 0.52, 0.08) + height * bell(t, time_s, 0.015)

    analysis = tfbank.analyse_pulses(train(beat, noise=0.001), 125)
    assert "only the highest point" in analysis.missing["augmentation_index"]
    assert analysis.beats["reason"].str.contains("only the highest point").all()
    assert (analysis.beats["first_peak_s"] % 0.9013).to_numpy() == pytest.approx(0.26, abs=0.005)
    assert "highest point" in repr(analysis.average_beat)


def test_a_low_shoulder_at_which_the_rise_stops_is_a_first_peak():
    def beat(t):
        return 0.6 * bell(t, 0.15, 0.028) + bell(t, 0.27, 0.048) + 0.35 * bell(t, 0.46, 0.06)

    summary = tfbank.analyse_pulses(train(beat, noise=0.002), 125).summary
    assert summary["augmentation_index"] == pytest.approx(beat(0.27) / beat(0.16), abs=0.08)


def test_a_shoulder_that_is_no_peak_is_found():
    def beat(t):
        return bell(t, 0.15, 0.04) + 0.55 * bell(t, 0.255, 0.05) + 0.3 * bell(t, 0.47, 0.07)

    flattest_s = optimize.minimize_scalar(lambda t: beat(t) - beat(t + 1e-4), bounds=(0.2, 0.3)).x
    assert beat(flattest_s + 1e-4) < beat(flattest_s)
    summary = tfbank.analyse_pulses(train(beat, noise=0.003), 125).summary
    assert summary["augmentation_index"] == pytest.approx(beat(flattest_s) / beat(0.153), abs=0.04)


@pytest.mark.parametrize("pulse_type", PULSE_TYPES)
def test_noise_and_a_low_rate_move_no_landmark_by_12_ms(pulse_type):
    person = {"seed": 21, "duration_s": 30, "pulse_type": pulse_type, "artefacts": False}
    clean, noisy = (
        tfbank.analyse_pulses(tfbank.simulate_recording(**person, fs=fs, noise=noise)).beats
        for fs, noise in ((2000, 0), (125, 0.01))
    )
    errors_s = clean.filter(regex="_s$") - noisy.filter(regex="_s$")
    errors_s = errors_s[[f"{name}_s" for name in LANDMARKS]].abs()
    assert errors_s.max().max() < 0.012
    assert errors_s.drop(columns="diastolic_peak_s").notna().mean().min() > 0.95


def test_ejection_time_follows_each_beat():
    rng = np.random.default_rng(0)
    later_s, t = rng.uniform(-0.015, 0.015, 40), np.arange(112) / 125
    wave = [
        bell(t, 0.15, 0.035) + 0.7 * bell(t, 0.27 + d, 0.04) + 0.35 * bell(t, 0.46 + d, 0.06)
        for d in later_s
    ]
    beats = tfbank.analyse_pulses(70 + 40 * np.concatenate(wave), 125).beats
    own_s = later_s[(beats["foot_s"] * 125 // 112).astype(int)]
    assert np.std(beats["ejection_time_s"] - own_s) < 0.003


def test_subwave_indices_are_those_of_a_full_decomposition(stranger):
    cut = tfbank.cut_beats(stranger.pressure, stranger.fs)
    full = decomposition.decompose(cut.beats, fs=cut.fs, method="stable")
    summary = tfbank.analyse_pulses(stranger).summary
    assert summary["reflection_index"] == pytest.approx(
        np.median(full.reflection_index[:, 0]), rel=0.02
    )
    assert summary["reflection_delay_s"] == pytest.approx(np.median(full.delay[:, 0]), abs=0.004)


@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (1, 30), (-1e200, 1e201)])
def test_a_ppg_gives_shape_alone_whatever_its_scale(stranger, gain, offset):
    plain = tfbank.analyse_pulses(stranger.ppg, 125)
    scaled = tfbank.analyse_pulses(gain * stranger.ppg + offset, 125, kind="ppg", invert=gain < 0)
    assert scaled.summary.to_numpy() == pytest.approx(plain.summary, rel=1e-3, nan_ok=True)
    assert plain.beats[NEED_MMHG].isna().all().all()
    assert all("mmHg" in plain.missing[name] for name in NEED_MMHG)


def test_a_drifting_tonometer_keeps_its_shape_and_gives_no_mmhg(stranger):
    drift = 30 * np.sin(np.arange(len(stranger.ppg)) / 125 * 0.4)
    tonometer = tfbank.Recording(
        ppg=stranger.ppg, pressure=stranger.pressure + drift, fs=125, pressure_unit="a.u."
    )
    measured, found = (tfbank.analyse_pulses(r).summary for r in (stranger, tonometer))
    shape = ["form_factor", "augmentation_index", "ejection_time_s"]
    assert found[shape].to_numpy() == pytest.approx(measured[shape], abs=0.015)
    assert found[NEED_MMHG].isna().all()


def test_blocks_leave_no_seam(stranger, monkeypatch):
    whole = tfbank.analyse_pulses(stranger).beats.select_dtypes(float)
    monkeypatch.setattr(pulses, "BLOCK_BEATS", 17)
    parts = tfbank.analyse_pulses(stranger).beats.select_dtypes(float)
    assert parts.to_numpy() == pytest.approx(whole.to_numpy(), rel=1e-6, nan_ok=True)


def test_the_average_beat_is_the_beat_and_its_spread_the_variation():
    wave = train(three_waves(0.6), duration_s=60)
    breathing = 3 * np.sin(2 * np.pi * 0.13 * np.arange(len(wave)) / 125)
    analysis = tfbank.analyse_pulses(wave + breathing, 125)
    beat = analysis.average_beat
    foot_s = np.median(analysis.beats["foot_s"] % 0.9013)
    assert beat.mean == pytest.approx(70 + 40 * three_waves(0.6)(beat.time_s + foot_s), abs=0.7)
    assert beat.sd == pytest.approx(np.full(len(beat.sd), 3 / np.sqrt(2)), abs=0.3)
