from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tfbank
from tfbank.study import tables
from tfbank.study.closeup import AUTOCORRELATION_LAGS, CROSS_CORRELATION_LAGS, Stretch
from tfbank.study.conclusion import conclude
from tfbank.study.cuff import simulate_cuff
from tfbank.study.scoring import MEASURES
from tfbank.study.statistics import limits_of_agreement, mean_over_subjects


def test_paired_tests_match_scipy_and_holm(study):
    by_subject = study.by_subject
    for measure, rows in study.differences.groupby("measure"):
        assert len(rows) == 15
        for row in rows.itertuples():
            ours, theirs = by_subject[measure, row.method], by_subject[measure, row.versus]
            expected = stats.ttest_rel(ours, theirs)
            assert row.p == pytest.approx(expected.pvalue)
            assert (row.ci_low, row.ci_high) == pytest.approx(expected.confidence_interval())
            assert row.better == (ours < theirs if "error" in measure else ours > theirs).sum()
        rising = rows.sort_values("p")
        stepped = np.maximum.accumulate(rising["p"].to_numpy() * np.arange(15, 0, -1))
        assert rising["p_holm"].to_numpy() == pytest.approx(np.minimum(stepped, 1))


def test_summary_matches_scipy(study):
    for row in study.summary.itertuples():
        values = study.by_subject[row.measure, row.method].dropna()
        expected = stats.ttest_1samp(values, 0).confidence_interval()
        assert (row.ci_low, row.ci_high) == pytest.approx(expected)
        assert (row.mean, row.sd) == pytest.approx((stats.tmean(values), stats.tstd(values)))


def test_changing_a_table_leaves_the_study_alone(study):
    table = study.differences
    table["p"] = 2.0
    assert study.differences["p"].max() <= 1


def test_identical_methods_are_no_evidence():
    assert mean_over_subjects(np.zeros(5)) == (5, 0, 0, 0, 1)


def test_limits_recover_both_variances_and_the_bias_counts_subjects():
    rng = np.random.default_rng(0)
    beats = [rng.normal(rng.normal(1, 3), 4, rng.integers(1, 12)) for _ in range(4000)]
    limits = limits_of_agreement([*beats, np.array([np.nan])])
    assert limits.sd == pytest.approx(5, rel=0.02)
    every = np.concatenate(beats)
    inside = (every > limits.lower_limit) & (every < limits.upper_limit)
    assert inside.mean() == pytest.approx(0.95, abs=0.01)
    expected = stats.ttest_1samp([own.mean() for own in beats], 0).confidence_interval()
    assert (limits.ci_low, limits.ci_high) == pytest.approx(expected)
    assert (limits.subjects, limits.beats) == (4000, len(every))


def conclusion_for(**gains):
    """Twenty subjects; each method gains (mean, SD) over the unchanged PPG."""
    rng = np.random.default_rng(0)
    fits = pd.DataFrame({"ppg": rng.normal(60, 10, 20)})
    for method, (mean, sd) in gains.items():
        fits[method] = fits["ppg"] + mean + sd * stats.zscore(rng.normal(size=20))
    by_subject = pd.concat(dict.fromkeys(MEASURES, fits), axis=1)
    return conclude(fits, tables.differences(by_subject))


@pytest.mark.parametrize(
    ("pso", "opening"),
    [
        ((5, 1), "The PSO bank beats the ARX bank: +3.00"),
        ((0, 1), "The PSO bank loses to the ARX bank: -2.00"),
        ((2.1, 0.01), "The PSO bank ties with the ARX bank: +0.10"),
        ((3, 8), "There is no evidence of a difference between the PSO bank and the ARX bank"),
    ],
)
def test_the_conclusion_follows_the_numbers(pso, opening):
    assert conclusion_for(arx=(2, 0.01), pso=pso)[0].startswith(opening)


def test_the_cost_is_credited_only_when_the_control_ties():
    tied, beaten = (
        " ".join(conclusion_for(arx=(2, 1), pso=(5, 0.1), gradient=(gain, 0.1))) for gain in (5, 3)
    )
    assert "ties with the gradient bank: +0.00" in tied
    assert "not from the swarm" in tied
    assert "beats the gradient bank: +2.00" in beaten
    assert "better in 20 of 20" in beaten
    assert "not from the swarm" not in beaten


def test_the_conclusion_admits_that_nothing_helps():
    claim, ranking = conclusion_for(arx=(-4, 1))
    assert claim.startswith("The ARX bank loses to the unchanged PPG")
    assert ranking.startswith("No fitted method")


def test_a_cuff_reading_misses_a_later_change_of_level():
    time_s = np.arange(60 * 125) / 125
    phase = (time_s % 0.8) / 0.8
    shape = np.sin(np.pi * phase**0.7) ** 4
    pressure = 80 + 40 * shape + 10 * (time_s >= 14)
    late = np.roll(shape, 25)
    scored = tfbank.score(late, pressure, 125)
    cuff = simulate_cuff(pressure, 125, scored)
    assert (cuff.reading.sbp[0], cuff.reading.dbp[0]) == pytest.approx((120, 80), abs=0.3)
    assert cuff.samples.min() == 14 * 125
    assert cuff.error_mmhg(late, scored.delay_s) == pytest.approx(10, abs=0.2)
    assert scored.shape_error_mmhg < 0.5


def test_no_mmhg_are_claimed_for_another_unit(quick, cohort, changed):
    study = quick([changed(r, pressure=r.pressure / 100) for r in cohort[:3]])
    assert study.by_subject["fit"].notna().all(axis=None)
    assert study.by_subject[["shape_error_mmhg", "calibrated_error_mmhg"]].isna().all(axis=None)
    assert set(study.differences["measure"]) == {"fit", "r"}


def test_an_inverted_ppg_does_not_handicap_the_baseline(quick, cohort, changed):
    upright, inverted = (quick([changed(r, ppg=s * r.ppg) for r in cohort[:3]]) for s in (1, -1))
    pd.testing.assert_frame_equal(upright.by_subject, inverted.by_subject)


def test_residuals_find_an_echo_that_the_estimate_lacks():
    ppg = np.random.default_rng(0).normal(size=60 * 125)
    pressure = 100 + 8 * (ppg + 0.5 * np.roll(ppg, 40))
    late = np.roll(ppg, 30)
    waves = Stretch({"ppg": tfbank.score(late, pressure, 125)}, pressure, 125).waves({"ppg": late})
    assert CROSS_CORRELATION_LAGS[waves.cross_correlation[0].argmax()] == 40
    assert abs(waves.autocorrelation[0, AUTOCORRELATION_LAGS > 10]).max() < 0.2
    assert np.corrcoef(waves.measured, waves.estimated[0])[0, 1] == pytest.approx(0.89, abs=0.05)


def test_subwaves_of_a_perfect_estimate_agree_and_those_of_a_bent_one_do_not(study, cohort):
    recording = cohort[0]
    estimate = study.banks[1]["pso"].estimate(recording.pressure, recording.fs, invert=False)
    perfect = replace(estimate, pressure=recording.pressure.copy())
    estimates = {"ppg": replace(estimate, pressure=recording.pressure**6), "pso": perfect}
    scores = {m: tfbank.score(e.pressure, recording.pressure, 125) for m, e in estimates.items()}
    found = Stretch(scores, recording.pressure, recording.fs).subwaves(estimates)
    assert found.estimated.shape == (2, len(found.units), 10)
    np.testing.assert_array_equal(found.measured[0], found.measured[1])
    np.testing.assert_array_equal(found.estimated[1], found.measured[1])
    assert not np.allclose(found.estimated[0], found.measured[0], atol=0.02)
