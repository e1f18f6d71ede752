"""Pictures of results. Each function draws on the axes given, or on new ones, and returns them."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from decomposition.agreement import Agreement
from decomposition.base import Floats
from decomposition.beats import baseline_samples, rows_of
from decomposition.comparison import Comparison
from decomposition.ranking import Ranking
from decomposition.result import Decomposition

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
_SUBWAVE_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9")
_ACCENT, _GREY, _PALE = "#D55E00", "#777777", "#BBBBBB"
_SIGNIFICANT = 0.05
_MEASURE_LABELS = {
    "mae": "Mean absolute error (%)",
    "max_residual": "Largest residual (%)",
    "nrmse": "NRMSE (%)",
    "evaluations": "Evaluations",
}


def plot_beat(result: Decomposition, beat: int = 0, *, ax: Axes | None = None) -> Axes:
    """Draw one beat above its baseline, with its fit, subwaves and residual.

    Args:
        result: A decomposition.
        beat: Which beat, counting from 0.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    times, samples, fitted = _above_baseline(result, beat)
    ax = _axes(ax)
    ax.plot(times, samples, color="black", linewidth=2, label="Beat")
    ax.plot(times, fitted, color=_ACCENT, linestyle="--", label=f"Fit, MAE {result.mae[beat]:.1f}%")
    _draw_subwaves(ax, result, beat, times, linestyle="-", labelled=True)
    ax.plot(times, samples - fitted, color=_GREY, linestyle=":", label="Residual")
    return _label_beat_axes(ax, result)


def plot_pair(comparison: Comparison, pair: int = 0, *, ax: Axes | None = None) -> Axes:
    """Draw a measured beat and its subwaves in solid lines, and the estimated ones in dashes.

    Args:
        comparison: The result of `compare`.
        pair: Which pair, counting from 0.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    sides = [("Estimated", comparison.estimated, "--"), ("Measured", comparison.measured, "-")]
    beats = [_above_baseline(side, pair) for _, side, _ in sides]
    ax = _axes(ax)
    for (label, side, linestyle), (times, samples, _) in zip(sides, beats, strict=True):
        ax.plot(times, samples, color="black", linewidth=2, linestyle=linestyle, label=label)
        _draw_subwaves(ax, side, pair, times, linestyle=linestyle, labelled=label == "Measured")
    return _label_beat_axes(ax, comparison.measured)


def plot_agreement(agreement: Agreement, *, ax: Axes | None = None) -> Axes:
    """Draw the Bland-Altman plot of one parameter, with its bias and limits of agreement.

    With subjects, each point is a subject's mean. A proportional bias is drawn where p < 0.05.

    Args:
        agreement: The pairs to draw.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    ax = _axes(ax)
    points = agreement.by_subject()
    ax.scatter(points.mean, points.difference, s=14, alpha=0.6, lw=0, color=_SUBWAVE_COLOURS[0])
    ax.axhline(0, color=_GREY, linewidth=0.5)
    if agreement.n > 1:
        lower, upper = agreement.limits
        ax.axhline(agreement.bias, color="black", label=f"Bias {agreement.bias:.3g}")
        ax.axhline(lower, color=_ACCENT, ls="--", label=f"95% limits {lower:.3g} to {upper:.3g}")
        ax.axhline(upper, color=_ACCENT, ls="--")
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


def plot_ranking(ranking: Ranking, measure: str = "mae", *, ax: Axes | None = None) -> Axes:
    """Draw a point for each model and subject, and each model's mean and SD."""
    means = ranking.by_subject(measure)
    rows = np.arange(means.shape[1])
    ax = _axes(ax)
    ax.scatter(
        means,
        rows + np.linspace(-0.2, 0.2, len(means))[:, None],
        s=10,
        alpha=0.6,
        lw=0,
        color=_SUBWAVE_COLOURS[0],
        label="A subject",
    )
    ax.errorbar(means.mean(), rows, xerr=means.std(), fmt="o", color="black", label="Mean ± SD")
    ax.set_yticks(rows, means.columns)
    ax.set_ylim(rows[-1] + 0.5, -1)
    ax.set_xlabel(_MEASURE_LABELS.get(measure, f"Share of beats: {measure.replace('_', ' ')}"))
    ax.legend(frameon=False, fontsize="small", loc="upper right", ncols=2)
    return ax


def subwave_colour(index: int) -> str:
    """The first five subwaves have a colour each, and any more are grey."""
    return _SUBWAVE_COLOURS[index] if index < len(_SUBWAVE_COLOURS) else _PALE


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def _above_baseline(result: Decomposition, beat: int) -> tuple[Floats, Floats, Floats]:
    if not -len(result) <= beat < len(result):
        raise IndexError(f"There is no beat {beat} among {len(result)}. Beats count from 0.")
    if result.reasons[beat] is not None:
        raise ValueError(f"Beat {beat} was not fitted ({result.reasons[beat]}). Plot another.")
    samples = rows_of(result.beats)[beat]
    baseline = baseline_samples(result.baseline[beat], samples.size)
    times = np.linspace(0, float(result.duration[beat]), samples.size)
    return times, samples - baseline, np.nansum(result.subwaves(beat), axis=0)


def _draw_subwaves(
    ax: Axes, result: Decomposition, beat: int, times: Floats, *, linestyle: str, labelled: bool
) -> None:
    for number, curve in enumerate(result.subwaves(beat)):
        if np.isfinite(curve).all():
            colour = subwave_colour(number)
            label = f"Subwave {number + 1}" if labelled and colour != _PALE else None
            ax.plot(times, curve, color=colour, linestyle=linestyle, label=label)


def _label_beat_axes(ax: Axes, result: Decomposition) -> Axes:
    ax.set_xlabel("Time (s)" if result.time_unit == "s" else "Time (fraction of the beat)")
    ax.set_ylabel(f"Height above baseline ({result.unit})")
    ax.legend(frameon=False, fontsize="small", loc="upper right")
    return ax
