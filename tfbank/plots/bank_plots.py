"""Plots of one bank, or of one function. Clusters count from 1, as in a bank's summary."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Rectangle
from numpy.typing import ArrayLike

from tfbank.arrays import Complexes, Floats
from tfbank.bank.bank import Bank, is_scheduled
from tfbank.errors import TfbankError, check_choice, check_whole
from tfbank.identification.identified import COHERENT, Identification
from tfbank.identification.transfer_function import TransferFunction
from tfbank.plots.style import axes, cluster_line
from tfbank.registry import BLUE, GREY
from tfbank.signals.beats import SHAPE_PHASES
from tfbank.signals.filters import BASELINE_HZ, LOW_PASS_HZ
from tfbank.signals.phase import POSITIONS

Curve = tuple[TransferFunction, dict[str, Any]]  # a function and the style of its line

POINTS = 400
DECADES = 3  # below the Nyquist rate, for a function that comes without data
BAND_MARGIN = 0.2  # of the curves' range: a band wider than that runs out of view
Z_PLANE_REACH = 1.5
INSET_ROOM = 1.3  # below the plane, in its units
NEAR_ONE = 0.4  # poles this close to z = 1 are shown again, enlarged


def plot_centres(
    bank: Bank,
    *,
    cluster: int | None = None,
    beats: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the central PPG beat of every cluster, or of one.

    Args:
        bank: The bank.
        cluster: One cluster, counted from 1.
        beats: Laid out like `bank.centres`; each is drawn faintly behind its nearest centre.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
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
    bank: Bank | Identification | TransferFunction,
    *,
    part: str = "gain",
    cluster: int | None = None,
    level: float | None = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """Draw the gain or the phase by frequency, in a band of confidence where there is one.

    Args:
        bank: A bank, whose phase includes its lead; a result of `identify`, which is drawn
            without its delay, over what its spectra give where they are coherent; or one function.
        part: "gain" or "phase".
        cluster: One cluster of a bank, counted from 1. A scheduled bank has a curve for each
            position in the beat, so it shows one cluster at a time: by default the first.
        level: The band's confidence, or None for no band.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    check_choice("part", part, ("gain", "phase"))
    curves, ax = _curves(bank, cluster), axes(ax)
    nyquist_hz, label = curves[0][0].fs / 2, "Gain (dB)" if part == "gain" else "Phase (degrees)"
    hertz, lead_s = np.geomspace(nyquist_hz / 10**DECADES, nyquist_hz, POINTS), 0.0
    if isinstance(bank, Bank):
        hertz, lead_s = np.geomspace(BASELINE_HZ, LOW_PASS_HZ, POINTS), bank.lead_s
    elif isinstance(bank, Identification):
        lead_s = bank.delay / bank.function.fs
        hertz = _draw_spectra(bank, part, lead_s, ax)
        if part == "phase" and bank.delay:
            label = "Phase less delay (degrees)"

    for function, style in curves:
        ax.semilogx(hertz, _height(function, hertz, part, lead_s), **style)
    if level is not None:
        _draw_bands(curves, hertz, part, lead_s, level, ax)
    if isinstance(bank, Bank):
        ax.minorticks_off()
        ax.set_xticks([0.5, 1, 2, 5, 10, 20])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="Frequency (Hz)", ylabel=label)
    ax.legend(frameon=False, fontsize="small", ncols=1 + len(curves) // 7)
    return ax


def plot_poles(
    bank: Bank | Identification | TransferFunction,
    *,
    cluster: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw poles (crosses) and zeros (rings) in the z-plane.

    Any crowd of poles near z = 1 is shown again, enlarged, below the plane.

    Args:
        bank: A bank, a result of `identify`, or one function.
        cluster: As in `plot_bode`.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    curves, ax = _curves(bank, cluster), axes(ax, (4.0, 4.0))
    _draw_roots(curves, ax, Z_PLANE_REACH)
    zeros = np.concatenate([function.zeros for function, _ in curves])
    hidden = np.sum(np.maximum(abs(zeros.real), abs(zeros.imag)) > Z_PLANE_REACH)
    key = "\N{MULTIPLICATION SIGN} poles, \N{WHITE CIRCLE} zeros"
    key += f" ({hidden} out of view)" if hidden else ""
    ax.text(0.03, 0.99, key, transform=ax.transAxes, va="top", fontsize="x-small")
    view = (-Z_PLANE_REACH, Z_PLANE_REACH)
    ax.set(xlim=view, ylim=view, aspect="equal", xlabel="Real part of z", ylabel="Imaginary part")

    poles = np.unique(np.concatenate([function.poles for function, _ in curves]))
    slow = poles[(abs(poles - 1) < NEAR_ONE) & (poles.imag >= 0)]
    if len(slow) > 1:
        left, right, top = slow.real.min(), max(slow.real.max(), 1), slow.imag.max()
        room = 0.12 * max(right - left, top, 1e-3)
        inset = ax.inset_axes((0.22, 0.08, 0.76, 0.2))
        ax.set_ylim(-Z_PLANE_REACH - INSET_ROOM, Z_PLANE_REACH)
        _draw_roots(curves, inset)
        inset.set(xlim=(left - room, right + room / 2), ylim=(-room, top + room))
        inset.locator_params(nbins=3)
        inset.tick_params(labelsize="x-small", length=2, pad=1)
        ax.set_yticks([-1, 0, 1])
        corner, size = (left - room, -room), (right - left + 1.5 * room, top + 2 * room)
        ax.add_patch(Rectangle(corner, *size, fill=False, linewidth=0.6, zorder=3))
    return ax


def plot_convergence(bank: Bank, *, ax: Axes | None = None) -> Axes:
    """Draw each search's best cost after every iteration.

    Args:
        bank: A bank of any method but ARX, which has no search.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    if not any(len(search.history) for search in bank.provenance.searches):
        raise TfbankError("An ARX bank is solved in one step. Plot a bank of another method.")
    ax = axes(ax)
    shared = is_scheduled(bank)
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


def _draw_roots(curves: list[Curve], ax: Axes, reach: float = np.inf) -> None:
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 720))
    ax.plot(circle.real, circle.imag, color=GREY, linewidth=0.7)
    shared = len(curves) > 1 and len({f.denominator.tobytes() for f, _ in curves}) == 1
    for function, style in curves:
        poles, zeros = function.poles, function.zeros
        zeros = zeros[np.maximum(abs(zeros.real), abs(zeros.imag)) <= reach]
        ax.plot(poles.real, poles.imag, "x", ms=5, color="black" if shared else style["color"])
        ax.plot(zeros.real, zeros.imag, "o", ms=4, mfc="none", color=style["color"])


def _draw_spectra(found: Identification, part: str, lead_s: float, ax: Axes) -> Floats:
    """Draw the response wherever it is coherent, and return frequencies that span it."""
    spectra = found.spectral_response()
    hertz = np.geomspace(spectra.frequencies_hz[0] / 2, spectra.frequencies_hz[-1], POINTS)
    clear = spectra.coherence > COHERENT
    at, response = spectra.frequencies_hz[clear], spectra.response[clear]
    heights = _decibels(response)
    if part == "phase":  # on the same turn as the model's
        off = np.angle(response * found.function.frequency_response(at).conj(), deg=True)
        heights = np.interp(at, hertz, _height(found.function, hertz, part, lead_s)) + off
    ax.plot(at, heights, ".", ms=3, color="black", label="Spectra")
    return hertz


def _height(function: TransferFunction, hertz: Floats, part: str, lead_s: float) -> Floats:
    response = function.frequency_response(hertz) * np.exp(2j * np.pi * hertz * lead_s)
    return _decibels(response) if part == "gain" else np.degrees(np.unwrap(np.angle(response)))


def _draw_bands(
    curves: list[Curve], hertz: Floats, part: str, lead_s: float, level: float, ax: Axes
) -> None:
    bottom, top = ax.dataLim.intervaly.copy()
    label = f"{100 * level:g}% interval" if len(curves) == 1 else None
    for function, style in curves:
        if function.covariance_root is None:
            continue
        if part == "gain":
            low, high = map(_decibels, function.gain_interval(hertz, level))
        else:
            half = np.degrees(np.ptp(function.phase_interval(hertz, level), axis=0)) / 2
            low, high = _height(function, hertz, part, lead_s) + np.array([-half, half])
        ax.fill_between(hertz, low, high, color=style["color"], alpha=0.2, lw=0, label=label)
    room = BAND_MARGIN * max(top - bottom, 1)
    ax.dataLim.intervaly = np.clip(ax.dataLim.intervaly, bottom - room, top + room)


def _decibels(gain: Floats | Complexes) -> Floats:
    size = np.abs(gain)
    return np.asarray(20 * np.log10(np.maximum(size, 1e-6 * size.max(initial=0) + 1e-300)))


def _curves(bank: Bank | Identification | TransferFunction, cluster: int | None) -> list[Curve]:
    if not isinstance(bank, Bank):
        function = bank.function if isinstance(bank, Identification) else bank
        if not isinstance(function, TransferFunction) or cluster is not None:
            raise TfbankError(
                "Pass a Bank or, without a cluster, a result of identify or a TransferFunction."
            )
        return [(function, {"color": BLUE, "label": "Model"})]
    functions, indices = bank.functions, _clusters(bank, cluster)
    if not is_scheduled(bank):
        return [
            (functions[f"cluster {n + 1}"], cluster_line(n) | {"label": f"Cluster {n + 1}"})
            for n in indices
        ]
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(POSITIONS)))
    return [
        (functions[f"cluster {indices[0] + 1}, {position}"], {"color": colour, "label": position})
        for position, colour in zip(POSITIONS, colours, strict=True)
    ]
