import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tfbank
from tfbank.cuff.simulated import after_reading, first_reading
from tfbank.registry import METHODS
from tfbank.study.closeup import AUTOCORRELATION_LAGS, CROSS_CORRELATION_LAGS, TypicalStretch
from tfbank.study.contrasts import check_primary, contrasts, mean_over_subjects
from tfbank.study.result import evidence_of
from tfbank.study.screening import MEASURES
from tfbank.study.wording import conclude


def test_paired_tests_match_scipy_and_holm(study):
    by_subject = study.by_subject
    for measure, rows in study.differences.groupby("measure"):
        assert len(rows) == 21
        for row in rows.itertuples():
            ours, theirs = by_subject[measure, row.method], by_subject[measure, row.versus]
            expected = stats.ttest_rel(ours, theirs)
            assert row.p == pytest.approx(expected.pvalue)
            assert (row.ci_low, row.ci_high) == pytest.approx(expected.confidence_interval())
            assert row.better == (ours < theirs if "error" in measure else ours > theirs).sum()
        rising = rows.sort_values("p")
        stepped = np.maximum.accumulate(rising["p"].to_numpy() * np.arange(21, 0, -1))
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


def scores_with(**gains):
    """Twenty subjects; each method gains (mean, SD) over the unchanged PPG."""
    rng = np.random.default_rng(0)
    fits = pd.DataFrame({"ppg": rng.normal(60, 10, 20)})
    for method, (mean, sd) in ({"template": (1, 3)} | gains).items():
        fits[method] = fits["ppg"] + mean + sd * stats.zscore(rng.normal(size=20))
    return pd.concat(dict.fromkeys(MEASURES, fits), axis=1)


def conclusion_for(**gains):
    scores = scores_with(**gains)
    primary = check_primary(None, list(scores["fit"]))
    return conclude(scores["fit"], contrasts(scores, primary), primary, METHODS)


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
    assert conclusion_for(arx=(2, 0.01), pso=pso).startswith(opening)


@pytest.mark.parametrize("sign", [1, -1])
def test_one_subject_who_decides_the_mean_is_named_and_kept(sign):
    scores = scores_with(arx=(2, 0.01), pso=(2 + sign, 0.3)).rename("s{}".format)
    scores.loc["s7", ("fit", "pso")] -= sign * 15
    fits, primary = scores["fit"], ("pso", "arx")
    said = conclude(fits, contrasts(scores, primary), primary, METHODS)
    changes = fits["pso"] - fits["arx"]
    assert (
        f"{'better' if sign > 0 else 'worse'} than the ARX bank in 19 of 20 subjects, but" in said
    )
    assert f"p = {stats.ttest_1samp(changes, 0).pvalue:.3f}" in said
    assert f"decides that mean: s7, at {changes['s7']:+.1f}" in said
    assert f"others average {changes.drop('s7').mean():+.2f}" in said


def test_nobody_is_blamed_for_an_ordinary_spread():
    for gain in np.linspace(0, 3, 13):  # through p = 0.05, where leaving anyone out may tip it
        assert "decides" not in conclusion_for(arx=(0, 0.01), pso=(gain, 3))


def test_the_primary_contrast_is_a_plain_t_test_whatever_else_ran():
    two = {"arx": (2, 1), "pso": (3, 2)}
    alone, among = (
        contrasts(scores_with(**gains), ("pso", "arx")).iloc[0]
        for gains in (two, two | {"gradient": (3, 1), "scheduled": (9, 1)})
    )
    pd.testing.assert_series_equal(alone, among)
    fits = scores_with(**two)["fit"]
    expected = stats.ttest_rel(fits["pso"], fits["arx"])
    assert (alone.role, alone.p) == ("primary", pytest.approx(expected.pvalue))
    assert (alone.ci_low, alone.ci_high) == pytest.approx(expected.confidence_interval())


def test_every_interval_agrees_with_its_test():
    rejected_only_uncorrected = 0
    for gain in np.linspace(0, 3, 13):
        scores = scores_with(arx=(0, 2), pso=(gain, 2), gradient=(1, 1))
        table = contrasts(scores, ("pso", "arx")).query("measure == 'fit'")
        assert ((table.ci_low * table.ci_high > 0) == (table.p < 0.05)).all()
        others = table[table.role == "secondary"]
        for row in others.itertuples():
            plain = stats.ttest_rel(scores["fit", row.method], scores["fit", row.versus])
            assert row.p == pytest.approx(min(plain.pvalue * len(others), 1))
            assert (row.ci_low, row.ci_high) == pytest.approx(plain.confidence_interval(row.level))
            rejected_only_uncorrected += plain.pvalue < 0.05 < row.p
    assert rejected_only_uncorrected


def test_a_lower_error_wins():
    table = contrasts(scores_with(arx=(5, 1), pso=(1, 1)), ("pso", "arx")).query(
        "role == 'primary'"
    )
    assert table["verdict"].tolist() == ["loses", "loses", "wins", "wins"]


def test_without_the_papers_pair_a_method_faces_the_template():
    assert conclusion_for(arx=(-4, 1)).startswith("The ARX bank loses to the template")
    assert check_primary(None, ["ppg", "template", "arx", "mine", "other"]) == ("mine", "template")
    assert check_primary(None, ["ppg", "template"]) == ("template", "ppg")


def test_a_cuff_reading_misses_a_later_change_of_level():
    time_s = np.arange(60 * 125) / 125
    phase = (time_s % 0.8) / 0.8
    shape = np.sin(np.pi * phase**0.7) ** 4
    pressure = 80 + 40 * shape + 10 * (time_s >= 14)
    late = np.roll(shape, 25)
    scored = tfbank.score(late, pressure, 125)
    cuff = after_reading(first_reading(pressure, 125, scored), pressure, 125, scored)
    assert (cuff.reading.sbp[0], cuff.reading.dbp[0]) == pytest.approx((120, 80), abs=0.3)
    assert cuff.samples.min() == 14 * 125
    assert cuff.error_mmhg(late, scored) == pytest.approx(10, abs=0.2)
    assert scored.shape_error_mmhg < 0.5


def test_no_mmhg_are_claimed_for_another_unit(quick, cohort, changed):
    study = quick([changed(r, pressure=r.pressure / 100) for r in cohort[:3]])
    assert study.by_subject["fit"].notna().all(axis=None)
    assert study.by_subject[["shape_error_mmhg", "calibrated_error_mmhg"]].isna().all(axis=None)
    assert "not in mmHg" in study.notes[0]
    assert set(study.differences["measure"]) == {"fit", "r"}


def test_an_inverted_ppg_does_not_handicap_the_baseline(quick, cohort, changed):
    upright, inverted = (quick([changed(r, ppg=s * r.ppg) for r in cohort[:3]]) for s in (1, -1))
    pd.testing.assert_frame_equal(upright.by_subject, inverted.by_subject)


@pytest.mark.filterwarnings("ignore:Only .* are matched")  # by a bank of a few simulated people
def test_a_reference_in_arbitrary_units_stays_out_of_the_errors_in_mmhg(quick, cohort):
    first = cohort[0]
    tonometer = tfbank.Recording(
        ppg=first.ppg, pressure=first.pressure, fs=first.fs, name="t", pressure_unit="a.u."
    )
    study = quick([tonometer, *cohort[1:3]], subwaves=True)
    subjects = study.summary.query("method == 'arx'").set_index("measure")["subjects"]
    assert subjects.tolist() == [3, 3, 2, 2]
    assert study.subwaves["subjects"].max() == 3
    assert any(note.startswith("t: The pressure is not in mmHg") for note in study.notes)


def test_residuals_find_an_echo_that_the_estimate_lacks():
    ppg = np.random.default_rng(0).normal(size=60 * 125)
    pressure = 100 + 8 * (ppg + 0.5 * np.roll(ppg, 40))
    late = np.roll(ppg, 30)
    scored = tfbank.score(late, pressure, 125)
    excerpt = TypicalStretch(tfbank.Recording(ppg=late, pressure=pressure, fs=125), late, scored)
    closeups = excerpt.closeups({"ppg": excerpt.align(late, scored)})
    found = closeups.estimated["ppg"]
    assert CROSS_CORRELATION_LAGS[found.cross_correlation.argmax()] == 40
    assert abs(found.autocorrelation[AUTOCORRELATION_LAGS > 10]).max() < 0.2
    assert np.corrcoef(closeups.measured.wave, found.wave)[0, 1] == pytest.approx(0.89, abs=0.05)


def test_a_perfect_estimate_agrees_and_a_bent_one_does_not(quick, cohort, changed):
    late = [changed(r, ppg=np.roll(r.pressure, 30) / 1000) for r in cohort[:4]]
    study = quick(late, methods=[], estimators={"bent": lambda x, fs: x**6}, subwaves=True)
    limits = study.subwaves.set_index(["method", "parameter"])[["lower_limit", "upper_limit"]]
    assert abs(limits.loc["ppg"]).max(axis=None) < 1e-3
    assert abs(limits.loc["bent", "height_2"]).max() > 0.1
    indices = study.indices.set_index(["method", "parameter"])
    assert indices.loc[("ppg", "mean"), "bias"] == pytest.approx(0, abs=1)
    assert indices.loc[("ppg", "form_factor"), "r"] > 0.95
    assert indices.loc[("bent", "form_factor"), "bias"] < -0.05
    assert not indices.loc["template", "beats_template"].any()
    closeups = evidence_of(study).scored[0].closeups
    assert closeups.estimated["ppg"].mean_beat == pytest.approx(
        closeups.measured.mean_beat, abs=1e-3
    )
    assert np.ptp(closeups.measured.mean_beat) == pytest.approx(1)


def test_proportional_bias_is_the_regression_over_subjects(study):
    beats = study.subwave_study.agreement["time_2", "arx"].to_frame().groupby("subject").mean()
    expected = stats.linregress(beats["mean"], beats["difference"])
    row = study.proportional_bias.set_index(["parameter", "method"]).loc["time_2", "arx"]
    assert (row.slope, row.slope_p) == pytest.approx((expected.slope, expected.pvalue))


def test_a_slipping_delay_is_noted_and_can_be_followed(quick, cohort, changed):
    steady = tfbank.simulate_recording(seed=3, duration_s=120, artefacts=False)
    half = len(steady.ppg) // 2
    slipped = changed(steady, ppg=np.append(steady.ppg[:half], steady.ppg[half - 15 : -15]))
    whole, fixed, followed = (
        quick(cohort[:2], test=recording, follow_delay=follow)
        for recording, follow in ((steady, False), (slipped, False), (slipped, True))
    )
    assert [any("--follow-delay" in n for n in s.notes) for s in (whole, fixed, followed)] == [
        False,
        True,
        False,
    ]
    for method in ("ppg", "arx"):
        fit = [study.by_subject["fit", method].item() for study in (whole, fixed, followed)]
        assert fit[1] < fit[0] - 10
        assert fit[2] == pytest.approx(fit[0], abs=3)
