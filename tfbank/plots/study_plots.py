"""Plots of a study's scores and fits."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from tfbank.errors import TfbankError, check_choice
from tfbank.plots.style import MINUS, axes, method_label
from tfbank.registry import BLUE, GREY
from tfbank.study.result import MEASURE_LABELS, Study, evidence_of

ORDER_LABELS = {
    "aic": "AIC",
    "fpe": "FPE",
    "mdl": "MDL",
    "loss": "Loss (share of power)",
    "spread": "SD of loss (% of its mean)",
    "held_out_fit": "Held-out fit (%)",
}
GOLDEN = 0.618  # steps of this size spread points evenly, however many there are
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
    jitter = 0.5 * ((0.5 + GOLDEN * np.arange(len(values))) % 1 - 0.5)
    ax = axes(ax)
    for row, method in enumerate(study.methods):
        colour = evidence_of(study).legends[method].colour
        ax.scatter(values[method], row + jitter, s=12, alpha=0.55, linewidth=0, color=colour)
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
