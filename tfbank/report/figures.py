"""The figure that each command draws with `--plot`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from decomposition import Comparison, Decomposition
from decomposition.drawing import subwave_colour
from tfbank.arrays import Floats
from tfbank.bank.bank import Bank, is_scheduled
from tfbank.estimation.waveform import Estimate
from tfbank.identification.identified import Identification
from tfbank.identification.validation import Validation
from tfbank.plots.bank_plots import plot_bode, plot_centres, plot_poles
from tfbank.plots.recording_plots import (
    draw_expected_fit,
    draw_ppg,
    plot_delay,
    plot_estimate,
    plot_inspection,
)
from tfbank.plots.style import axes
from tfbank.plots.system_plots import (
    DETAIL_SAMPLES,
    plot_coherence,
    plot_correlation,
    plot_criterion,
    plot_response,
    plot_simulation,
)
from tfbank.recording import Recording
from tfbank.report.composing import Panel, figure_file, set_title, share_legend, titled
from tfbank.signals.flags import BeatTable
from tfbank.signals.inspection import Inspection
from tfbank.writing import PathLike

Strip: TypeAlias = tuple[float, Callable[..., object]]  # its height in inches, and what draws it
LABELS_IN = 0.7
DETAIL_S = 10.0
DETAIL_STEP_S = 0.5
TIME_LABELS = ("Time (s)", f"Time (s), {DETAIL_S:g} s in detail")

HEIGHT_IN = 4.2
MOST_VECTOR_POINTS = 2000  # more would make a PDF slow to open


def function_rows(bank: Bank, title: str) -> list[tuple[str, Bank, int | None]]:
    """A scheduled bank needs a row for each cluster."""
    if not is_scheduled(bank):
        return [(title, bank, None)]
    return [(f"{title}, cluster {n}", bank, n) for n in range(1, len(bank.centres) + 1)]


def function_panels(title: str, bank: Bank, cluster: int | None) -> list[Panel]:
    """Gain, phase and the z-plane, for one of `function_rows`."""
    bode = partial(plot_bode, bank, cluster=cluster)
    poles = partial(plot_poles, bank, cluster=cluster)
    return [titled(title, bode), titled(title, bode, part="phase"), titled(title, poles)]


def save_bank(bank: Bank, path: PathLike) -> None:
    """The centres above the functions."""
    rows = function_rows(bank, "Functions")
    heights = [2.4, 0.3 + 2.2 * len(rows)]
    with figure_file(path, sum(heights)) as figure:
        grid = figure.add_gridspec(2, height_ratios=heights)
        top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        set_title(plot_centres(bank, ax=top.subplots()), "Centres")
        cells = bottom.subplots(len(rows), 3, squeeze=False, sharey="col")
        for row, own in zip(rows, cells, strict=True):
            for panel, ax in zip(function_panels(*row), own, strict=True):
                panel(ax=ax)
        share_legend(bottom, cells[:, :2].ravel().tolist(), 8, spacing=1.2)


def save_estimate(estimate: Estimate, recording: Recording, path: PathLike) -> None:
    """The PPG above its estimate and any measured pressure, and the fit to expect."""
    pressure = partial(
        plot_estimate, estimate, measured=recording if recording.pressure is not None else None
    )
    panels: list[Strip] = [(0.7, partial(draw_ppg, estimate, recording.ppg)), (1.5, pressure)]
    expected: list[Strip] = [(0.7, partial(draw_expected_fit, estimate))]
    whole = panels if estimate.mean_expected_fit is None else panels + expected
    _save_with_detail(whole, panels, recording, estimate.beats, path)


def save_inspection(inspection: Inspection, path: PathLike) -> None:
    """The channels with their rejected beats, and the delay between them."""
    panels: list[Strip] = [(3.0, partial(plot_inspection, inspection))]
    whole = list(panels)
    if (delay := inspection.delay) is not None:
        whole.append((1.0, lambda ax, **_: plot_delay(delay, ax=ax).set_ylabel("Delay (s)")))
    _save_with_detail(whole, panels, inspection.recording, inspection.beats, path)


def _save_with_detail(
    whole: list[Strip], detail: list[Strip], recording: Recording, beats: BeatTable, path: PathLike
) -> None:
    """All of a recording, and if its beats are then too small to see, a usable part below."""
    views = [(whole, 0.0, recording.duration_s)]
    if recording.duration_s > 2 * DETAIL_S:
        start_s = detail_start_s(beats, recording.duration_s)
        views.append((detail, start_s, start_s + DETAIL_S))
    heights = [height for panels, *_ in views for height, _ in panels]
    with figure_file(
        path, sum(heights) + LABELS_IN * len(views), simulated=recording.simulated
    ) as figure:
        rows = iter(figure.subplots(len(heights), height_ratios=heights, squeeze=False).ravel())
        for (panels, start_s, stop_s), label in zip(views, TIME_LABELS, strict=False):
            for (_, draw), ax in zip(panels, rows, strict=False):
                draw(start_s=start_s, stop_s=stop_s, ax=ax)
                ax.set(xlabel="", xlim=(start_s, stop_s))
                ax.tick_params(labelbottom=False)
            ax.tick_params(labelbottom=True)
            ax.set_xlabel(label)
        figure.align_ylabels()


def detail_start_s(beats: BeatTable, duration_s: float) -> float:
    """The start of the stretch that usable beats cover best, and then its surroundings too."""
    starts_s = np.arange(0, duration_s - DETAIL_S, DETAIL_STEP_S)
    if len(beats):
        edges_s = np.column_stack([beats.start_s, beats.stop_s]).ravel()
        usable = np.column_stack([beats.usable, np.zeros(len(beats))]).ravel()
        covered_s = np.append(0, np.cumsum(np.diff(edges_s) * usable[:-1]))
        for margin_s in (0, DETAIL_S):
            ends_s = starts_s + np.array([[-margin_s], [DETAIL_S + margin_s]])
            (cover_s,) = np.diff(np.interp(ends_s, edges_s, covered_s), axis=0)
            starts_s = starts_s[np.isclose(cover_s, cover_s.max())]
    return float(starts_s[np.abs(starts_s - (duration_s - DETAIL_S) / 2).argmin()])


def save_decomposition(
    result: Decomposition, start_s: Floats | None, path: PathLike, *, simulated: bool
) -> None:
    """A typical beat, beside the heights and times of every beat's subwaves."""
    places = np.arange(1, len(result) + 1) if start_s is None else start_s
    place, many = places[result.typical], len(places) > MOST_VECTOR_POINTS
    with figure_file(path, HEIGHT_IN, simulated=simulated) as figure:
        panels = figure.subplot_mosaic([["beat", "height"], ["beat", "time"]])
        result.plot(ax=axes(panels["beat"]))
        where = f"row {place}" if start_s is None else f"at {place:.1f} s"
        set_title(panels["beat"], f"The beat with the median error ({where})")
        for name, label in (
            ("height", f"Height ({result.unit})"),
            ("time", f"Time of the peak ({result.time_unit})"),
        ):
            ax = axes(panels[name])
            for index, values in enumerate(getattr(result, name).T):
                colour = subwave_colour(index)
                ax.plot(places, values, ".", ms=1 if many else 3, color=colour, rasterized=many)
            ax.set_ylabel(label)
        set_title(panels["height"], f"All {result.ok.sum()} fitted beats")
        panels["time"].set_xlabel("Row" if start_s is None else "Time in the recording (s)")
        figure.align_ylabels()


def save_comparison(comparison: Comparison, path: PathLike, *, simulated: bool) -> None:
    """A typical pair of beats, beside Bland-Altman plots of two parameters."""
    agreement = comparison.agreement
    names = ("reflection_index_2", "delay_2") if "delay_2" in agreement else ("height_1", "time_1")
    with figure_file(path, HEIGHT_IN + 1, simulated=simulated) as figure:
        panels = figure.subplot_mosaic([["pair", name] for name in names])
        set_title(comparison.plot(ax=axes(panels["pair"])), "The pair with the median difference")
        for name in names:
            ax = agreement[name].plot(ax=axes(panels[name]))
            set_title(ax, ax.get_title()).locator_params(axis="x", nbins=4)


def save_identification(found: Identification, validation: Validation, path: PathLike) -> None:
    """One page: a stretch of the simulation, the responses, and the residual tests."""
    with figure_file(path, 9.4) as figure:
        grid = figure.add_gridspec(4, 3)
        gain, phase, coherence, step, residual, cross, poles = (
            figure.add_subplot(grid[cell]) for cell in range(3, 10)
        )
        top, last = figure.add_subplot(grid[0, :]), figure.add_subplot(grid[3, 1:])
        first = int(np.argmax(np.isfinite(validation.measured)))
        start_s = validation.time_s[first]
        plot_simulation(
            validation,
            experiment=int(validation.experiment[first]),
            start_s=start_s,
            stop_s=start_s + (max(found.delay, 0) + DETAIL_SAMPLES) / validation.fs,
            ax=top,
        )
        plot_bode(found, ax=gain)
        plot_bode(found, part="phase", ax=phase).legend().remove()
        plot_coherence(found.spectral_response(), ax=coherence)
        plot_response(found, ax=step)
        plot_correlation(validation, ax=residual)
        plot_correlation(validation, against="input", ax=cross)
        plot_poles(found, ax=poles)
        if found.order_selection:
            plot_criterion(found.order_selection, ax=last)
        else:
            plot_response(found, kind="impulse", ax=last)
