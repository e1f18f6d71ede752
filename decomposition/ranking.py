"""Several decompositions of the same beats, with the papers' statistical tests."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from decomposition.arrays import Bools, Floats, freeze_arrays
from decomposition.checks import check_choice
from decomposition.display import Described, draw
from decomposition.result import Decomposition

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN = 7


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Ranking(Described):
    """Models fitted to the same beats. A beat that any of them left out counts for none.

    The measures are `mae`, `max_residual` and `nrmse` in percent, and the shares of beats that are
    `converged` and `at_bound`. Searches add the `evaluations` spent, and the share of beats that
    reached the `second_stage`.

    Attributes:
        fits: Each model's decomposition, by name.
        subjects: Whose each beat is.
    """

    fits: Mapping[str, Decomposition]
    subjects: NDArray[Any]

    def __post_init__(self) -> None:
        object.__setattr__(self, "subjects", np.array(self.subjects))
        if {len(fit) for fit in self.fits.values()} != {len(self.subjects)}:
            raise ValueError("The fits and subjects differ in length. Pass one of each per beat.")
        if not self.ok.any():
            raise ValueError("No beat was fitted by every model. See `decompose(beats).reasons`.")
        freeze_arrays(self)

    @property
    def ok(self) -> Bools:
        """Whether every model fitted each beat."""
        return np.asarray(np.all([fit.ok for fit in self.fits.values()], axis=0))

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the measures.

        Returns:
            One row for each model and beat that is `ok`.
        """
        import pandas as pd

        frames = {
            name: pd.DataFrame({"subject": self.subjects, **_measures(fit)})[self.ok]
            for name, fit in self.fits.items()
        }
        return pd.concat(frames, names=["model", "beat"])

    def by_subject(self, measure: str = "mae") -> pd.DataFrame:
        """Average a measure over each subject's beats.

        Args:
            measure: One of the measures above.

        Returns:
            A row for each subject, and a column for each model that has the measure.
        """
        frame = self.to_frame()
        check_choice("measure", measure, list(frame.columns.drop("subject")))
        means = frame.groupby(["subject", "model"], dropna=False)[measure].mean().unstack()
        return means[list(self.fits)].dropna(axis="columns")

    def summary(self) -> pd.DataFrame:
        """Summarise each model over subjects.

        Returns:
            A row for each model, with each measure's mean and, as `mae_sd` and so on, its SD.
            `mae_sd_within` is the mean SD among one subject's beats.
        """
        beats = self.to_frame().groupby(["model", "subject"], sort=False, dropna=False)
        subjects = beats.mean().groupby("model", sort=False)
        summary = subjects.mean().join(subjects.std().add_suffix("_sd"))
        return summary.assign(mae_sd_within=beats["mae"].std().groupby("model").mean())

    def anova(self, measure: str = "mae") -> float:
        """Test whether the models differ at all, by one-way analysis of variance over subjects.

        Args:
            measure: One of the measures above.

        Returns:
            The p-value.
        """
        from scipy.stats import f as f_distribution

        means = self._testable(measure).to_numpy()
        between = len(means) * means.mean(axis=0).var(ddof=1)
        ratio = _ratio(between, means.var(axis=0, ddof=1).mean())
        return float(f_distribution.sf(ratio, means.shape[1] - 1, means.size - means.shape[1]))

    def tests(self, measure: str = "mae", *, against: str | None = None) -> pd.DataFrame:
        """Test pairs of models over subjects.

        Args:
            measure: One of the measures above.
            against: Test every other model against this one. None tests all pairs.

        Returns:
            A row for each `model` and `versus`, with the mean `difference` and its 95% interval
            (`ci_low`, `ci_high`), `p` of the paired t test, `p_holm` corrected over these rows, and
            `p_tukey` of the test that follows `anova`, which ignores the pairing.
        """
        import pandas as pd
        from scipy import stats
        from statsmodels.stats.multitest import multipletests

        means = self._testable(measure)
        subjects, models = means.shape
        pairs = list(combinations(means.columns, 2))
        if against is not None:
            check_choice("against", against, list(means.columns))
            pairs = [(name, against) for name in means.columns if name != against]
        differences = np.array([means[first] - means[second] for first, second in pairs])
        mean, error = differences.mean(axis=1), stats.sem(differences, axis=1)
        reach = stats.t.interval(0.95, subjects - 1)[1] * error
        p = 2 * stats.t.sf(_ratio(abs(mean), error), subjects - 1)
        ranges = _ratio(abs(mean), np.sqrt(means.var().mean() / subjects))
        columns = {
            "difference": mean,
            "ci_low": mean - reach,
            "ci_high": mean + reach,
            "p": p,
            "p_holm": multipletests(p, method="holm")[1],
            "p_tukey": stats.studentized_range.sf(ranges, models, models * (subjects - 1)),
        }
        return pd.DataFrame(columns, pd.MultiIndex.from_tuples(pairs, names=["model", "versus"]))

    def plot(self, measure: str = "mae", *, ax: Axes | None = None) -> Axes:
        """Draw a measure for each model and subject.

        Args:
            measure: One of the measures above.
            ax: Where to draw; new axes if None.

        Returns:
            The axes.
        """
        return draw("plot_ranking", self, measure, ax=ax)

    def _testable(self, measure: str) -> pd.DataFrame:
        means = self.by_subject(measure)
        if min(means.shape) < 2:
            raise ValueError(
                f"{means.shape[1]} model(s) have {measure} for {len(means)} subject(s). "
                "A test needs at least two of each."
            )
        return means

    def _facts(self) -> dict[str, str]:
        means = self.by_subject()
        facts = {"Fitted by all": f"{self.ok.sum()} of {len(self.ok)} beats, {len(means)} subjects"}
        ranked = means.mean().sort_values()
        facts |= {name: f"MAE {mae:.2f}%" for name, mae in ranked[:_SHOWN].items()}
        if len(ranked) > _SHOWN:
            facts["Others"] = f"{len(ranked) - _SHOWN}, in summary()"
        return facts


def _measures(fit: Decomposition) -> dict[str, Floats]:
    measures: dict[str, Any] = {
        "mae": fit.mae,
        "max_residual": fit.max_residual,
        "nrmse": fit.nrmse,
        "converged": fit.converged,
        "at_bound": fit.at_bound.any(axis=1),
    }
    if fit.evaluations is not None and fit.second_stage_evaluations is not None:
        measures["evaluations"] = fit.evaluations
        measures["second_stage"] = fit.second_stage_evaluations > 0
    return {name: values.astype(np.float64) for name, values in measures.items()}


def _ratio(effect: Floats, error: Floats) -> Floats:
    """A test statistic that is 0, not NaN, for models with the very same results."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(effect == 0, 0.0, effect / error)
