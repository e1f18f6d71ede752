"""The papers' comparisons of bases, polarities and optimisers, with their statistical tests."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomposition.agreement import t_interval
from decomposition.base import Bools, Described, Floats
from decomposition.bases import BASES
from decomposition.beats import BeatsLike, as_samples, rows_of
from decomposition.checks import TfbankError, check_choice, collect_warnings
from decomposition.drawing import SUBWAVE_COLOURS, given_or_new
from decomposition.fitting import decompose
from decomposition.result import Decomposition
from decomposition.searches import OPTIMISERS, TWO_STAGE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_SHOWN = 7

_LIU_POLARITIES = ("+++", "+", "++", "+-", "++-", "+-+", "+--")

_MEASURE_LABELS = {
    "mae": "Mean absolute error (%)",
    "max_residual": "Largest residual (%)",
    "nrmse": "NRMSE (%)",
    "evaluations": "Evaluations",
}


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
            raise TfbankError("The fits and subjects differ in length. Pass one of each per beat.")
        if not self.ok.any():
            raise TfbankError("No beat was fitted by every model. See `decompose(beats).reasons`.")
        super().__post_init__()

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
        low, high = t_interval(mean, error, subjects - 1)
        p = 2 * stats.t.sf(_ratio(abs(mean), error), subjects - 1)
        ranges = _ratio(abs(mean), np.sqrt(means.var().mean() / subjects))
        columns = {
            "difference": mean,
            "ci_low": low,
            "ci_high": high,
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
        return plot_ranking(self, measure, ax=ax)

    def _testable(self, measure: str) -> pd.DataFrame:
        means = self.by_subject(measure)
        if min(means.shape) < 2:
            raise TfbankError(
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


def compare_models(
    beats: BeatsLike,
    models: Mapping[str, Mapping[str, Any]],
    *,
    subjects: ArrayLike | None = None,
    **options: Any,
) -> Ranking:
    """Decompose the same beats in several ways, and test which is best.

    Args:
        beats: As for `decompose`.
        models: For each name, the options of `decompose` that set that model apart.
        subjects: Whose each beat is. Beats are averaged within subjects, and the tests are over
            subjects. None counts each beat as a subject, which overstates the evidence if any
            two are from one person.
        **options: Options of `decompose` that all the models share.

    Returns:
        The fits, their errors by subject, and the tests.

    Examples:
        >>> import numpy as np, decomposition
        >>> t = np.linspace(0, 1, 100)
        >>> beats = [t * np.exp(-decay * t) for decay in (6, 7, 8)]  # simulated
        >>> models = {"two": {"n_waves": 2}, "three": {"n_waves": 3}}
        >>> decomposition.compare_models(beats, models).summary()["mae"].idxmin()
        'three'
    """
    if not isinstance(models, Mapping) or len(models) < 2:
        raise TfbankError(f"Cannot compare {models!r}. Pass at least two different models by name.")
    samples = as_samples(beats)
    count = len(rows_of(samples))
    owners = np.arange(count) if subjects is None else np.array(subjects)
    if owners.shape != (count,):
        raise TfbankError(
            f"subjects has shape {owners.shape} for {count} beats. Pass one subject for each beat."
        )
    with collect_warnings():  # only the errors are ranked, and they do not depend on identity
        fits = {name: decompose(samples, **{**options, **own}) for name, own in models.items()}
    return Ranking(fits=fits, subjects=owners)


def compare_bases(
    beats: BeatsLike,
    *,
    subjects: ArrayLike | None = None,
    bases: Sequence[str] = BASES,
    **options: Any,
) -> Ranking:
    """Compare families of subwave, as Jiang et al. (2018) do.

    Args:
        beats: As for `decompose`.
        subjects: Whose each beat is; see `compare_models`.
        bases: The families to compare.
        **options: Other options of `decompose`.

    Returns:
        A `Ranking` with one model for each basis.
    """
    models = {basis: {"basis": basis} for basis in bases}
    return compare_models(beats, models, subjects=subjects, **options)


def compare_polarities(
    beats: BeatsLike,
    *,
    subjects: ArrayLike | None = None,
    polarities: Sequence[str] = _LIU_POLARITIES,
    **options: Any,
) -> Ranking:
    """Compare numbers and signs of subwaves, as Liu et al. (2013) do.

    Args:
        beats: As for `decompose`.
        subjects: Whose each beat is; see `compare_models`.
        polarities: The signs of each model's subwaves. The default is the paper's seven, and
            `["+" * n for n in range(3, 22)]` is the sweep of Wang et al. (2013).
        **options: Other options of `decompose`.

    Returns:
        A `Ranking` with one model for each polarity.
    """
    models = {signs: {"n_waves": len(signs), "polarity": signs} for signs in polarities}
    return compare_models(beats, models, subjects=subjects, **options)


def compare_optimisers(
    beats: BeatsLike,
    *,
    subjects: ArrayLike | None = None,
    methods: Sequence[str] = tuple(OPTIMISERS),
    switch_checks: int | None = None,
    **options: Any,
) -> Ranking:
    """Compare searches, as Liu et al. (2014) do. Allow about a second for each beat.

    Give `max_evaluations` to compare errors at a budget, and `target_mae` to compare the
    evaluations spent in reaching it. A search that misses its target counts what it spent, so
    read `evaluations` beside `converged`.

    Args:
        beats: As for `decompose`.
        subjects: Whose each beat is; see `compare_models`.
        methods: The searches. The default is the paper's four, and the first stage of its swarm
            alone as a control.
        switch_checks: How often the two-stage swarm asks whether to switch; see `decompose`.
        **options: Other options of `decompose`.

    Returns:
        A `Ranking` with one model for each method. Its `second_stage` tells in what share of the
        beats the two-stage swarm differed from the control at all.
    """
    models = {
        method: {"method": method, "switch_checks": switch_checks if method == TWO_STAGE else None}
        for method in methods
    }
    return compare_models(beats, models, subjects=subjects, **options)


def plot_ranking(ranking: Ranking, measure: str = "mae", *, ax: Axes | None = None) -> Axes:
    """Draw a point for each model and subject, and each model's mean and SD."""
    means = ranking.by_subject(measure)
    rows = np.arange(means.shape[1])
    ax = given_or_new(ax)
    ax.scatter(
        means,
        rows + np.linspace(-0.2, 0.2, len(means))[:, None],
        s=10,
        alpha=0.6,
        lw=0,
        color=SUBWAVE_COLOURS[0],
        label="A subject",
    )
    ax.errorbar(means.mean(), rows, xerr=means.std(), fmt="o", color="black", label="Mean ± SD")
    ax.set_yticks(rows, means.columns)
    ax.set_ylim(rows[-1] + 0.5, -1)
    ax.set_xlabel(_MEASURE_LABELS.get(measure, f"Share of beats: {measure.replace('_', ' ')}"))
    ax.legend(frameon=False, fontsize="small", loc="upper right", ncols=2)
    return ax
