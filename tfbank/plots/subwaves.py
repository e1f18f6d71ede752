"""The figures of `tfbank decompose`."""

import numpy as np
from matplotlib.axes import Axes

from decomposition import Comparison, Decomposition
from decomposition.plots import subwave_colour
from tfbank.arrays import Floats
from tfbank.plots.figures import mark_simulated, paper_figure, save
from tfbank.plots.style import axes
from tfbank.writing import PathLike

HEIGHT_IN = 4.2
MOST_VECTOR_POINTS = 2000  # more would make a PDF slow to open


def save_decomposition(
    result: Decomposition, start_s: Floats | None, path: PathLike, *, simulated: bool
) -> None:
    """A typical beat, beside the heights and times of every beat's subwaves."""
    places = np.arange(1, len(result) + 1) if start_s is None else start_s
    place, many = places[result.typical], len(places) > MOST_VECTOR_POINTS
    with paper_figure(HEIGHT_IN) as figure:
        panels = figure.subplot_mosaic([["beat", "height"], ["beat", "time"]])
        result.plot(ax=axes(panels["beat"]))
        where = f"row {place}" if start_s is None else f"at {place:.1f} s"
        _title(panels["beat"], f"The beat with the median error ({where})")
        for name, label in (
            ("height", f"Height ({result.unit})"),
            ("time", f"Time of the peak ({result.time_unit})"),
        ):
            ax = axes(panels[name])
            for index, values in enumerate(getattr(result, name).T):
                colour = subwave_colour(index)
                ax.plot(places, values, ".", ms=1 if many else 3, color=colour, rasterized=many)
            ax.set_ylabel(label)
        _title(panels["height"], f"All {result.ok.sum()} fitted beats")
        panels["time"].set_xlabel("Row" if start_s is None else "Time in the recording (s)")
        figure.align_ylabels()
        if simulated:
            mark_simulated(figure)
        save(figure, path)


def save_comparison(comparison: Comparison, path: PathLike, *, simulated: bool) -> None:
    """A typical pair of beats, beside Bland-Altman plots of two parameters."""
    agreement = comparison.agreement
    names = ("reflection_index_2", "delay_2") if "delay_2" in agreement else ("height_1", "time_1")
    with paper_figure(HEIGHT_IN + 1) as figure:
        panels = figure.subplot_mosaic([["pair", name] for name in names])
        _title(comparison.plot(ax=axes(panels["pair"])), "The pair with the median difference")
        for name in names:
            ax = agreement[name].plot(ax=axes(panels[name]))
            _title(ax, ax.get_title())
        if simulated:
            mark_simulated(figure)
        save(figure, path)


def _title(ax: Axes, text: str) -> None:
    ax.set_title("")
    ax.set_title(text, loc="left", fontsize="medium")
