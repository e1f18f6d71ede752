"""Plots of a study's scores and fits."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tfbank.errors import TfbankError, check_choice
from tfbank.plots.style import (
    MINUS,
    as_label,
    axes,
    draw_equality,
    jitter,
    legend_above,
    method_label,
)
from tfbank.registry import BLUE, GREY, RED
from tfbank.study.contrasts import deciding_subject
from tfbank.study.result import MEASURE_LABELS, Study, evidence_of

ORDER_LABELS = {
    "aic": "AIC",
    "fpe": "FPE",
    "mdl": "MDL",
    "loss": "Loss (share of power)",
    "spread": "SD of loss (% of its mean)",
    "held_out_fit": "Held-out fit (%)",
}
LABEL_WIDTH = 20  # characters


def plot_scores(study: Study, *, measure: str = "fit", ax: Axes | None = None) -> Axes:
    """Draw each subject's score by method, with the mean and its 95% interval.

    Args:
        study: What `compare` or `score_recordings` returned.
        measure: "fit", "r", "shape_error_mmhg" or "calibrated_error_mmhg".
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    check_choice("measure", measure, MEASURE_LABELS)
    values, summary = study.by_subject[measure], study.summary.set_index(["measure", "method"])
    offsets = jitter(len(values))
    ax = axes(ax)
    for row, method in enumerate(study.methods):
        colour = evidence_of(study).legends[method].colour
        ax.scatter(values[method], row + offsets, s=12, alpha=0.55, linewidth=0, color=colour)
        _interval(ax, row, *summary.loc[(measure, method), ["mean", "ci_low", "ci_high"]])
    _label_rows(ax, [_short(study, method) for method in study.methods])
    ax.set_xlabel(MEASURE_LABELS[measure])
    return ax


def plot_differences(study: Study, *, ax: Axes | None = None) -> Axes:
    """Draw the contrasts in fit: the primary one in colour, the others with corrected intervals.

    Args:
        study: A study of at least two subjects.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    tests = list(study.contrasts.query("measure == 'fit'").itertuples())
    if not tests:
        raise TfbankError("One subject allows no paired test. Use plot_scores.")
    ax = axes(ax, (6.4, max(4.0, 0.4 * len(tests))))
    ax.axvline(0, color=GREY, linewidth=0.7)
    for row, test in enumerate(tests):
        colour = BLUE if test.role == "primary" else "black"
        _interval(ax, row, test.difference, test.ci_low, test.ci_high, colour)
    _label_rows(
        ax, [f"{_short(study, t.method)}\n{MINUS} {_short(study, t.versus)}" for t in tests]
    )
    ax.tick_params(axis="y", labelsize="small")
    ax.set_xlabel("Difference in fit (points)")
    return ax


def draw_subject_differences(study: Study, *, ax: Axes) -> Axes:
    """The primary contrast in each subject, in order, with the mean and its interval."""
    method, versus = study.primary
    fits, test = study.by_subject["fit"].dropna(), study.contrasts.iloc[0]
    changes = (fits[method] - fits[versus]).sort_values()
    ranks = np.arange(1, len(changes) + 1)
    axes(ax).axhspan(test["ci_low"], test["ci_high"], fc=(GREY, 0.2), label="95% CI of the mean")
    ax.axhline(test["difference"], color="black", linewidth=1, linestyle="--", label="Mean")
    ax.axhline(0, color=GREY, linewidth=0.7)
    ax.vlines(ranks, 0, changes, BLUE, linewidth=0.7)
    ax.scatter(ranks, changes, s=16, linewidth=0, color=BLUE, zorder=3)
    if (decider := deciding_subject(changes)) is not None:
        point = ranks[changes.index == decider.subject][0], changes[decider.subject]
        side = 1 if point[0] == 1 else -1
        ax.scatter(*point, s=24, linewidth=0, color=RED, zorder=4)
        ax.annotate(
            as_label(str(decider.subject)),
            point,
            (6 * side, 0),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            va="center",
            color=RED,
            parse_math=False,
        )
    ax.margins(y=0.08)
    ax.set(xticks=[], xlabel="Subjects, in order of their difference")
    ax.set_ylabel("Difference in fit (points)")
    legend_above(ax)
    return ax


def draw_paired_fits(study: Study, *, ax: Axes) -> Axes:
    """Each subject's fit by the first primary method against that by the second."""
    method, versus = study.primary
    fits = study.by_subject["fit"].dropna()
    decider = deciding_subject(fits[method] - fits[versus])
    colours = [RED if decider and name == decider.subject else BLUE for name in fits.index]
    axes(ax).scatter(fits[versus], fits[method], s=16, linewidth=0, c=colours)
    draw_equality(ax)
    legends = evidence_of(study).legends
    ax.set(xlabel=method_label(legends[versus]), ylabel=method_label(legends[method]))
    ax.set_title("Fit (%)", loc="left", fontsize="medium")
    return ax


def plot_orders(study: Study, *, quantity: str = "aic", ax: Axes | None = None) -> Axes:
    """Draw the PSO bank by order.

    Args:
        study: A study that ran "pso" with `swarm_runs` above 0.
        quantity: "aic", "fpe", "mdl" or "loss", for every swarm run and their mean; "spread", for
            how much the runs' losses differ; or "held_out_fit", for the first run's fit.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    check_choice("quantity", quantity, ORDER_LABELS)
    table = study.orders
    if table.empty:
        raise TfbankError('This study has no fits by order. Give it "pso" and swarm_runs above 0.')
    column = "loss" if quantity == "spread" else quantity
    runs = table.pivot(index="order", columns="run", values=column).loc[table["order"].unique()]
    line = 100 * runs.std(axis=1) / runs.mean(axis=1) if quantity == "spread" else runs.mean(axis=1)
    ax = axes(ax)
    ax.plot(line.index, line, color=BLUE, marker=".")
    if quantity not in ("spread", "held_out_fit"):
        ax.plot(runs.index, runs, "_", color="black", markersize=7, markeredgewidth=0.7)
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    equal = runs.index.dtype.kind == "i"
    ax.set(xlabel="Order (na = nb)" if equal else "Order (na,nb)", ylabel=ORDER_LABELS[quantity])
    return ax


def _interval(
    ax: Axes, row: int, middle: float, low: float, high: float, colour: str = "black"
) -> None:
    ax.plot([low, high], [row, row], color=colour, linewidth=1.5, marker="|", markersize=7)
    ax.plot(middle, row, "o", color=colour, markersize=4)


def _short(study: Study, method: str) -> str:
    return textwrap.fill(method_label(evidence_of(study).legends[method]), LABEL_WIDTH)


def _label_rows(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), labels)
    ax.set_ylim(len(labels) - 0.5, -0.5)
