"""Inference over subjects. Each subject gives one number, however many records or beats it has."""

from typing import NamedTuple

import numpy as np
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.weightstats import DescrStatsW

from tfbank.arrays import Floats

ALPHA = 0.05
LIMIT_IN_SD = 1.96


class Mean(NamedTuple):
    """A mean with its 95% t interval and the two-sided p of its being 0; NaN for one subject."""

    subjects: int
    mean: float
    ci_low: float
    ci_high: float
    p: float


class Limits(NamedTuple):
    """Bland-Altman statistics: the bias over subjects, and the limits for a single beat."""

    subjects: int
    beats: int
    bias: float
    ci_low: float
    ci_high: float
    sd: float
    lower_limit: float
    upper_limit: float


def mean_over_subjects(values: Floats) -> Mean:
    """Subjects with NaN are left out. On paired differences this is the paired t-test."""
    known = values[np.isfinite(values)]
    mean = float(known.mean()) if len(known) else np.nan
    if len(known) < 2:
        return Mean(len(known), mean, np.nan, np.nan, np.nan)
    if not np.ptp(known):
        return Mean(len(known), mean, mean, mean, float(mean == 0))
    sample = DescrStatsW(known)
    low, high = sample.tconfint_mean(ALPHA)
    return Mean(len(known), mean, float(low), float(high), float(sample.ttest_mean()[1]))


def holm(p_values: Floats) -> Floats:
    """Holm's correction for testing all of these at once."""
    if not len(p_values) or np.isnan(p_values).any():
        return np.full(len(p_values), np.nan)
    return np.asarray(multipletests(p_values, ALPHA, method="holm")[1])


def limits_of_agreement(differences: list[Floats]) -> Limits:
    """From each subject's beats, whose errors are alike and so must not be pooled as independent.

    The variance of one beat's error is that of the subjects' means, plus the part of the variance
    within subjects that averaging took out of them.
    """
    groups = [known for d in differences if len(known := d[np.isfinite(d)])]
    sizes = np.array([len(group) for group in groups], dtype=np.int64)
    means = np.array([group.mean() for group in groups])
    bias, sd = mean_over_subjects(means), np.nan
    if len(groups) > 1:
        within = sum(len(g) * g.var() for g in groups) / max(sizes.sum() - len(groups), 1)
        sd = float(np.sqrt(means.var(ddof=1) + (1 - np.mean(1 / sizes)) * within))
    elif sizes.sum() > 1:
        sd = float(groups[0].std(ddof=1))
    reach = LIMIT_IN_SD * sd
    return Limits(
        len(groups),
        int(sizes.sum()),
        bias.mean,
        bias.ci_low,
        bias.ci_high,
        sd,
        bias.mean - reach,
        bias.mean + reach,
    )
