"""The figures, tables and text on a cohort's subwaves: a page of its own, or a study's section."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from decomposition.comparison import as_percent
from tfbank.analysis.agreement import FEWEST_SUBJECTS, SIGNIFICANCE
from tfbank.plots.style import axes, method_line
from tfbank.plots.subwave_plots import plot_average_subwaves, plot_subwave_agreement, shown_unit
from tfbank.registry import BASELINES, PPG, TEMPLATE
from tfbank.report.composing import Picture, Sheet, load_template, set_title
from tfbank.study.result import SIMULATED_NOTE
from tfbank.study.subwave_study import MOST_PAIRS, SubwaveStudy
from tfbank.study.wording import counted, in_prose
from tfbank.version import __version__

FIGURE_NAMES = ("average-subwaves", "subwave-agreement")
TABLE_NAMES = ("subwave_agreement", "subwaves_by_subject")
FEW_SUBJECTS = 10  # with fewer, the tests seldom find even a large difference


def subwave_sheets(study: SubwaveStudy) -> Iterator[tuple[str, Sheet]]:
    beats = [partial(plot_average_subwaves, study), partial(_baseline_beats, study)]
    yield FIGURE_NAMES[0], Sheet(beats, 2, 3.0)
    panels = [partial(_agreement, study, name) for name in study.verdicts]
    yield FIGURE_NAMES[1], Sheet(panels, 3, 2.15, 0.58, 0.4, legend_rows=3, legend_columns=1)


def subwave_tables(study: SubwaveStudy) -> dict[str, pd.DataFrame]:
    return dict(zip(TABLE_NAMES, (study.to_frame(), study.by_subject), strict=True))


def subwave_section(study: SubwaveStudy) -> dict[str, Any]:
    """What subwaves.html.jinja shows."""
    table, verdicts = study.to_frame(), study.verdicts
    judged = table[table["parameter"].isin(verdicts)]
    return {
        "study": study,
        "name": in_prose(study.method, study.legends),
        "fit": next(result.subwaves.fit for result in study.results if result.subwaves),
        "matched": as_percent(study.matched_share[study.method]),
        "shown": list(dict.fromkeys([study.method, TEMPLATE, PPG])),
        "cells": {(row["parameter"], row["method"]): row for row in table.to_dict("records")},
        "methods": [
            {
                "label": study.legends[method].label,
                "matched": as_percent(rows["matched_share"].iloc[0]),
                "r": rows["r"].dropna().median() if rows["r"].notna().any() else float("nan"),
                "wins": None
                if method in BASELINES
                else (rows["beats_ppg"] & rows["beats_template"]).sum(),
            }
            for method, rows in judged.groupby("method", sort=False)
        ],
        "testable": judged["subjects"].max() >= FEWEST_SUBJECTS,
        "few": judged["subjects"].max() < FEW_SUBJECTS,
        "shown_unit": shown_unit,
        "alpha": SIGNIFICANCE,
    }


def render_subwave_page(study: SubwaveStudy, pictures: dict[str, Picture], notes: list[str]) -> str:
    """The whole report, with its images inside it."""
    return load_template("subwave_page.html.jinja", counted=counted).render(
        subwaves=subwave_section(study),
        pictures=pictures,
        notes=notes,
        simulated_note=SIMULATED_NOTE,
        most_pairs=MOST_PAIRS,
        version=__version__,
    )


def _baseline_beats(study: SubwaveStudy, *, ax: Axes) -> Axes:
    ax = axes(ax)
    ax.plot(study.average_beat()["beat"], color="black", linewidth=1.8, label="Measured")
    for method in BASELINES:
        ax.plot(study.average_beat(method)["beat"], **method_line(study.legends[method]))
    ax.set(xlabel="Time from the trough (s)", ylabel="Height (pulse heights)")
    ax.margins(x=0)
    ax.legend(frameon=False, fontsize="small")
    return set_title(ax, "The baselines, on the same beats")


def _agreement(study: SubwaveStudy, parameter: str, *, ax: Axes) -> Axes:
    """With the verdict on a line of its own, since a panel is narrow."""
    plot_subwave_agreement(study, parameter=parameter, ax=ax)
    return set_title(ax, ax.get_title("left").replace(": ", "\n"))
