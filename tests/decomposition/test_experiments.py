import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from decomposition import (
    compare_bases,
    compare_models,
    compare_optimisers,
    compare_polarities,
    decompose,
)

WAVES = np.array([[0.7, 0.2, 0.1], [0.5, 0.35, 0.16], [0.25, 0.62, 0.2]])
SUBJECTS = np.array(list("aabbbccdde"))


@pytest.fixture(scope="module")
def beats(gaussians):
    rng = np.random.default_rng(0)
    return [gaussians(WAVES * rng.uniform(0.8, 1.2, (3, 3)), 80) for _ in SUBJECTS]


@pytest.fixture(scope="module")
def ranking(beats):
    return compare_bases(beats, subjects=SUBJECTS, bases=["rayleigh", "gaussian", "lognormal"])


def subject_means(fit):
    return [fit.mae[subject == SUBJECTS].mean() for subject in "abcde"]


def test_the_tests_are_scipys_on_subject_means(ranking, beats):
    means = {basis: subject_means(decompose(beats, basis=basis)) for basis in ranking.fits}
    assert ranking.anova() == pytest.approx(stats.f_oneway(*means.values()).pvalue, rel=1e-6)
    tukey = stats.tukey_hsd(*means.values()).pvalue[np.triu_indices(3, 1)]
    tests = ranking.tests()
    assert tests.p_tukey.tolist() == pytest.approx(tukey)
    for (model, versus), row in tests.iterrows():
        expected = stats.ttest_rel(means[model], means[versus])
        assert row.p == pytest.approx(expected.pvalue)
        assert (row.ci_low, row.ci_high) == pytest.approx(expected.confidence_interval())
    assert tests.p_holm.min() == pytest.approx(3 * tests.p.min())
    found = ranking.summary().loc["rayleigh", ["mae", "mae_sd"]].tolist()
    assert found == pytest.approx([np.mean(means["rayleigh"]), np.std(means["rayleigh"], ddof=1)])


def test_the_true_model_ranks_first(ranking, beats):
    assert repr(ranking).splitlines()[2].split()[0] == "gaussian"
    polarities = compare_polarities(beats[:3])
    assert polarities.summary().mae.idxmin() == "+++"
    assert (polarities.tests(against="+++").difference > 0).tolist() == [True] * 6


def test_a_beat_that_one_model_cannot_fit_counts_for_none(beats):
    found = compare_polarities([beats[0][::7], *beats[1:3]], polarities=["+++", "++++"])
    assert found.fits["+++"].ok.all()
    assert found.ok.tolist() == [False, True, True]
    assert found.summary().mae["+++"] == pytest.approx(found.fits["+++"].mae[1:].mean())


def test_a_second_stage_that_never_starts_is_told_and_equals_the_control(beats):
    methods = ["two-stage-pso", "one-stage-pso"]
    found = compare_optimisers(beats[:2], methods=methods, target_mae=5)
    assert found.summary().second_stage.tolist() == [0, 0]
    assert found.tests("evaluations")[["difference", "p"]].to_numpy().tolist() == [[0, 1]]

    found = compare_optimisers(beats[:2], methods=methods, max_evaluations=3000, switch_checks=25)
    assert found.summary().second_stage.tolist() == [1, 0]
    assert found.tests().difference.item() != 0


def test_mistakes_are_explained(beats, ranking):
    with pytest.raises(ValueError, match="one subject for each beat"):
        compare_bases(beats, subjects=["a"])
    with pytest.raises(ValueError, match="at least two different"):
        compare_models(beats, {"only": {}})
    with pytest.raises(ValueError, match="No beat was fitted"):
        compare_bases([np.ones(50)])
    with pytest.raises(ValueError, match="at least two of each"):
        compare_bases(beats[:2], subjects=["a", "a"]).tests()
    with pytest.raises(ValueError, match="Choose one of: mae"):
        ranking.tests("evaluations")
    with pytest.raises(ValueError, match="applies only"):
        decompose(beats, switch_checks=20)


def test_the_plot_has_every_subject_under_its_model(ranking):
    ax = ranking.plot(ax=Figure().subplots())
    errors, rows = np.array(ax.collections[0].get_offsets()).T
    assert ax.get_yticklabels()[2].get_text() == "lognormal"
    assert errors[rows.round() == 2] == pytest.approx(subject_means(ranking.fits["lognormal"]))
