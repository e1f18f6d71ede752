"""Plots that judge one identified system."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from tfbank.errors import check_choice, check_type, check_whole
from tfbank.identification.identified import Identification, SpectralResponse
from tfbank.identification.orders import CRITERIA, OrderSelection
from tfbank.identification.transfer_function import TransferFunction, pole_radius
from tfbank.identification.validation import Validation, verdict
from tfbank.plots.style import axes, legend_above, span_of, trace
from tfbank.registry import BLUE, GREY, ORANGE

SETTLED = 0.005  # what is left of the slowest pole where a step response is cut
LONGEST_RESPONSE = 5000
DETAIL_SAMPLES = 400
MOST_TICKS = 12


def plot_simulation(
    validation: Validation,
    *,
    experiment: int = 1,
    start_s: float = 0.0,
    stop_s: float | None = None,
    predicted: bool = False,
    ax: Axes | None = None,
) -> Axes:
    """Draw the free-run simulation over the measured output.

    Args:
        validation: From `Identification.validate`.
        experiment: Which one, counted from 1.
        start_s: The start of the span to draw, in seconds.
        stop_s: Its end; by default the experiment's.
        predicted: Draw the one-step prediction too.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    check_type("validation", validation, Validation, "what Identification.validate returns")
    number = check_whole("experiment", experiment, 1, int(validation.experiment[-1]))
    samples, fs = np.flatnonzero(validation.experiment == number), validation.fs
    samples = samples[span_of(len(samples), fs, start_s, stop_s)]
    first_s, ax = validation.time_s[samples[0]], axes(ax, (8.0, 2.8))
    waves = [(validation.measured, "black", "Measured")]
    if np.isfinite(validation.fit):
        waves.append((validation.simulated, BLUE, f"Simulated, fit {validation.fit:.1f}%"))
    if predicted or len(waves) == 1:
        label = f"One step ahead, fit {validation.prediction_fit:.1f}%"
        waves.append((validation.predicted, ORANGE, label))
    for wave, colour, label in waves:
        trace(ax, first_s, fs, wave[samples], colour, label)
    if np.isnan(validation.measured[samples]).any() and len(samples) <= DETAIL_SAMPLES:
        # A sample between two gaps makes no line.
        for wave, colour, _ in waves:
            ax.plot(validation.time_s[samples], wave[samples], ".", ms=2, color=colour)
    ax.margins(x=0)
    ax.set(xlabel="Time (s)", ylabel="Output")
    legend_above(ax)
    return ax


def plot_correlation(
    validation: Validation, *, against: str = "residual", ax: Axes | None = None
) -> Axes:
    """Draw a residual's correlation by lag, in the band that chance keeps to 99 times in 100.

    Args:
        validation: From `Identification.validate`.
        against: The earlier "residual", or the "input".
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    check_type("validation", validation, Validation, "what Identification.validate returns")
    check_choice("against", against, ("residual", "input"))
    lags, values = validation.lags, validation.cross_correlation
    bound, p = validation.cross_correlation_bound, validation.independence_p
    label = "Correlation with input"
    if against == "residual":
        lags, values = lags[lags > 0], validation.autocorrelation[lags > 0]
        bound, p = validation.autocorrelation_bound, validation.whiteness_p
        label = "Residual autocorrelation"
    ax = axes(ax)
    ax.axhspan(-bound, bound, color=GREY, alpha=0.25, linewidth=0, label="99% bound")
    ax.vlines(lags, 0, values, color=BLUE, linewidth=0.8)
    ax.plot(lags, values, ".", color=BLUE, label=verdict(p))
    ax.set(xlabel="Lag (samples)", ylabel=label)
    legend_above(ax)
    return ax


def plot_response(
    system: Identification | TransferFunction,
    *,
    kind: str = "step",
    samples: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the response to a unit step or impulse.

    Args:
        system: A result of `identify`, or any function.
        kind: "step" or "impulse".
        samples: Its length; by default until it has settled.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    function = system.function if isinstance(system, Identification) else system
    check_type("system", function, TransferFunction, "a result of identify or a TransferFunction")
    check_choice("kind", kind, ("step", "impulse"))
    if samples is None:
        rate = abs(np.log(max(pole_radius(function.denominator), 0.5)))
        samples = len(function.numerator) + int(-np.log(SETTLED) / (rate + 1 / LONGEST_RESPONSE))
    values = (function.step_response if kind == "step" else function.impulse_response)(samples)
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.5)
    time_s = (np.arange(samples) - function.lead) / function.fs
    ax.step(time_s, values, where="post", color=BLUE, linewidth=1.2)
    ax.set(xlabel="Time (s)", ylabel=f"{kind.capitalize()} response")
    return ax


def plot_coherence(spectra: SpectralResponse, *, ax: Axes | None = None) -> Axes:
    """Draw the share of the output that the input explains at each frequency.

    Args:
        spectra: From `Identification.spectral_response`.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    check_type("spectra", spectra, SpectralResponse, "what spectral_response returns")
    ax = axes(ax)
    ax.semilogx(spectra.frequencies_hz, spectra.coherence, color="black", linewidth=1)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.set(xlabel="Frequency (Hz)", ylabel="Coherence", ylim=(0, 1.02))
    return ax


def plot_criterion(selection: OrderSelection, *, ax: Axes | None = None) -> Axes:
    """Draw the criterion that chose an order, with a ring around its choice.

    Args:
        selection: The `order_selection` of a result of `identify`, or of a bank's provenance.
        ax: The axes to draw on; by default new ones.

    Returns:
        The axes.
    """
    check_type("selection", selection, OrderSelection, 'the order_selection of order="auto"')
    column = "held_out_fit" if selection.criterion == "held_out" else selection.criterion
    values, best = selection.to_frame()[column].to_numpy(), selection.orders.index(selection.best)
    ax = axes(ax)
    ax.plot(values, marker=".", color=BLUE)
    ax.plot(best, values[best], "o", ms=10, mfc="none", color="black")
    ticks = range(0, len(values), -(-len(values) // MOST_TICKS))
    ax.set_xticks(ticks, [str(selection.orders[n]).strip("()").replace(" ", "") for n in ticks])
    ax.set(xlabel="Order", ylabel=CRITERIA[selection.criterion])
    return ax
