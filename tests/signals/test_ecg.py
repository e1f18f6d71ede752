import pickle

import numpy as np
import pytest
from scipy import io, signal

import tfbank
from tfbank.errors import collect_warnings
from tfbank.signals import blocks
from tfbank.signals.beats import find_beats, nearest
from tfbank.signals.channel import SLOW_ECG_NOTE
from tfbank.signals.conditioning import condition
from tfbank.signals.ecg import find_r_peaks
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.flags import Flag
from tfbank.signals.gating import AMBIGUOUS_NOTE, DRIFT_NOTE, UNUSABLE_NOTE, gate_beats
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


def arrivals(trace, ecg, fs):
    gated = gate_beats(trace, find_r_peaks(ecg, fs))
    feet_s = gated.beats.feet[:-1] / RATE_HZ
    return feet_s, np.where(gated.beats.accepted, feet_s - gated.r_peak_s, np.nan)


FAULTS = {
    "missing": lambda part, time_s, rng: np.nan,
    "at the rail": lambda part, time_s, rng: rng.uniform(-20, 20),
    "lead off": lambda part, time_s, rng: rng.normal(0, 0.002, len(part)),
    "noise": lambda part, time_s, rng: part + rng.normal(0, rng.uniform(0.5, 30), len(part)),
    "hum": lambda part, time_s, rng: rng.uniform(1, 30) * np.sin(100 * np.pi * time_s),
    "calibration": lambda part, time_s, rng: np.floor(rng.uniform(1.2, 1.8) * time_s) % 2,
    "gain": lambda part, time_s, rng: rng.choice([0.05, 20]) * part,
    "reversed": lambda part, time_s, rng: -part,
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("fault", FAULTS)
def test_trouble_in_one_stretch_leaves_the_other_arrival_times_alone(fault, seed):
    rng = np.random.default_rng([seed, list(FAULTS).index(fault)])
    fs, times_s = int(rng.choice([125, 250, 500])), 1 + np.cumsum(rng.uniform(0.7, 0.8, 160))
    trace, ecg = pulses(times_s + rng.uniform(0.1, 1.1)), lead(times_s, fs=fs)
    ecg -= rng.uniform(0, 0.9) * np.roll(ecg, round(0.032 * fs))  # an S wave that rivals the R
    feet_s, true_s = arrivals(trace, ecg, fs)
    start_s = rng.choice([0, rng.uniform(25, 30)])
    stop_s = start_s + (2, 20, 65)[seed]
    span = slice(int(start_s * fs), int(stop_s * fs))
    ecg[span] = FAULTS[fault](ecg[span], np.arange(span.start, span.stop) / fs, rng)
    found_s, seen_s = arrivals(trace, ecg, fs)
    away = (feet_s < start_s - 4) | (feet_s > stop_s + 4)
    errors_s = np.abs(seen_s[nearest(found_s, feet_s)] - true_s)[away]
    assert np.mean(errors_s < 0.002) > 0.95
    assert np.nanmax(errors_s) < 0.002


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("leads_s", [(0.2,), (0.05,), (0.18, 0.04)])
def test_pacing_spikes_are_not_r_peaks(leads_s, seed):
    rng = np.random.default_rng(seed)
    fs, times_s = (125, 250, 500, 1000)[seed], 1 + np.cumsum(rng.uniform(0.8, 0.9, 40))
    ecg = lead(times_s, fs=fs)
    paced_s = times_s[:: rng.choice([1, 2])]  # on every beat, or on demand
    since_s = np.arange(len(ecg))[:, None] / fs - np.subtract.outer(paced_s, leads_s).ravel()
    spikes = np.exp(-0.5 * (since_s / rng.uniform(0.002, 0.0035)) ** 2).sum(axis=1)
    peaks = find_r_peaks(ecg + rng.choice([-1, 1]) * rng.uniform(1, 10) * spikes, fs)
    assert peaks.time_s == pytest.approx(times_s, abs=0.004)
    assert peaks.readable.all()
    assert not peaks.ectopic.any()


@pytest.mark.parametrize("delay_s", [0.3, 1.1])
@pytest.mark.parametrize(("beats", "speeding"), [(1, 0), (20, 0.15), (100, 0.4)])
def test_an_arrival_time_that_changes_is_followed(beats, speeding, delay_s):
    rng = np.random.default_rng(beats)
    effort = np.clip((np.arange(200) - 70) / beats, 0, 1)
    times_s = 1 + np.cumsum(rng.normal(0.9, 0.02, 200) * (1 - speeding * effort))
    lags_s = delay_s - 0.14 * effort
    feet_s, seen_s = arrivals(pulses(times_s + lags_s, dicrotic=0), lead(times_s), 250)
    assert len(feet_s) > 195
    true_s = 0.02 + lags_s[nearest(times_s + lags_s, feet_s)]
    assert np.mean(np.abs(seen_s - true_s) < 0.01) > 0.97


@pytest.mark.parametrize(("apart", "note"), [(0.003, DRIFT_NOTE), (0.03, UNUSABLE_NOTE)])
def test_a_steady_pulse_on_another_clock_is_noted(apart, note):
    times_s = 1 + 0.8 * np.arange(300)
    gated = gate_beats(pulses(times_s * (1 + apart)), find_r_peaks(lead(times_s), 250))
    assert note in gated.notes


def test_scattered_missing_samples_cost_no_peak():
    times_s = 1 + np.cumsum(np.random.default_rng(0).uniform(0.8, 0.9, 40))
    ecg = lead(times_s)
    ecg[::37] = np.nan
    peaks = find_r_peaks(ecg, 250)
    assert peaks.time_s[peaks.readable] == pytest.approx(times_s, abs=0.004)


def test_a_block_of_noise_does_not_choose_the_wave_that_is_timed():
    times_s = 1 + np.cumsum(np.random.default_rng(0).uniform(0.8, 0.9, 1700))
    for sign in (1, -1):
        ecg = lead(times_s, fs=125)
        ecg = sign * (ecg - 0.8 * np.roll(ecg, 4))
        ecg[: 1300 * 125] = np.random.default_rng(1).normal(size=1300 * 125)
        peaks = find_r_peaks(ecg, 125)
        assert distance_to(times_s[times_s > 1305], peaks.time_s[peaks.readable]).max() < 0.005


@pytest.fixture(scope="module")
def two_rates(tmp_path_factory):
    """A file with a PPG at 25 Hz and an ECG at 500, and the arrival time with both at 500."""
    person, path = simulate(fs=500, duration_s=30)[0], tmp_path_factory.mktemp("ecg") / "two.mat"
    slow = signal.resample_poly(person.ppg, 1, 20, padtype="line")
    io.savemat(path, {"ppg": slow, "fs_ppg": 25, "ecg": person.ecg, "fs_ecg": 500})
    return path, tfbank.analyse_pulses(person, kind="ppg").beats["r_peak_s"].dropna().to_numpy()


@pytest.mark.parametrize("way", ["whole", "cut", "pickled", "estimate", "channel"])
def test_r_peaks_are_sought_at_the_ecgs_own_rate(two_rates, way):
    path, true_s = two_rates
    recording, offset_s = tfbank.read_recording(path), 0
    assert len(recording.ecg) == len(recording.ppg)
    arguments, options = [recording], {}
    if way == "cut":
        arguments, offset_s = [recording.between(5.2, 28)], 5.2
    elif way == "pickled":
        arguments = [pickle.loads(pickle.dumps(recording))]
    elif way == "estimate":
        arguments, options = [tfbank.load_bank().estimate(recording)], {"ecg": recording.ecg}
    elif way == "channel":
        channel = tfbank.read_recordings(path).sources[0].read_pulse("ppg")
        arguments, options = [channel.values, channel.fs], {"ecg": channel.ecg}
    found_s = tfbank.analyse_pulses(*arguments, **options).beats["r_peak_s"].dropna().to_numpy()
    assert len(found_s) > 15
    assert np.median(distance_to(offset_s + found_s, true_s)) < 0.001


def test_an_ecg_that_was_changed_is_taken_as_it_is_and_its_slow_rate_is_named(two_rates):
    recording = tfbank.read_recording(two_rates[0])
    assert type(recording.ecg.mean()) is np.float64
    for changed in (-recording.ecg, recording.ecg.copy(), recording.ecg[::-1]):
        with collect_warnings() as notes:
            tfbank.analyse_pulses(recording, ecg=changed)
        assert SLOW_ECG_NOTE in notes
