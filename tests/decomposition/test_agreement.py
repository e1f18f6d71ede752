import numpy as np
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import stats

from decomposition import Agreement


def agreement(estimated, measured, subject=None):
    return Agreement(name="x", unit="s", estimated=estimated, measured=measured, subject=subject)


@pytest.fixture(scope="module")
def shrunk():
    """Thirty subjects of five pairs, whose estimate has half the true spread."""
    rng = np.random.default_rng(0)
    measured = np.repeat(rng.normal(10, 2, 30), 5)
    estimated = 6 + measured / 2 + rng.normal(0, 0.5, 150)
    return agreement(estimated, measured, np.repeat([f"s{n}" for n in range(30)], 5))


def test_proportional_bias_is_a_regression_over_subjects(shrunk):
    means = shrunk.to_frame().groupby("subject").mean()
    line = sm.OLS(means["difference"].to_numpy(), sm.add_constant(means["mean"].to_numpy())).fit()
    assert (shrunk.intercept, shrunk.slope) == pytest.approx(line.params)
    assert shrunk.slope_ci == pytest.approx(line.conf_int()[1])
    assert shrunk.slope_p == pytest.approx(line.pvalues[1], rel=1e-6, abs=0)
    assert shrunk.slope == pytest.approx(-2 / 3, abs=0.1)
    assert shrunk.r == pytest.approx(means.estimated.corr(means.measured))


def test_limits_recover_both_variances_and_the_bias_counts_subjects():
    rng = np.random.default_rng(0)
    errors = [rng.normal(rng.normal(1, 3), 4, rng.integers(1, 12)) for _ in range(4000)]
    subject = np.repeat(np.arange(4001), [*map(len, errors), 1])
    every = np.concatenate([*errors, [np.nan]])
    found = agreement(every, np.zeros_like(every), subject)
    assert found.sd == pytest.approx(5, rel=0.02)
    lower, upper = found.limits
    assert np.mean((every > lower) & (every < upper)) == pytest.approx(0.95, abs=0.01)
    expected = stats.ttest_1samp([own.mean() for own in errors], 0).confidence_interval()
    assert found.bias_ci == pytest.approx(expected)
    assert (found.n_subjects, found.n) == (4000, len(every) - 1)


def test_one_subject_has_limits_but_no_interval():
    found = agreement([1, 2, 6], [0, 0, 0], ["a"] * 3)
    assert found.sd == pytest.approx(np.std([1, 2, 6], ddof=1))
    assert np.isnan([*found.bias_ci, found.slope, found.slope_p, found.r]).all()


def test_a_constant_offset_is_no_proportional_bias():
    measured = np.linspace(0.1, 7.3, 50)
    found = agreement(measured + 0.1, measured)
    assert (found.slope, found.slope_p) == (0, 1)


@pytest.mark.parametrize("subject", [None, []])
def test_no_pairs_give_no_statistics(subject):
    found = agreement([], [], subject)
    assert np.isnan(list(found.statistics().values())[2:]).all()
    assert "Pairs" in repr(found)


def test_subjects_must_match_the_pairs():
    with pytest.raises(ValueError, match="one subject for each pair"):
        agreement([1, 2], [1, 2], ["a"])


def test_the_plot_has_a_point_for_each_subject_and_the_trend(shrunk):
    ax = shrunk.plot(ax=Figure().subplots())
    assert len(ax.collections[0].get_offsets()) == 30
    times, trend = ax.lines[-1].get_data()
    assert np.diff(trend) / np.diff(times) == pytest.approx(shrunk.slope)
