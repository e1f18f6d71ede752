"""Bland-Altman statistics, for pooled pairs or for repeated pairs of several subjects."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from decomposition.base import Described, Floats, Ints
from decomposition.checks import TfbankError
from decomposition.drawing import ACCENT, GREY, SUBWAVE_COLOURS, given_or_new

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_LIMIT_IN_SD = 1.96
_CONFIDENCE = 0.95
# Variation this small beside the values themselves is rounding error.
_ROUNDING = 1e-12

_SIGNIFICANT = 0.05

_Values = TypeVar("_Values", float, Floats)


class _Means(NamedTuple):
    """The independent observations: each subject's mean or, without subjects, each pair."""

    estimated: Floats
    measured: Floats
    pairs: Ints
    within_variance: float


class _Line(NamedTuple):
    slope: float = np.nan
    intercept: float = np.nan
    slope_error: float = np.nan


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Agreement(Described):
    """Bland-Altman statistics of one parameter, in `unit`. Pairs with a NaN are left out of them.

    Without `subject` every pair counts as independent. With it, the bias, the intervals, the slope
    and `r` rest on one mean for each subject, while `sd` and `limits` still describe a single pair.

    Attributes:
        name: The parameter, such as "height_1".
        unit: Its unit.
        estimated: Its estimated value in each pair.
        measured: Its measured value in each pair.
        subject: Whose each pair is, as names or numbers; or None.

    Examples:
        >>> from decomposition import Agreement
        >>> found = Agreement(name="sbp", unit="mmHg", estimated=[101, 122, 143],
        ...                   measured=[100, 120, 140])
        >>> found.bias, found.sd, round(found.slope, 3)
        (2.0, 1.0, 0.049)
    """

    name: str
    unit: str
    estimated: Floats
    measured: Floats
    subject: NDArray[Any] | None = None

    def __post_init__(self) -> None:
        for side in ("estimated", "measured"):
            object.__setattr__(self, side, np.array(getattr(self, side), dtype=np.float64))
        if self.estimated.ndim != 1 or self.estimated.shape != self.measured.shape:
            raise TfbankError(
                f"estimated has shape {self.estimated.shape} and measured {self.measured.shape}. "
                "Pass two vectors with one value for each pair."
            )
        if self.subject is not None:
            object.__setattr__(self, "subject", np.array(self.subject))
            if self.subject.shape != self.estimated.shape:
                raise TfbankError(
                    f"subject has shape {self.subject.shape} for {self.estimated.size} pairs. "
                    "Pass one subject for each pair."
                )
        super().__post_init__()

    @property
    def difference(self) -> Floats:
        """Estimated minus measured, for each pair."""
        return self.estimated - self.measured

    @property
    def mean(self) -> Floats:
        """The mean of the two sides, for each pair."""
        return (self.estimated + self.measured) / 2

    @property
    def n(self) -> int:
        """How many pairs have both values."""
        return int(self._means.pairs.sum())

    @property
    def n_subjects(self) -> int:
        """How many subjects have such a pair; `n` if no subjects were given."""
        return self._means.pairs.size

    @property
    def bias(self) -> float:
        """The mean difference, every subject counting alike; NaN without pairs."""
        return float(self._differences.mean()) if self.n else np.nan

    @property
    def bias_ci(self) -> tuple[float, float]:
        """The 95% t interval of the bias; NaN with fewer than two subjects."""
        if self.n_subjects < 2:
            return np.nan, np.nan
        error = float(self._differences.std(ddof=1) / np.sqrt(self.n_subjects))
        return t_interval(self.bias, error, self.n_subjects - 1)

    @property
    def sd(self) -> float:
        """The standard deviation of one pair's difference; NaN with fewer than two pairs.

        Its square is the variance of the subjects' means, plus the part of the variance within
        subjects that averaging took out of them.
        """
        if self.n < 2:
            return np.nan
        within = self._means.within_variance
        if self.n_subjects == 1:
            return float(np.sqrt(within))
        averaged_out = (1 - np.mean(1 / self._means.pairs)) * within
        return float(np.sqrt(self._differences.var(ddof=1) + averaged_out))

    @property
    def limits(self) -> tuple[float, float]:
        """The 95% limits of agreement, 1.96 standard deviations below and above the bias."""
        return self.bias - _LIMIT_IN_SD * self.sd, self.bias + _LIMIT_IN_SD * self.sd

    @property
    def slope(self) -> float:
        """Proportional bias: the slope of difference on mean; NaN with under three subjects.

        It is negative when the estimate varies less than the measurement.
        """
        return self._line.slope

    @property
    def intercept(self) -> float:
        """The difference that the line of `slope` gives at a mean of zero."""
        return self._line.intercept

    @property
    def slope_ci(self) -> tuple[float, float]:
        """The 95% t interval of the slope."""
        return t_interval(self.slope, self._line.slope_error, self.n_subjects - 2)

    @property
    def slope_p(self) -> float:
        """The two-sided p-value of there being no proportional bias."""
        from scipy.special import stdtr

        if self._line.slope_error == 0:
            return float(self.slope == 0)
        return float(2 * stdtr(self.n_subjects - 2, -abs(self.slope) / self._line.slope_error))

    @property
    def r(self) -> float:
        """Pearson's correlation between subjects; NaN with under three, or a constant side."""
        sides = self._means.estimated, self._means.measured
        if self.n_subjects < 3 or not all(_varies(side, side) for side in sides):
            return np.nan
        return float(np.corrcoef(*sides)[0, 1])

    def by_subject(self) -> Agreement:
        """Average each subject's pairs.

        Returns:
            An `Agreement` with one pair for each subject, whose limits describe a subject's mean.
        """
        estimated, measured, *_ = self._means
        return Agreement(name=self.name, unit=self.unit, estimated=estimated, measured=measured)

    def statistics(self) -> dict[str, float]:
        """Gather the statistics as one row of a table.

        Returns:
            `n_subjects`, `n`, `bias`, `ci_low`, `ci_high`, `sd`, `lower_limit`, `upper_limit`, `r`,
            `slope`, `slope_ci_low`, `slope_ci_high` and `slope_p`.
        """
        return {
            "n_subjects": self.n_subjects,
            "n": self.n,
            "bias": self.bias,
            **dict(zip(("ci_low", "ci_high"), self.bias_ci, strict=True)),
            "sd": self.sd,
            **dict(zip(("lower_limit", "upper_limit"), self.limits, strict=True)),
            "r": self.r,
            "slope": self.slope,
            **dict(zip(("slope_ci_low", "slope_ci_high"), self.slope_ci, strict=True)),
            "slope_p": self.slope_p,
        }

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the pairs.

        Returns:
            One row for each pair: any subject, both sides, their mean and their difference.
        """
        import pandas as pd

        columns = ["estimated", "measured", "mean", "difference"]
        owner = [] if self.subject is None else ["subject"]
        frame = pd.DataFrame({name: getattr(self, name) for name in owner + columns})
        frame.attrs["units"] = dict.fromkeys(columns, self.unit)
        return frame.rename_axis("pair")

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the Bland-Altman plot.

        Args:
            ax: Where to draw; new axes if None.

        Returns:
            The axes.
        """
        return plot_agreement(self, ax=ax)

    def _facts(self) -> dict[str, str]:
        whose = "" if self.subject is None else f" of {self.n_subjects} subjects"
        return {
            "Parameter": f"{self.name} ({self.unit})",
            "Pairs": f"{self.n}{whose}",
            "Bias": "{:.3g} (95% CI {:.3g} to {:.3g})".format(self.bias, *self.bias_ci),
            "95% limits": "{:.3g} to {:.3g}".format(*self.limits),
            "Proportional bias": f"slope {self.slope:.3g}, p = {self.slope_p:.2g}",
            "Correlation": f"{self.r:.3f}",
        }

    @property
    def _differences(self) -> Floats:
        return self._means.estimated - self._means.measured

    @cached_property
    def _means(self) -> _Means:
        known = np.isfinite(self.estimated) & np.isfinite(self.measured)
        estimated, measured = self.estimated[known], self.measured[known]
        if self.subject is None:
            return _Means(estimated, measured, np.ones(estimated.size, dtype=np.int64), 0.0)
        owner = np.unique(self.subject[known].astype(str), return_inverse=True)[1]
        pairs = np.bincount(owner)
        means = [np.bincount(owner, side) / pairs for side in (estimated, measured)]
        scatter = estimated - measured - (means[0] - means[1])[owner]
        within_variance = float(scatter @ scatter) / max(owner.size - pairs.size, 1)
        return _Means(means[0], means[1], pairs, within_variance)

    @cached_property
    def _line(self) -> _Line:
        levels, differences = (self._means.estimated + self._means.measured) / 2, self._differences
        if self.n_subjects < 3 or not _varies(levels, levels):
            return _Line()
        if not _varies(differences, levels):
            return _Line(0.0, self.bias, 0.0)
        from scipy.stats import linregress  # slow to import

        line = linregress(levels, differences)
        return _Line(float(line.slope), float(line.intercept), float(line.stderr))


def _varies(values: Floats, scale: Floats) -> bool:
    return bool(np.ptp(values) > _ROUNDING * np.abs(scale).max())


def t_interval(
    middle: _Values, error: _Values, freedom: float, level: float = _CONFIDENCE
) -> tuple[_Values, _Values]:
    """Student's two-sided confidence interval, from a standard error and its degrees of freedom."""
    from scipy.special import stdtrit

    reach = float(stdtrit(freedom, (1 + level) / 2)) * error
    return middle - reach, middle + reach


def plot_agreement(agreement: Agreement, *, ax: Axes | None = None) -> Axes:
    """Draw the Bland-Altman plot of one parameter, with its bias and limits of agreement.

    With subjects, each point is a subject's mean. A proportional bias is drawn where p < 0.05.

    Args:
        agreement: The pairs to draw.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    ax = given_or_new(ax)
    points = agreement.by_subject()
    ax.scatter(points.mean, points.difference, s=14, alpha=0.6, lw=0, color=SUBWAVE_COLOURS[0])
    ax.axhline(0, color=GREY, linewidth=0.5)
    if agreement.n > 1:
        lower, upper = agreement.limits
        ax.axhline(agreement.bias, color="black", label=f"Bias {agreement.bias:.3g}")
        ax.axhline(lower, color=ACCENT, ls="--", label=f"95% limits {lower:.3g} to {upper:.3g}")
        ax.axhline(upper, color=ACCENT, ls="--")
        if agreement.slope_p < _SIGNIFICANT:
            ends = np.array([points.mean.min(), points.mean.max()])
            trend = agreement.intercept + agreement.slope * ends
            ax.plot(ends, trend, color="black", ls=":", label=f"Slope {agreement.slope:.2g}")
        bottom, top = ax.get_ylim()
        ax.set_ylim(bottom, top + 0.3 * (top - bottom))  # room for the legend
        ax.legend(frameon=False, fontsize="small", loc="upper right")
    count = f"n = {points.n}" if agreement.subject is None else f"{points.n} subjects"
    ax.set_title(f"{agreement.name.replace('_', ' ').capitalize()} ({count})")
    ax.set_xlabel(f"Mean of estimated and measured ({agreement.unit})")
    ax.set_ylabel(f"Estimated \N{MINUS SIGN} measured ({agreement.unit})")
    return ax
