"""Plots of a cohort's estimated and measured subwaves."""

from collections.abc import Iterable

from matplotlib.axes import Axes

from decomposition.comparison import as_percent
from decomposition.drawing import SUBWAVE_COLOURS, subwave_colour
from tfbank.errors import check_choice, check_type
from tfbank.plots.style import axes, method_label
from tfbank.registry import GREY, PPG, TEMPLATE
from tfbank.study.subwave_study import SubwaveStudy

_WANTED = "what tfbank.compare_subwaves returned, or a study's subwave_study"


def plot_average_subwaves(
    study: SubwaveStudy, *, method: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the average measured beat and its subwaves in solid lines, and an estimate's in dashes.

    Args:
        study: What `compare_subwaves` returned, or a study's `subwave_study`.
        method: Whose estimate to draw; by default that of the method that is judged.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    check_type("study", study, SubwaveStudy, _WANTED)
    method = study.method if method is None else method
    sides = ("Measured", study.average_beat(), "-"), ("Estimated", study.average_beat(method), "--")
    ax = axes(ax)
    for side, curves, dashes in sides:
        ax.plot(curves["beat"], color="black", linewidth=1.8, linestyle=dashes, label=side)
    for side, curves, dashes in sides:
        for index, name in enumerate(curves.columns[1:]):
            named = side == "Measured" and index < len(SUBWAVE_COLOURS)
            label = f"Subwave {index + 1}" if named else None
            ax.plot(
                curves[name], color=subwave_colour(index), linestyle=dashes, lw=1.3, label=label
            )
    matched = as_percent(study.matched_share[method])
    title = f"{method_label(study.legends[method])}: {matched} matched"
    ax.set_title(title, loc="left", fontsize="medium")
    ax.set(xlabel="Time from the trough (s)", ylabel="Height (pulse heights)")
    ax.margins(x=0)
    ax.legend(frameon=False, fontsize="small")
    return ax


def shown_unit(unit: str) -> tuple[int, str]:
    """A reader's unit for a parameter, and the factor that leads to it."""
    return (1000, "ms") if unit == "s" else (1, unit.replace("normalised", "pulse heights"))


def plot_subwave_agreement(
    study: SubwaveStudy,
    *,
    parameter: str = "height_2",
    methods: Iterable[str] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw each subject's estimated against measured mean, with the line on which they agree.

    Args:
        study: What `compare_subwaves` returned, or a study's `subwave_study`.
        parameter: One of `study.to_frame()["parameter"]`.
        methods: Which to draw; by default the two baselines and the method that is judged.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    check_type("study", study, SubwaveStudy, _WANTED)
    check_choice("parameter", parameter, dict.fromkeys(name for name, _ in study.agreement))
    methods = dict.fromkeys((PPG, TEMPLATE, study.method) if methods is None else methods)
    for method in methods:
        check_choice("A method", method, study.legends)
    scale, unit = shown_unit(study.agreement[parameter, study.method].unit)
    ax = axes(ax)
    for method in methods:
        means, legend = study.agreement[parameter, method].by_subject(), study.legends[method]
        label = f"{method_label(legend)}, {as_percent(study.matched_share[method])} matched"
        marker = {PPG: "x", TEMPLATE: "+"}.get(method, "o")
        x, y, edge = scale * means.measured, scale * means.estimated, 0 if marker == "o" else 0.8
        ax.scatter(x, y, 12, legend.colour, marker=marker, linewidths=edge, alpha=0.85, label=label)
    middle = sum(ax.get_xlim()) / 2
    ax.axline((middle, middle), slope=1, color=GREY, linewidth=0.6, zorder=0)
    title = parameter.replace("_", " ").capitalize()
    if verdict := study.verdicts.get(parameter):
        title += f": {verdict}"
    ax.set_title(title, loc="left", fontsize="medium")
    ax.set(xlabel=f"Measured ({unit})", ylabel="Estimated")
    ax.locator_params(nbins=4)
    ax.legend(fontsize="small")  # framed, or its markers would pass for subjects
    return ax
