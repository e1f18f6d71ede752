"""The report's figures."""

from collections.abc import Callable, Iterator
from functools import partial
from math import ceil

from matplotlib.figure import Figure

from tfbank import plots
from tfbank.bank.bank import Bank
from tfbank.plots.figures import (
    draw_functions,
    function_rows,
    legend_below,
    mark_simulated,
    paper_figure,
    render,
)
from tfbank.plots.studies import RANKS, featured_methods
from tfbank.study.conclusion import MAIN_PARAMETERS
from tfbank.study.methods import LABELS, METHODS
from tfbank.study.result import Study, evidence_of
from tfbank.study.scoring import optional

FORMATS = ("png", "pdf")
NAMES = (
    *("scores", "overlays", "clusters", "orders", "convergence", "residuals"),
    *("functions", "functions-scheduled", *(f"subwaves-{method}" for method in METHODS)),
)

Drawing = Callable[[Figure], None]


def plan(study: Study) -> Iterator[tuple[str, float, Drawing]]:
    """The name, height in inches and drawing of each figure that this study can give."""
    evidence = evidence_of(study)
    banks = study.banks[evidence.shown_fold]
    ranks = {1: ("median",), 2: ("best", "worst")}.get(len(study.by_subject), RANKS)
    yield "scores", 3.0, partial(_scores, study)
    yield "overlays", 0.2 + 1.9 * len(ranks), partial(_overlays, study, ranks)
    if any(record.subwaves for record in evidence.scored):
        for method in featured_methods(study):
            yield f"subwaves-{method}", 6.0, partial(_subwaves, study, method)
    clustered = banks[clustered_method(study)]
    yield "clusters", 2.4 * ceil(len(clustered.centres) / 3), partial(_clusters, study, clustered)
    if evidence.sweep:
        yield "orders", 4.2, partial(_orders, study)
    if searched := {m: bank for m, bank in banks.items() if m in ("pso", "gradient", "scheduled")}:
        yield "convergence", 3.0, partial(_convergence, searched)
    plain = [m for m in banks if m in ("arx", "pso", "gradient")] or list({"pooled"} & set(banks))
    for name, methods in (
        ("functions", plain),
        ("functions-scheduled", {"scheduled"} & set(banks)),
    ):
        if rows := [row for m in methods for row in function_rows(banks[m], LABELS[m])]:
            yield name, 0.3 + 2.2 * len(rows), partial(draw_functions, rows=rows)
    yield "residuals", 2.9, partial(_residuals, study)


def clustered_method(study: Study) -> str:
    """The plain banks of a fold share their clusters."""
    return next(m for m in ("pso", "arx", "gradient", "scheduled", "pooled") if m in study.methods)


def images(
    name: str, height_in: float, draw: Drawing, *, simulated: bool, notes: list[str]
) -> dict[str, bytes] | None:
    """One figure in every format; None, with a note, if it cannot be drawn."""

    def draw_and_render() -> dict[str, bytes]:
        with paper_figure(height_in) as figure:
            draw(figure)
            if simulated:
                mark_simulated(figure)
            return {image_format: render(figure, image_format) for image_format in FORMATS}

    return optional(f"The figure {name!r}", draw_and_render, notes)


def _scores(study: Study, figure: Figure) -> None:
    if len(study.by_subject) == 1:
        plots.plot_scores(study, ax=figure.subplots())
        return
    left, right = figure.subplots(1, 2, width_ratios=[3, 2])
    plots.plot_scores(study, ax=left)
    plots.plot_differences(study, ax=right)


def _overlays(study: Study, ranks: tuple[str, ...], figure: Figure) -> None:
    for rank, ax in zip(ranks, figure.subplots(len(ranks), squeeze=False).flat, strict=True):
        plots.plot_overlay(study, rank=rank, ax=ax)


def _subwaves(study: Study, method: str, figure: Figure) -> None:
    grid = figure.subplots(3, 3)
    for parameter, ax in zip(MAIN_PARAMETERS, grid.flat, strict=True):
        plots.plot_subwaves(study, parameter=parameter, method=method, ax=ax)
        ax.locator_params(axis="x", nbins=4)
    legend_below(figure, figure.axes, LABELS[method])


def _clusters(study: Study, bank: Bank, figure: Figure) -> None:
    count, beats = len(bank.centres), evidence_of(study).training_beats
    grid = figure.subplots(ceil(count / 3), min(count, 3), squeeze=False, sharey=True)
    for number, ax in enumerate(grid.flat, 1):
        if number > count:
            ax.remove()
        else:
            plots.plot_centres(bank, cluster=number, beats=beats, ax=ax)
            ax.set_title(f"Cluster {number}", loc="left", fontsize="medium")


def _orders(study: Study, figure: Figure) -> None:
    repeated = study.orders["run"].max() > 1
    quantities = ("aic", "fpe", "mdl", "loss", "spread" if repeated else None, "held_out_fit")
    for quantity, ax in zip(quantities, figure.subplots(2, 3).flat, strict=True):
        if quantity is None:
            ax.remove()
        else:
            plots.plot_orders(study, quantity=quantity, ax=ax)


def _convergence(banks: dict[str, Bank], figure: Figure) -> None:
    grid = figure.subplots(1, len(banks), squeeze=False, sharey=True)
    for (method, bank), ax in zip(banks.items(), grid.flat, strict=True):
        plots.plot_convergence(bank, ax=ax).set_title(LABELS[method], loc="left", fontsize="medium")
        ax.label_outer()
    legend_below(figure, figure.axes)


def _residuals(study: Study, figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    plots.plot_residuals(study, ax=left)
    plots.plot_residuals(study, against="ppg", ax=right)
    legend_below(figure, figure.axes)
