"""Plots of one bank. Clusters count from 1, as in its summary."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from tfbank.bank.bank import Bank
from tfbank.errors import TfbankError, check_choice, check_whole
from tfbank.identification.transfer_function import TransferFunction
from tfbank.models.gates import POSITIONS
from tfbank.plots.style import GREY, axes, cluster_line
from tfbank.signals.beats import SHAPE_PHASES
from tfbank.signals.conditioning import BASELINE_HZ, LOW_PASS_HZ

Z_PLANE_REACH = 1.5


def plot_centres(
    bank: Bank,
    *,
    cluster: int | None = None,
    beats: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the central PPG beat of every cluster, or of one.

    `beats`, laid out like `bank.centres`, are drawn faintly behind the centre they are nearest to.
    """
    chosen = _clusters(bank, cluster)
    shapes = np.empty((0, len(SHAPE_PHASES))) if beats is None else np.asarray(beats, np.float64)
    if shapes.shape[1:] != SHAPE_PHASES.shape:
        raise TfbankError(f"beats has shape {shapes.shape}. Pass beats x {len(SHAPE_PHASES)}.")
    nearest = np.linalg.norm(shapes[:, None] - bank.centres, axis=2).argmin(axis=1)
    ax = axes(ax)
    for index in chosen:
        style = cluster_line(index)
        members = [np.column_stack([SHAPE_PHASES, shape]) for shape in shapes[nearest == index]]
        ax.add_collection(LineCollection(members, color=style["color"], alpha=0.25, linewidth=0.6))
        if members and cluster is not None:
            style = {"color": "black"}
        label = f"Cluster {index + 1}"
        ax.plot(SHAPE_PHASES, bank.centres[index], linewidth=2, label=label, **style)
    ax.set(xlabel="Time (fraction of the beat)", ylabel="PPG (normalised)")
    if cluster is None:
        ax.legend(frameon=False, fontsize="small", loc="upper right")
    return ax


def plot_bode(
    bank: Bank, *, part: str = "gain", cluster: int | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the "gain" or "phase" of each cluster's function, or of one. Phase includes the lead.

    A scheduled bank has a curve for each position in the beat, so it shows one cluster at a time:
    the first, unless `cluster` says.
    """
    check_choice("part", part, ("gain", "phase"))
    functions = list(_styled_functions(bank, cluster))
    hertz = np.geomspace(BASELINE_HZ, LOW_PASS_HZ, 300)
    lead = np.exp(2j * np.pi * hertz * bank.lead_s)
    ax = axes(ax)
    for function, style in functions:
        response = function.frequency_response(hertz) * lead
        gain_db = 20 * np.log10(np.maximum(abs(response), 1e-12))
        phase = np.degrees(np.unwrap(np.angle(response)))
        ax.semilogx(hertz, gain_db if part == "gain" else phase, **style)
    ax.minorticks_off()
    ax.set_xticks([0.5, 1, 2, 5, 10, 20])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="Frequency (Hz)", ylabel="Gain (dB)" if part == "gain" else "Phase (degrees)")
    ax.legend(frameon=False, fontsize="small", ncols=1 + len(functions) // 7)
    return ax


def plot_poles(bank: Bank, *, cluster: int | None = None, ax: Axes | None = None) -> Axes:
    """Draw poles (crosses) and zeros (rings) in the z-plane. `cluster` is as in `plot_bode`."""
    functions = list(_styled_functions(bank, cluster))
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    ax = axes(ax, (4.0, 4.0))
    ax.plot(circle.real, circle.imag, color=GREY, linewidth=0.7)
    hidden, shared = 0, bank.settings.method == "scheduled"
    for function, style in functions:
        poles, zeros = function.poles, function.zeros
        ax.plot(poles.real, poles.imag, "x", ms=5, color="black" if shared else style["color"])
        ax.plot(zeros.real, zeros.imag, "o", ms=4, mfc="none", color=style["color"])
        hidden += int(np.sum(np.maximum(abs(zeros.real), abs(zeros.imag)) > Z_PLANE_REACH))
    key = "\N{MULTIPLICATION SIGN} poles, \N{WHITE CIRCLE} zeros"
    key += f" ({hidden} out of view)" if hidden else ""
    ax.text(0.03, 0.99, key, transform=ax.transAxes, va="top", fontsize="x-small")
    view = (-Z_PLANE_REACH, Z_PLANE_REACH)
    ax.set(xlim=view, ylim=view, aspect="equal", xlabel="Real part of z", ylabel="Imaginary part")
    return ax


def plot_convergence(bank: Bank, *, ax: Axes | None = None) -> Axes:
    """Draw each search's best cost after every iteration."""
    if bank.settings.method == "arx":
        raise TfbankError("An ARX bank is solved in one step. Plot a bank of another method.")
    ax = axes(ax)
    shared = bank.settings.method == "scheduled"
    for index, search in enumerate(bank.provenance.searches):
        label = "Shared poles" if shared else f"Cluster {index + 1}"
        steps = np.arange(1, len(search.history) + 1)
        style = {"color": "black"} if shared else cluster_line(index)
        ax.semilogx(steps, 100 * search.history, label=label, **style)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="Iteration", ylabel="Best cost (% of pressure power)")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _clusters(bank: Bank, cluster: int | None) -> range:
    if cluster is None:
        return range(len(bank.centres))
    number = check_whole("cluster", cluster, 1, len(bank.centres))
    return range(number - 1, number)


def _styled_functions(
    bank: Bank, cluster: int | None
) -> Iterator[tuple[TransferFunction, dict[str, Any]]]:
    functions = bank.functions
    if bank.settings.method != "scheduled":
        for index in _clusters(bank, cluster):
            style = cluster_line(index) | {"label": f"Cluster {index + 1}"}
            yield functions[f"cluster {index + 1}"], style
        return
    number = _clusters(bank, cluster)[0] + 1
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(POSITIONS)))
    for position, colour in zip(POSITIONS, colours, strict=True):
        yield functions[f"cluster {number}, {position}"], {"color": colour, "label": position}
