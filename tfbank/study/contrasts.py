"""Inference over subjects: one primary contrast, tested as it is, and a corrected family.

Each subject gives one number, however many records or beats it has.

The family is corrected by Bonferroni's method because it has intervals to match: one excludes zero
exactly when its test rejects. Holm's is a little more powerful, and has none.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests
from statsmodels.stats.weightstats import DescrStatsW

from decomposition.agreement import t_interval
from tfbank.arrays import Floats
from tfbank.errors import TfbankError, check_choice
from tfbank.registry import BASELINES, METHODS, PAPER_CONTRAST, PPG, TEMPLATE
from tfbank.study.screening import MEASURES

ALPHA = 0.05

TIE_POINTS = 0.5  # of fit: a difference that is surely smaller than this is of no practical use
FEWEST_FOR_AN_OUTLIER = 6  # of fewer subjects, one often holds half of the variance by chance
COLUMNS = [
    *("measure", "role", "method", "versus", "subjects", "difference"),
    *("level", "ci_low", "ci_high", "p", "better", "worse", "verdict"),
]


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
    low, high = t_interval(mean, float(sample.std_mean), len(known) - 1, 1 - alpha)
    return Mean(len(known), mean, low, high, float(sample.ttest_mean()[1]))


class Decider(NamedTuple):
    """A subject who decides a mean difference: their own difference, and the test without them."""

    subject: str
    change: float
    without: Mean


def deciding_subject(changes: pd.Series) -> Decider | None:
    """One who holds most of the variance, and without whom the verdict or the sign would change."""
    changes = changes.dropna()
    squares = (changes - changes.mean()) ** 2
    if len(changes) < FEWEST_FOR_AN_OUTLIER or not squares.max() > squares.sum() / 2:
        return None
    subject = str(squares.idxmax())
    every, rest = (
        mean_over_subjects(c.to_numpy()) for c in (changes, changes.drop(squares.idxmax()))
    )
    if _verdict("fit", every) == _verdict("fit", rest) and (
        every.mean * rest.mean > 0 or _verdict("fit", every) == "ties"
    ):
        return None
    return Decider(subject, float(changes[squares.idxmax()]), rest)


def is_lopsided(better: int, worse: int) -> bool:
    """Whether so many subjects go one way that the sign test would notice."""
    from scipy.stats import binomtest

    return better + worse > 0 and bool(binomtest(better, better + worse).pvalue < ALPHA)


def holm(p_values: Floats) -> Floats:
    """Holm's correction for testing all of these at once."""
    if not len(p_values) or np.isnan(p_values).any():
        return np.full(len(p_values), np.nan)
    return np.asarray(multipletests(p_values, ALPHA, method="holm")[1])


def count_changes(measure: str, changes: Floats) -> tuple[int, int]:
    """In how many subjects a change of this measure is for the better, and for the worse."""
    gains = -changes if measure.endswith("error_mmhg") else changes
    return int(np.sum(gains > 0)), int(np.sum(gains < 0))


def check_primary(primary: Sequence[str] | None, methods: Sequence[str]) -> tuple[str, str]:
    """The user's choice, else the paper's question, else the likeliest one. No score is seen."""
    if primary is None:
        if set(PAPER_CONTRAST) <= set(methods):
            return PAPER_CONTRAST
        chosen = next((method for method in methods if method not in METHODS), methods[-1])
        return chosen, PPG if chosen == TEMPLATE else TEMPLATE
    if not isinstance(primary, tuple | list) or len(primary) != 2 or primary[0] == primary[1]:
        raise TfbankError(
            f"primary (--primary) is {primary!r}. Give two different methods, such as pso and arx."
        )
    for method in primary:
        check_choice("A method of the primary contrast", method, methods)
    return primary[0], primary[1]


def secondary_pairs(primary: tuple[str, str], methods: Sequence[str]) -> list[tuple[str, str]]:
    """The primary method and each of the user's against all, and the rest against the template."""
    in_focus = [primary[0], *(method for method in methods if method not in METHODS)]
    pairs = [(method, versus) for method in in_focus for versus in methods if versus != method]
    pairs += [(method, TEMPLATE) for method in methods if method not in BASELINES]
    distinct = {frozenset(primary): primary}
    for pair in (*pairs, (TEMPLATE, PPG)):
        distinct.setdefault(frozenset(pair), pair)
    return list(distinct.values())[1:]


def contrasts(
    by_subject: pd.DataFrame, primary: tuple[str, str], failed: Collection[str] = ()
) -> pd.DataFrame:
    """For each measure that two subjects have: the primary contrast, then the others.

    The methods that `failed` on every record have no scores of their own, and so no verdict.
    """
    rows = []
    for measure in MEASURES:
        values = by_subject[measure].dropna()
        others = secondary_pairs(primary, list(values.columns))
        for method, versus in [primary, *others] if len(values) > 1 else []:
            role, family = (
                ("primary", 1) if (method, versus) == primary else ("secondary", len(others))
            )
            change = (values[method] - values[versus]).to_numpy()
            test = mean_over_subjects(change, ALPHA / family)
            test = test._replace(p=min(family * test.p, 1.0))
            rows.append(
                (
                    *(measure, role, method, versus, test.subjects, test.mean),
                    *(1 - ALPHA / family, test.ci_low, test.ci_high, test.p),
                    *count_changes(measure, change),
                    "failed" if method in failed or versus in failed else _verdict(measure, test),
                )
            )
    return pd.DataFrame(rows, columns=COLUMNS)


def _verdict(measure: str, test: Mean) -> str:
    """A tie needs evidence too: the whole interval must be negligible."""
    if measure == "fit" and test.ci_low > -TIE_POINTS and test.ci_high < TIE_POINTS:
        return "ties"
    if test.p >= ALPHA:
        return "unclear"
    return "wins" if (test.mean < 0) == measure.endswith("error_mmhg") else "loses"
