"""Plots of a cohort's indices, with a point for each subject."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes

from decomposition import Agreement
from tfbank.analysis.indices import INDICES
from tfbank.plots.style import axes, draw_equality, jitter
from tfbank.registry import BLUE, GREEN, GREY

KINDS = {"pressure": ("Measured", "black"), "estimate": ("Estimated", BLUE), "ppg": ("PPG", GREEN)}


def draw_distribution(tables: Mapping[str, pd.DataFrame], name: str, *, ax: Axes) -> Axes:
    """One index for each kind of signal, with its median and quartiles."""
    axes(ax).spines["left"].set_visible(False)
    for row, (kind, table) in enumerate(tables.items()):
        if len(values := table[name].dropna()):
            low, middle, high = values.quantile([0.25, 0.5, 0.75])
            ax.barh(row, high - low, 0.7, low, color=(GREY, 0.2))
            ax.vlines(middle, row - 0.35, row + 0.35, "black", linewidth=1.2)
            heights = row + jitter(len(values))
            ax.scatter(values, heights, s=12, alpha=0.6, linewidth=0, color=KINDS[kind][1])
    ax.use_sticky_edges = False
    ax.margins(x=0.1)
    ax.locator_params(axis="x", nbins=4, steps=[1, 2, 5, 10])
    ax.set_yticks(range(len(tables)), [KINDS[kind][0] for kind in tables])
    ax.tick_params(axis="y", length=0, labelsize="small")
    ax.set(ylim=(len(tables) - 0.5, -0.5), xlabel=_with_unit(name))
    return ax


def draw_beside_measured(agreement: Agreement, *, ax: Axes) -> Axes:
    """Estimated against measured, on equal scales with the line of equality."""
    points = agreement.by_subject()
    axes(ax).scatter(points.measured, points.estimated, s=14, alpha=0.7, linewidth=0, color=BLUE)
    draw_equality(ax)
    ax.set(xlabel="Measured", ylabel="Estimated")
    ax.set_title(_with_unit(agreement.name), loc="right", fontsize="medium")
    return ax


def _with_unit(name: str) -> str:
    index = INDICES[name]
    return index.label if index.unit == "ratio" else f"{index.label} ({index.unit})"
