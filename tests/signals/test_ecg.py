import numpy as np
import pytest

import tfbank
from tfbank.signals import blocks
from tfbank.signals.beats import find_beats
from tfbank.signals.conditioning import condition
from tfbank.signals.ecg import find_r_peaks
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.flags import Flag
from tfbank.signals.gating import AMBIGUOUS_NOTE, UNUSABLE_NOTE, gate_beats
from tfbank.simulation.people import simulate_with_truth
from tfbank.simulation.physiology import ARRIVAL_S, lead_two


def simulate(**options):
    return simulate_with_truth(
        **{"seed": 3, "duration_s": 60, "artefacts": False, **options}, ecg=True
    )


def lead(r_peaks_s, ectopic=None, fs=250):
    ectopic = np.zeros(len(r_peaks_s), bool) if ectopic is None else ectopic
    samples = round((r_peaks_s[-1] + 1) * fs)
    return lead_two(r_peaks_s, ectopic, fs, samples, 0.02, np.random.default_rng(0))


def pulses(feet_s, heights=1.0, dicrotic=0.3):
    after_s = np.arange(round((feet_s[-1] + 1) * RATE_HZ))[:, None] / RATE_HZ - feet_s
    waves = np.exp(-(((after_s - 0.12) / 0.07) ** 2))
    waves += dicrotic * np.exp(-(((after_s - 0.45) / 0.07) ** 2))
    return condition((heights * waves).sum(axis=1), RATE_HZ)


def distance_to(times_s, others_s):
    return np.abs(times_s[:, None] - others_s).min(axis=1)


@pytest.mark.parametrize(("fs", "gain"), [(64, 1), (125, -1e-3), (360, 1e200), (2000, -1000)])
def test_r_peaks_are_the_true_ones_in_any_unit_and_either_way_up(fs, gain):
    recording, truth = simulate(fs=fs, duration_s=30)
    peaks = find_r_peaks(gain * (recording.ecg + 5), fs)
    assert distance_to(truth.onsets_s[1:-1] - ARRIVAL_S, peaks.time_s).max() < 0.004
    assert len(peaks) <= len(truth.onsets_s) + 1
    assert peaks.readable.all()
    assert not peaks.ectopic.any()


@pytest.mark.parametrize("wide", [True, False])
@pytest.mark.parametrize("every", [2, 3, 9])
def test_early_beats_are_ectopic_even_in_bigeminy(every, wide):
    early = np.arange(60) % every == 1
    times_s = 1 + 0.8 * np.arange(60) - 0.25 * early
    peaks = find_r_peaks(lead(times_s, early & wide), 250)
    assert peaks.ectopic.tolist() == early.tolist()


def test_a_wide_beat_on_time_is_excluded_with_its_neighbours_though_its_pulse_is_normal():
    times_s = 1 + np.cumsum(np.random.default_rng(0).uniform(0.77, 0.83, 50))
    peaks = find_r_peaks(lead(times_s, np.arange(50) == 20), 250)
    beats = gate_beats(pulses(times_s + 0.2), peaks).beats
    assert np.flatnonzero(beats.flags == Flag.ECTOPIC).tolist() == [19, 20, 21]


@pytest.mark.parametrize(("rate_bpm", "delay_s"), [(60, 0.1), (75, 0.9), (130, 1.25)])
def test_each_pulse_is_traced_to_its_own_r_peak_however_late(rate_bpm, delay_s):
    recording, _ = simulate(heart_rate_bpm=rate_bpm, delay_s=delay_s)
    gated = gate_beats(condition(recording.ppg, 125), find_r_peaks(recording.ecg, 125))
    arrival_s = gated.beats.feet[:-1] / RATE_HZ - gated.r_peak_s
    assert np.isfinite(arrival_s).mean() > 0.95
    assert np.nanmedian(arrival_s) == pytest.approx(ARRIVAL_S + delay_s, abs=0.08)
    assert gated.notes == ()


def test_a_paced_rhythm_takes_the_soonest_pulse_and_says_so():
    times_s = 1 + 0.8 * np.arange(50)
    gated = gate_beats(pulses(times_s + 0.25), find_r_peaks(lead(times_s), 250))
    assert gated.notes == (AMBIGUOUS_NOTE,)
    assert gated.r_peak_s == pytest.approx(times_s[:-1], abs=0.004)


def test_a_tall_dicrotic_wave_is_no_beat_when_the_ecg_has_none():
    times_s = 1 + np.cumsum(np.random.default_rng(0).uniform(0.9, 1.0, 50))
    trace = pulses(times_s + 0.2, dicrotic=0.75)
    assert len(find_beats(trace)) > 90
    gated = gate_beats(trace, find_r_peaks(lead(times_s), 250))
    assert gated.beats.feet[:49] / RATE_HZ == pytest.approx(times_s[:49] + 0.22, abs=0.03)


@pytest.mark.parametrize("fault", [np.nan, 0.0, "noise"])
def test_beats_are_kept_where_a_lead_is_off(fault):
    recording, _ = simulate()
    ecg = recording.ecg.copy()
    ecg[2500:5000] = np.random.default_rng(0).normal(0, 0.5, 2500) if fault == "noise" else fault
    gated = gate_beats(condition(recording.pressure, 125), find_r_peaks(ecg, 125))
    feet_s = gated.beats.feet[:-1] / RATE_HZ
    off = (feet_s > 22) & (feet_s < 38)
    assert off.sum() > 15
    assert gated.beats.accepted[off].all()
    assert np.isnan(gated.r_peak_s[off]).all()
    assert np.isfinite(gated.r_peak_s[(feet_s > 45) | ((feet_s > 1) & (feet_s < 15))]).all()


@pytest.mark.parametrize("kind", ["flat", "missing", "noise", "another heart"])
def test_an_unusable_ecg_leaves_the_beats_as_they_were(kind):
    recording, _ = simulate()
    ecg = {
        "flat": np.zeros(7500),
        "missing": np.full(7500, np.nan),
        "noise": np.random.default_rng(0).normal(size=7500),
        "another heart": simulate(seed=4, heart_rate_bpm=97)[0].ecg,
    }[kind]
    trace = condition(recording.pressure, 125)
    gated = gate_beats(trace, find_r_peaks(ecg, 125))
    assert gated.notes == (UNUSABLE_NOTE,)
    assert np.isnan(gated.r_peak_s).all()
    assert np.array_equal(gated.beats.feet, find_beats(trace).feet)


def test_blocks_meet_without_a_lost_or_doubled_peak(monkeypatch):
    ecg = simulate(duration_s=120)[0].ecg
    whole = find_r_peaks(ecg, 125)
    monkeypatch.setattr(blocks, "BLOCK_S", 25)
    monkeypatch.setattr(blocks, "MARGIN_S", 10)
    assert find_r_peaks(ecg, 125).time_s == pytest.approx(whole.time_s, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The inplace keyword")  # wfdb gives it on import
@pytest.mark.parametrize("name", ["a272s", "bidmc22", "v398s"])
def test_real_r_peaks_are_those_of_a_second_detector(real_data, name):
    record = tfbank.read_recording(real_data / "ecg" / f"{name}.hea")
    from wfdb.processing import xqrs_detect

    ecg = record.ecg
    theirs_s = xqrs_detect(ecg, record.fs, verbose=False) / record.fs
    ours_s = find_r_peaks(ecg, record.fs).time_s
    assert np.mean(distance_to(ours_s, theirs_s) < 0.02) > 0.99
    assert np.mean(distance_to(theirs_s, ours_s) < 0.02) > 0.99
