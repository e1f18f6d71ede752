"""What `identify` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from tfbank.arrays import Floats
from tfbank.display import Described, draw
from tfbank.errors import TfbankError, warn
from tfbank.identification.experiments import Experiment, Signals, as_experiments, lay_out
from tfbank.identification.orders import OrderSelection
from tfbank.identification.problem import Search
from tfbank.identification.spectral import SpectralResponse, spectral_response
from tfbank.identification.transfer_function import TransferFunction, order_of
from tfbank.identification.validation import Validation, validate
from tfbank.parallel import single_threaded_blas

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

BIASED_ARX = (
    "The one-step errors are not white, so ARX is biased, and its uncertainty leaves that bias "
    'out. Use method="pso", whose intervals hold under coloured noise, or a higher order.'
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Identification(Described):
    """A system identified from arrays.

    Attributes:
        function: From changes of the input to changes of the output, in their units. The delay
            leads its numerator as zeros.
        method: How it was fitted.
        delay: Samples before the input first acts, as given or as found.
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
    fit: float
    samples: int
    samples_used: int
    search: Search
    order_selection: OrderSelection | None
    notes: tuple[str, ...]
    _experiments: list[Experiment]
    _biased: bool

    @property
    def order(self) -> tuple[int, int]:
        """na and nb: the number of poles, and of numerator terms after the delay."""
        na, terms = order_of(self.function)
        return na, terms - self.delay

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
        experiments = self._experiments if u is None or y is None else as_experiments(u, y)
        acting = self.function.numerator[self.delay :]
        with single_threaded_blas():
            return validate(
                replace(self.function, numerator=acting, covariance_root=None),
                experiments,
                delay=self.delay,
                one_step=self.method == "arx",
                fitted_here=u is None,
            )

    def spectral_response(self, *, window: int | None = None) -> SpectralResponse:
        """The response that the data give without a model, to lay beside it.

        Args:
            window: Samples in each Hann window. By default a twelfth of them, from 64 to 1024.

        Returns:
            The complex gain and the coherence at each frequency.
        """
        timeline = lay_out(self._experiments, delay=self.delay, states=0)
        return spectral_response(timeline, fs=self.function.fs, delay=self.delay, window=window)

    def to_frame(self) -> pd.DataFrame:
        """One row for each fitted coefficient, with its standard error."""
        return self._uncertain().to_frame().iloc[self.delay :]

    def plot(self, **options: Any) -> Axes:
        """Draw the gain or the phase with its band, over the response without a model.

        Args:
            **options: Those of `tfbank.plots.plot_bode`.

        Returns:
            The axes.
        """
        return draw("plot_bode", self, **options)

    def _uncertain(self) -> TransferFunction:
        if self._biased:
            warn(BIASED_ARX)
        return self.function

    def _facts(self) -> dict[str, str]:
        experiments = len(self._experiments)
        return {
            "method": f"{self.method}, na = {self.order[0]}, nb = {self.order[1]}",
            "delay": f"{self.delay} sample(s), {self.delay / self.function.fs:.4g} s",
            "free-run fit": "none: unstable" if np.isnan(self.fit) else f"{self.fit:.1f}%",
            "samples used": f"{self.samples_used:,} of {self.samples:,}, "
            f"from {experiments} experiment(s) at {self.function.fs:g} Hz",
            "warnings": f"{len(self.notes)}, in .notes" if self.notes else "none",
        }
