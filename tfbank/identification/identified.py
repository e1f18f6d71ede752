"""What `identify` returns, and the response that its spectra give without a model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from tfbank.arrays import Complexes, Floats
from tfbank.errors import TfbankError, check_whole, warn
from tfbank.identification.experiments import (
    LONG_RUN,
    LONGEST_WINDOW,
    Experiment,
    Signals,
    Timeline,
    as_experiments,
    lay_out,
    thinned,
)
from tfbank.identification.optimisers import Search
from tfbank.identification.orders import OrderSelection
from tfbank.identification.transfer_function import TransferFunction, order_of
from tfbank.identification.validation import Validation, validate
from tfbank.parallel import single_threaded_blas
from tfbank.registry import METHODS
from tfbank.results import Described, plot_method

if TYPE_CHECKING:
    import pandas as pd

BIASED_ARX = (
    "The one-step errors are not white, so ARX is biased, and its uncertainty leaves that bias "
    'out. Use method="pso", whose intervals hold under coloured noise, or a higher order.'
)

WINDOWS = 12  # side by side in the data; with fewer, chance alone gives a high coherence
COHERENT = 0.5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Identification(Described):
    """A system identified from arrays.

    Attributes:
        function: From changes of the input to changes of the output, in their units. The delay
            leads its numerator as zeros or, if negative, is its `lead`.
        method: How it was fitted.
        delay: Samples before the input first acts, as given or as found. Negative if the input
            trails the output.
        detrend: The degree of the trend that was removed from the output; 0 for its mean alone.
        from_rest: How many experiments were taken for step tests that start from rest.
        fit: The free-run fit on the same data, in percent; NaN for an unstable function.
            Offsets and initial states earn none of it.
        samples: How many outputs were given, not counting missing ones.
        samples_used: How many of those the fit rests on.
        search: The loss and the optimiser's history.
        order_selection: The criteria by order, if the order was "auto".
        notes: What the fit warned of.
    """

    function: TransferFunction
    method: str
    delay: int
    detrend: int
    from_rest: int
    fit: float
    samples: int
    samples_used: int
    search: Search
    order_selection: OrderSelection | None
    notes: tuple[str, ...]
    _experiments: list[Experiment]
    _max_samples: int | None
    _biased: bool

    @property
    def order(self) -> tuple[int, int]:
        """na and nb: the number of poles, and of numerator terms after the delay."""
        na, terms = order_of(self.function)
        return na, terms - max(self.delay, 0)

    @property
    def standard_errors(self) -> Floats:
        """Of each term of the numerator (0 within the delay), then of a1, ..., an."""
        return self._uncertain().standard_errors

    def gain_interval(
        self, frequencies_hz: ArrayLike, level: float = 0.95
    ) -> tuple[Floats, Floats]:
        """A confidence interval for the gain at each frequency on its own.

        Args:
            frequencies_hz: From 0 to half of the rate.
            level: The confidence, between 0 and 1.

        Returns:
            The low and high ends, as ratios of output to input, not in decibels.
        """
        return self._uncertain().gain_interval(frequencies_hz, level)

    def phase_interval(
        self, frequencies_hz: ArrayLike, level: float = 0.95
    ) -> tuple[Floats, Floats]:
        """A confidence interval for the phase at each frequency on its own.

        Args:
            frequencies_hz: From 0 to half of the rate.
            level: The confidence, between 0 and 1.

        Returns:
            The low and high ends in radians, as `TransferFunction.phase_interval` gives them.
        """
        return self._uncertain().phase_interval(frequencies_hz, level)

    def validate(self, u: Signals | None = None, y: Signals | None = None) -> Validation:
        """Simulate, predict one step ahead, and test the residual.

        Args:
            u: A new input, or a list of them. By default the fitted data are used.
            y: Its measured output, likewise.

        Returns:
            The outputs, both fits, and the residual's correlations with their bounds.
        """
        if (u is None) != (y is None):
            raise TfbankError("Give both u and y, or neither to use the fitted data.")
        experiments = self._experiments
        if u is not None and y is not None:
            experiments, left_out = thinned(as_experiments(u, y), self._max_samples)
            for note in left_out:
                warn(f"In the validation: {note}")
        acting = self.function.numerator[max(self.delay, 0) :]
        with single_threaded_blas():
            return validate(
                replace(self.function, numerator=acting, covariance_root=None, lead=0),
                experiments,
                delay=self.delay,
                degree=self.detrend,
                one_step=METHODS[self.method].one_step,
                fitted_here=u is None,
            )

    def spectral_response(self, *, window: int | None = None) -> SpectralResponse:
        """The response that the data give without a model, to lay beside it.

        Args:
            window: Samples in each Hann window. By default a twelfth of them, from 64 to 1024.

        Returns:
            The complex gain and the coherence at each frequency.
        """
        timeline = lay_out(self._experiments, delay=self.delay, states=0, degree=self.detrend)
        return spectral_response(timeline, fs=self.function.fs, delay=self.delay, window=window)

    def to_frame(self) -> pd.DataFrame:
        """One row for each fitted coefficient, with its standard error."""
        return self._uncertain().to_frame().iloc[max(self.delay, 0) :]

    plot = plot_method("plot_bode")

    def _uncertain(self) -> TransferFunction:
        if self._biased:
            warn(BIASED_ARX)
        return self.function

    def _facts(self) -> dict[str, str]:
        experiments = len(self._experiments)
        facts = {
            "method": f"{self.method}, na = {self.order[0]}, nb = {self.order[1]}",
            "delay": f"{self.delay} sample(s), {self.delay / self.function.fs:.4g} s",
            "free-run fit": "none: unstable" if np.isnan(self.fit) else f"{self.fit:.1f}%",
            "samples used": f"{self.samples_used:,} of {self.samples:,}, "
            f"from {experiments} experiment(s) at {self.function.fs:g} Hz",
            "drift removed": f"a polynomial of degree {self.detrend}" if self.detrend else "",
            "assumed": f"{self.from_rest} step test(s) began at rest" if self.from_rest else "",
            "warnings": f"{len(self.notes)}, in .notes" if self.notes else "none",
        }
        return {label: fact for label, fact in facts.items() if fact}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpectralResponse(Described):
    """A non-parametric frequency response: the cross-spectrum over the input's, by Welch's method.

    Attributes:
        frequencies_hz: Evenly spaced, from the first above 0 to half of the rate.
        response: The complex gain at each.
        coherence: The share of the output's power that the input explains there, from 0 to 1.
            Where it is low, `response` is mostly noise.
    """

    frequencies_hz: Floats
    response: Complexes
    coherence: Floats

    def to_frame(self) -> pd.DataFrame:
        """One row for each frequency, with the gain as a ratio and the phase in radians."""
        import pandas as pd

        columns = {
            "gain": np.abs(self.response),
            "phase_rad": np.angle(self.response),
            "coherence": self.coherence,
        }
        return pd.DataFrame(columns, index=pd.Index(self.frequencies_hz, name="frequency_hz"))

    plot = plot_method("plot_coherence")

    def _facts(self) -> dict[str, str]:
        hertz = self.frequencies_hz
        return {
            "frequencies": f"{len(hertz)}, from {hertz[0]:.3g} to {hertz[-1]:.3g} Hz",
            f"coherence above {COHERENT}": f"at {np.mean(self.coherence > COHERENT):.0%} of them",
        }


def spectral_response(
    timeline: Timeline, *, fs: float, delay: int, window: int | None
) -> SpectralResponse:
    """The windows are aligned by `delay`, which would otherwise lower the coherence."""
    longest = max(int(np.diff(timeline.spans()).max()), LONG_RUN)
    if window is None:
        size = min(int(timeline.observed.sum()) // WINDOWS, LONGEST_WINDOW, longest)
    else:
        size = check_whole("window", window, LONG_RUN, longest)
    data = timeline.statistics(1, size // 2 * 2)
    radians = np.linspace(0, np.pi, len(data.input_power))
    response = data.cross_power / np.maximum(data.input_power, 1e-300)
    coherence = np.abs(response * data.cross_power) / np.maximum(data.output_spectrum, 1e-300)
    response *= timeline.y_scale / timeline.u_scale * np.exp(-1j * delay * radians)
    return SpectralResponse(
        frequencies_hz=radians[1:] * fs / (2 * np.pi),
        response=response[1:],
        coherence=np.minimum(coherence[1:], 1),
    )
