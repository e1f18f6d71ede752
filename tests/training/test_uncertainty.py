from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import signal, stats

import tfbank
from tfbank import Calibration, TfbankWarning
from tfbank.parallel import Workers
from tfbank.study.scorer import band_coverage
from tfbank.training.held_out import across_subjects, held_out_checks
from tfbank.training.training_set import read_training_set

FORMAT_1 = Path(__file__).parents[1] / "bank" / "released" / "v1-scheduled.json"


def coverage(estimate, recording):
    scored = tfbank.score(estimate, recording)
    return band_coverage(estimate, recording.pressure, scored)[0]


def test_coverage_is_that_of_a_known_error(banks, stranger):
    """Gaussian noise in the score's band, against the share that its distribution predicts."""
    estimate = banks["pso"].estimate(stranger)
    half = (estimate.upper - estimate.lower) / 2
    sos = signal.butter(4, [3, 12], "band", fs=125, output="sos")
    noise = signal.sosfilt(sos, np.random.default_rng(0).normal(size=len(half)))
    measured = 70 + 50 * np.roll(estimate.pressure + 0.05 * noise / noise.std(), -40)
    scored = tfbank.score(estimate.pressure, measured, 125)
    share, width = band_coverage(estimate, measured, scored)
    assert share == pytest.approx(np.mean(2 * stats.norm.cdf(half / 0.05) - 1), abs=0.03)
    assert width == pytest.approx(2 * half.mean(), rel=0.05)


@pytest.mark.filterwarnings("ignore:The channels seem to be matched a whole beat")  # 40 s is short
def test_strangers_get_about_the_expected_fit_and_coverage(bank):
    people = tfbank.simulate_cohort(24, seed=5, duration_s=40)
    estimates = [bank.estimate(person) for person in people]
    fits = list(map(tfbank.score, estimates, people))
    expected = np.nanmean([estimate.expected_fit for estimate in estimates])
    assert expected == pytest.approx(np.mean([scored.fit for scored in fits]), abs=6)
    assert 0.8 < np.mean(list(map(coverage, estimates, people))) < 0.98


def test_the_expected_fit_ranks_growing_motion(bank, stranger):
    sos = signal.butter(2, [0.7, 5], "band", fs=125, output="sos")
    motion = signal.sosfilt(sos, np.random.default_rng(1).normal(size=len(stranger.ppg)))
    motion *= stranger.ppg.std() / motion.std()
    estimates = [
        bank.estimate(stranger.ppg + k * motion, 125, invert=False) for k in (0, 0.1, 0.25)
    ]
    with pytest.warns(tfbank.TfbankWarning, match="almost no usable pulse"):
        estimates.append(bank.estimate(stranger.ppg + 0.5 * motion, 125, invert=False))
    fits = [tfbank.score(estimate, stranger).fit for estimate in estimates]
    expected = [estimate.mean_expected_fit for estimate in estimates]
    assert fits == sorted(fits, reverse=True)
    assert expected == sorted(expected, reverse=True)
    assert expected[0] - expected[-1] > 0.5 * (fits[0] - fits[-1])
    assert estimates[-1].mean_band_width > 1.5 * estimates[0].mean_band_width


@pytest.mark.parametrize("dead", [slice(0, 1000), slice(3000, 4000), slice(6500, 7500)])
def test_nothing_is_expected_of_a_dead_sensor(banks, stranger, dead):
    ppg = stranger.ppg.copy()
    ppg[dead] = ppg[dead.start]
    estimate = banks["pso"].estimate(ppg, 125)
    assert estimate.expected_fit[dead][10:-10].max() < 0
    assert estimate.expected_fit[1700:2300].min() > 60


def test_nothing_is_expected_of_noise(bank):
    with pytest.warns(TfbankWarning, match="pulse"):
        estimate = bank.estimate(np.random.default_rng(0).normal(size=4000), 125)
    assert estimate.mean_expected_fit < 25


def test_the_band_is_in_the_unit_of_the_estimate(banks, stranger):
    plain = banks["pso"].estimate(stranger)
    scaled = banks["pso"].estimate(stranger, calibration=Calibration(sbp=130, dbp=70))
    np.testing.assert_allclose(scaled.upper - scaled.lower, 60 * (plain.upper - plain.lower))
    assert scaled.mean_band_width == pytest.approx(np.mean(scaled.upper - scaled.lower))


def test_a_format_1_bank_has_none_says_so_and_only_scales(stranger):
    bank = tfbank.load_bank(FORMAT_1)
    estimate = bank.estimate(stranger, calibration=Calibration(sbp=120, dbp=80, map=100))
    assert estimate.expected_fit is estimate.lower is estimate.upper is None
    assert bank.stream(125).push(stranger.ppg[:500]).lower is None
    assert all("format 1" in text for text in (repr(estimate), repr(bank), str(bank)))
    np.testing.assert_allclose(estimate.pressure, 80 + 40 * bank.estimate(stranger).pressure)
    assert bank.adapt(stranger.between(0, 30)).estimate(stranger).expected_fit is None


def test_adaptation_updates_what_is_expected(banks):
    person = tfbank.simulate_recording(seed=11, artefacts=False)
    person = replace(person, ppg=signal.lfilter([0.12], [1, -0.88], person.ppg - person.ppg[0]))
    rest, adapted = person.between(60), banks["pso"].adapt(person.between(0, 60))
    before, after = banks["pso"].estimate(rest), adapted.estimate(rest)
    assert after.mean_expected_fit == pytest.approx(tfbank.score(after, rest).fit, abs=4)
    assert after.mean_band_width < 0.8 * before.mean_band_width
    assert coverage(after, rest) > 0.8
    assert banks["pso"].index_agreement
    assert not adapted.index_agreement


@pytest.mark.slow
@pytest.mark.parametrize(("seconds", "held_out"), [(60, "one person's data"), (15, "fitted to")])
def test_one_recording_gives_an_expected_error_that_owns_up(stranger, seconds, held_out):
    bank = tfbank.fit_bank(stranger.between(0, seconds), method="arx", clusters=2)
    assert held_out in repr(bank)
    assert "too hopeful" in repr(bank.estimate(stranger))


@pytest.mark.parametrize("refits", [2, 4])
def test_no_model_is_checked_on_a_subject_that_it_has_seen(simulated_cohort, refits):
    twice = [part for r in simulated_cohort[:3] for part in (r.between(0, 20), r.between(20, 40))]
    training = read_training_set(twice, invert=False, workers=Workers())
    checks = held_out_checks(training, (), lambda part: {r.subject for r in part.records}, refits)
    assert len(checks) == len(training)
    assert all(record.subject not in seen for record, seen in checks)
    assert len({record.subject for record, _ in across_subjects(checks, 3)}) == 3
