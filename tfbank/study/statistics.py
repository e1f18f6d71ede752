"""Inference over subjects. Each subject gives one number, however many records or beats it has."""

from typing import NamedTuple

import numpy as np
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.weightstats import DescrStatsW

from tfbank.arrays import Floats

ALPHA = 0.05


class Mean(NamedTuple):
    """A mean with its t interval and the two-sided p of its being 0; NaN for one subject."""

    subjects: int
    mean: float
    ci_low: float
    ci_high: float
    p: float


def mean_over_subjects(values: Floats, alpha: float = ALPHA) -> Mean:
    """Subjects with NaN are left out. On paired differences this is the paired t-test."""
    known = values[np.isfinite(values)]
    mean = float(known.mean()) if len(known) else np.nan
    if len(known) < 2:
        return Mean(len(known), mean, np.nan, np.nan, np.nan)
    if not np.ptp(known):
        return Mean(len(known), mean, mean, mean, float(mean == 0))
    sample = DescrStatsW(known)
    low, high = sample.tconfint_mean(alpha)
    return Mean(len(known), mean, float(low), float(high), float(sample.ttest_mean()[1]))


def holm(p_values: Floats) -> Floats:
    """Holm's correction for testing all of these at once."""
    if not len(p_values) or np.isnan(p_values).any():
        return np.full(len(p_values), np.nan)
    return np.asarray(multipletests(p_values, ALPHA, method="holm")[1])


def tally(measure: str, changes: Floats) -> tuple[int, int]:
    """In how many subjects a change of this measure is for the better, and for the worse."""
    gains = -changes if measure.endswith("error_mmhg") else changes
    return int(np.sum(gains > 0)), int(np.sum(gains < 0))
