import numpy as np
import pytest
from scipy import signal

from tfbank.errors import TfbankError
from tfbank.simulation.people import simulate_cohort, simulate_recording, simulate_with_truth
from tfbank.simulation.physiology import PULSE_TYPES


def clean(**options):
    return simulate_with_truth(**{"duration_s": 60, "artefacts": False, "noise": 0} | options)


def beats(values, truth, fs=125):
    return np.split(values, np.round(truth.onsets_s * fs).astype(int))[1:-1]


def test_a_seed_fixes_the_recording():
    first, again, other = (simulate_recording(seed=seed) for seed in (1, 1, 2))
    np.testing.assert_array_equal(first.ppg, again.ppg)
    np.testing.assert_array_equal(first.pressure, again.pressure)
    assert not np.allclose(first.pressure, other.pressure)


def test_a_cohort_holds_different_people_of_each_type():
    cohort = simulate_cohort(6, duration_s=5)
    assert cohort[3].name == "simulated-0-03"
    for recording, pulse_type in zip(cohort, PULSE_TYPES * 2, strict=True):
        assert recording.notes[0].startswith(f"simulated, not measured: {pulse_type}")
    everyone = [*cohort, *simulate_cohort(6, seed=1, duration_s=5), simulate_recording()]
    assert len({recording.subject for recording in everyone}) == 13
    assert len({round(recording.pressure[0], 6) for recording in everyone}) == 13


@pytest.mark.parametrize("pulse_type", PULSE_TYPES)
def test_signals_resemble_real_ones(pulse_type):
    correlations = []
    for seed in range(8):
        recording, _ = clean(seed=seed, pulse_type=pulse_type, delay_s=0)
        ppg, pressure = recording.ppg, recording.pressure
        diastolic, systolic = np.percentile(pressure, [2, 98])
        assert 45 < diastolic < 100
        assert 30 < systolic - diastolic < 110
        assert np.diff(pressure).max() / pressure.std() > np.diff(ppg).max() / ppg.std()
        correlations.append(np.corrcoef(ppg, pressure)[0, 1])
    assert 0.85 < np.mean(correlations) < 0.93


def test_pulse_pressure_rises_with_stiffness():
    young, middle, stiff = (clean(pulse_type=kind)[0].pressure.std() for kind in PULSE_TYPES)
    assert young < middle < stiff


def test_no_linear_filter_turns_the_ppg_into_the_pressure():
    recording, _ = clean(delay_s=0)
    lags = np.lib.stride_tricks.sliding_window_view(recording.ppg, 101)
    regressors = np.column_stack([lags, np.ones(len(lags))])
    pressure = recording.pressure[50:-50]
    error = pressure - regressors @ np.linalg.lstsq(regressors, pressure)[0]
    assert 0.05 < error.std() / pressure.std() < 0.4


@pytest.mark.parametrize("rate_bpm", [30, 70, 200])
def test_true_onsets_are_the_feet_of_the_pressure(rate_bpm):
    recording, truth = clean(heart_rate_bpm=rate_bpm)
    assert len(truth.onsets_s) == pytest.approx(rate_bpm, rel=0.04)
    feet_s = signal.find_peaks(-recording.pressure)[0] / recording.fs
    assert np.abs(truth.onsets_s[1:-1, None] - feet_s).min(axis=1).max() < 0.04


@pytest.mark.parametrize("delay_s", [-0.3, 0.0, 0.45, 1.3])
def test_the_delay_is_the_lag_of_best_match(delay_s):
    recording, truth = clean(delay_s=delay_s, ectopic_share=0.1)
    ppg, pressure = signal.detrend([recording.ppg, recording.pressure])
    lags = signal.correlation_lags(len(ppg), len(pressure))
    assert truth.delay_s == delay_s
    assert lags[signal.correlate(ppg, pressure).argmax()] / 125 == pytest.approx(delay_s, abs=0.02)


def test_ectopic_beats_are_early_and_weak():
    recording, truth = clean(ectopic_share=0.1)
    ectopic = truth.ectopic[1:-1]
    waits_s = np.diff(truth.onsets_s)[:-1]
    rises = np.array([beat.max() - beat[0] for beat in beats(recording.pressure, truth)])[1:]
    assert waits_s[ectopic].max() < 0.8 * waits_s[~ectopic].min()
    assert rises[ectopic].max() < rises[~ectopic].min()


def test_artefacts_lie_exactly_where_the_truth_says():
    spoilt, truth = clean(duration_s=3000, artefacts=True, ectopic_share=0)
    intact, nothing = clean(duration_s=3000)
    assert not nothing.artefacts
    assert not nothing.ectopic.any()
    assert {artefact.kind for artefact in truth.artefacts} == {"motion", "dropout", "flush"}
    changed = {"ppg": spoilt.ppg != intact.ppg, "pressure": spoilt.pressure != intact.pressure}
    for kind, start_s, stop_s in truth.artefacts:
        span = slice(round(start_s * 125), round(stop_s * 125))
        channel = changed["pressure" if kind == "flush" else "ppg"]
        assert channel[span].mean() > 0.9
        assert np.isnan(spoilt.ppg[span]).all() == (kind == "dropout")
        channel[span] = False
    assert not np.any(list(changed.values()))


def test_noise_is_a_share_of_the_signal():
    quiet, noisy = clean()[0].ppg, clean(noise=0.1)[0].ppg
    assert np.std(noisy - quiet) / quiet.std() == pytest.approx(0.1, rel=0.05)


@pytest.mark.parametrize("fs", [25, 62.4, 360, 2000])
def test_every_rate_samples_the_same_person(fs):
    usual, other = clean(duration_s=10)[0], clean(duration_s=10, fs=fs)[0]
    assert len(other.ppg) == round(10 * fs)
    for name in ("ppg", "pressure"):
        expected = np.interp(
            np.arange(len(other.ppg)) / fs, np.arange(1250) / 125, vars(usual)[name]
        )
        assert np.std(vars(other)[name] - expected) < 0.03 * expected.std()


@pytest.mark.parametrize(
    ("option", "value", "message"),
    [
        ("seed", -1, "whole number"),
        ("seed", 1.5, "whole number"),
        ("duration_s", 0, "duration_s is 0"),
        ("duration_s", np.nan, "duration_s is nan"),
        ("fs", 10, "outside 25"),
        ("pulse_type", "old", "young, middle-aged, stiff"),
        ("heart_rate_bpm", 1.2, "30 to 200"),
        ("delay_s", 300, "-0.3 to 1.3"),
        ("noise", "low", "noise is 'low'"),
    ],
)
def test_bad_options_are_explained(option, value, message):
    with pytest.raises(TfbankError, match=message):
        simulate_recording(**{option: value})


def test_impossible_sizes_are_refused():
    with pytest.raises(TfbankError, match="subjects is 0"):
        simulate_cohort(0)
    with pytest.raises(TfbankError, match="exceed the limit"):
        simulate_recording(duration_s=86_400, fs=2000)
