"""A discrete transfer function in ARX form, with the uncertainty of its coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal, special

from tfbank.arrays import Complexes, Floats, as_signal, check_shape
from tfbank.errors import TfbankError, check_whole, warn
from tfbank.results import Described, plot_method

if TYPE_CHECKING:
    import pandas as pd

Order: TypeAlias = tuple[int, int] | int  # (na, nb), or one number for both
SCIPY_ZERO = 1e-14  # SciPy drops leading numerator terms that are no larger
NEGLIGIBLE = 1e-6  # of the largest term

AT_LIMIT = 1e-3  # a pole this near to max_radius is held there


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TransferFunction(Described):
    """The filter y[t] + a1 y[t-1] + ... + an y[t-n] = b0 u[t] + b1 u[t-1] + ...

    Attributes:
        numerator: b0, b1, ...
        denominator: 1, a1, ..., an.
        fs: The sampling rate in Hz.
        covariance_root: A matrix L such that L'L is the covariance of b0, b1, ..., a1, ..., an;
            None if that is unknown.
        degrees_of_freedom: Of that covariance, for Student's t.
        lead: How many samples ahead it reads, if the input was recorded late: u[t + lead] then
            stands for u[t] above.

    Examples:
        >>> import tfbank
        >>> lag = tfbank.TransferFunction(numerator=[0.5], denominator=[1, -0.5], fs=100)
        >>> lag.step_response(3).tolist()
        [0.5, 0.75, 0.875]
    """

    numerator: Floats
    denominator: Floats
    fs: float
    covariance_root: Floats | None = None
    degrees_of_freedom: float = 0.0
    lead: int = 0

    def __post_init__(self) -> None:
        for name in ("numerator", "denominator"):
            values = np.array(getattr(self, name), dtype=np.float64)
            if values.ndim != 1 or not values.size or not np.isfinite(values).all():
                raise TfbankError(f"The {name} must be a list of finite numbers.")
            object.__setattr__(self, name, values)
        if self.denominator[0] != 1:
            raise TfbankError(
                "The denominator must start with 1. Divide through by its first term."
            )
        check_fs(self.fs)
        check_whole("lead", self.lead, 0)
        if self.covariance_root is not None:
            root = np.array(self.covariance_root, dtype=np.float64)
            terms = len(self.numerator) + len(self.denominator) - 1
            check_shape("covariance_root", root, (None, terms))
            if not self.degrees_of_freedom > 0:
                raise TfbankError("A covariance needs degrees_of_freedom above 0.")
            object.__setattr__(self, "covariance_root", root)
        super().__post_init__()

    @property
    def poles(self) -> Complexes:
        """The poles in the z-plane."""
        return np.roots(self.denominator).astype(np.complex128)

    @property
    def zeros(self) -> Complexes:
        """The zeros of the numerator in the z-plane."""
        return np.roots(self.numerator).astype(np.complex128)

    @property
    def stable(self) -> bool:
        """Whether every pole is inside the unit circle."""
        return pole_radius(self.denominator) < 1

    @property
    def standard_errors(self) -> Floats:
        """Of b0, b1, ..., then a1, ..., an."""
        return np.asarray(np.hypot.reduce(self._root(), axis=0))

    def frequency_response(self, frequencies_hz: ArrayLike) -> Complexes:
        """The complex gain at each frequency.

        Args:
            frequencies_hz: One frequency or several, in Hz.

        Returns:
            One value for each frequency.
        """
        hertz = np.atleast_1d(np.asarray(frequencies_hz, dtype=np.float64))
        causal = signal.freqz(self.numerator, self.denominator, hertz, fs=self.fs)[1]
        return np.asarray(causal * np.exp(2j * np.pi * self.lead * hertz / self.fs))

    def gain_interval(
        self, frequencies_hz: ArrayLike, level: float = 0.95
    ) -> tuple[Floats, Floats]:
        """A confidence interval for the gain at each frequency on its own.

        Args:
            frequencies_hz: From 0 to half of `fs`.
            level: The confidence, between 0 and 1.

        Returns:
            The low and high ends, as ratios of output to input, not in decibels.
        """
        response, margin = self._margins(frequencies_hz, level)
        return np.maximum(abs(response) - margin.real, 0), abs(response) + margin.real

    def phase_interval(
        self, frequencies_hz: ArrayLike, level: float = 0.95
    ) -> tuple[Floats, Floats]:
        """A confidence interval for the phase at each frequency on its own.

        Args:
            frequencies_hz: From 0 to half of `fs`.
            level: The confidence, between 0 and 1.

        Returns:
            The low and high ends in radians, either side of `np.angle(frequency_response(...))`.
            They are not wrapped, and are a whole turn apart where the phase is unknown.
        """
        response, margin = self._margins(frequencies_hz, level)
        known = margin.imag < abs(response)
        sine = np.divide(margin.imag, abs(response), out=np.zeros(known.shape), where=known)
        half = np.where(known, np.arcsin(sine), np.pi)
        return np.angle(response) - half, np.angle(response) + half

    def simulate(self, u: ArrayLike) -> Floats:
        """The free-run response from rest, which uses no measured output.

        Args:
            u: The input. With a `lead`, its last value is held beyond its end.

        Returns:
            One output for each input.
        """
        inputs = np.pad(as_signal(u, "u"), (0, self.lead), mode="edge")
        return np.asarray(signal.lfilter(self.numerator, self.denominator, inputs)[self.lead :])

    def predict(self, u: ArrayLike, y: ArrayLike) -> Floats:
        """Each output one step ahead, from the input and the measured outputs before it.

        Args:
            u: The input, taken as zero before its start.
            y: The measured output, likewise.

        Returns:
            The prediction of each of `y`.
        """
        inputs, outputs = as_signal(u, "u"), as_signal(y, "y")
        if len(inputs) != len(outputs):
            raise TfbankError(
                f"u has {len(inputs)} samples but y has {len(outputs)}. Give them one length."
            )
        earlier = np.append(0, outputs[:-1])
        fed_back = np.convolve(earlier, self.denominator[1:] if self.poles.size else [0])
        driven = np.convolve(np.pad(inputs, (0, self.lead), mode="edge"), self.numerator)
        return np.asarray(driven[self.lead :][: len(inputs)] - fed_back[: len(inputs)])

    def impulse_response(self, samples: int) -> Floats:
        """The response to an input of 1 for a single sample.

        Args:
            samples: Its length.

        Returns:
            The output from that sample on, or from `lead` samples before it.
        """
        impulse = signal.unit_impulse(check_whole("samples", samples, 1))
        return np.asarray(signal.lfilter(self.numerator, self.denominator, impulse))

    def step_response(self, samples: int) -> Floats:
        """The response to an input that steps from 0 to 1.

        Args:
            samples: Its length.

        Returns:
            The output from that sample on, or from `lead` samples before it.
        """
        return np.cumsum(self.impulse_response(samples))

    def to_dlti(self) -> signal.dlti:
        """The same filter as a `scipy.signal.dlti`."""
        top, bottom = self._in_powers_of_z()
        system = signal.dlti([1.0], bottom, dt=1 / self.fs)
        system.num = top  # the constructor would drop small terms
        leading = abs(top[np.logical_and.accumulate(abs(top) <= SCIPY_ZERO)])
        if leading.max(initial=0) > NEGLIGIBLE * abs(top).max():
            warn(
                f"The numerator has terms under {SCIPY_ZERO:g}, which SciPy drops when it "
                "simulates or converts a system. Change the unit of u or y, or use to_control()."
            )
        return system

    def to_control(self) -> Any:
        """The same filter as a `control.TransferFunction` of python-control."""
        try:
            import control
        except ImportError:
            raise TfbankError(
                'python-control is not installed. Run: pip install "tfbank[control]"'
            ) from None
        return control.tf(*self._in_powers_of_z(), 1 / self.fs)

    def to_frame(self) -> pd.DataFrame:
        """One row for each coefficient, with its standard error where that is known."""
        import pandas as pd

        names = [f"b{k}" for k in range(len(self.numerator))]
        names += [f"a{k}" for k in range(1, len(self.denominator))]
        columns = {
            "value": np.append(self.numerator, self.denominator[1:]),
            "standard_error": np.nan if self.covariance_root is None else self.standard_errors,
        }
        return pd.DataFrame(columns, index=pd.Index(names, name="coefficient"))

    plot = plot_method("plot_bode")

    def _facts(self) -> dict[str, str]:
        def listed(terms: Floats) -> str:
            return "  ".join(f"{term:.5g}" for term in terms)

        acting = np.trim_zeros(self.numerator, "f")
        delay = len(self.numerator) - len(acting)
        return {
            "numerator": (f"{delay} zero(s), then " if delay else "") + listed(acting),
            **({"reads ahead": f"{self.lead} sample(s)"} if self.lead else {}),
            "denominator": listed(self.denominator),
            "largest pole radius": f"{pole_radius(self.denominator):.4f}",
            "rate": f"{self.fs:g} Hz",
        }

    def _in_powers_of_z(self) -> tuple[Floats, Floats]:
        # Powers of z count downwards, so unequal lengths would add a delay.
        terms = self.numerator, np.pad(self.denominator, (self.lead, 0))
        top, bottom = (np.pad(c, (0, max(map(len, terms)) - len(c))) for c in terms)
        return np.trim_zeros(top, "f") if top.any() else top[-1:], bottom[self.lead :]

    def _root(self) -> Floats:
        if self.covariance_root is None:
            raise TfbankError(
                "This function has no uncertainty. Those from identify have one, and so do those "
                "of a bank that is fitted on three or more subjects, unless scheduled or adapted."
            )
        return self.covariance_root

    def _margins(self, frequencies_hz: ArrayLike, level: float) -> tuple[Complexes, Complexes]:
        """The response, and the margin along it (real) and across it (imaginary)."""
        if not (isinstance(level, Real) and 0 < float(level) < 1):
            raise TfbankError(f"level is {level!r}. Give a number between 0 and 1, such as 0.95.")
        hertz = as_signal(np.atleast_1d(frequencies_hz), "frequencies_hz")
        if not np.all((hertz >= 0) & (hertz <= self.fs / 2 * (1 + NEGLIGIBLE))):
            raise TfbankError(
                f"frequencies_hz must lie from 0 to {self.fs / 2:g}, which is half of fs."
            )
        response = self.frequency_response(hertz)
        changes = self._root() @ response_jacobian(self, 2 * np.pi * hertz / self.fs)
        changes *= np.exp(1j * (2 * np.pi * self.lead * hertz / self.fs - np.angle(response)))
        along, across = (np.hypot.reduce(part, axis=0) for part in (changes.real, changes.imag))
        quantile = special.stdtrit(self.degrees_of_freedom, (1 + level) / 2)
        return response, quantile * (abs(along) + 1j * abs(across))


def check_fs(fs: float) -> None:
    """Refuse a rate that is not a positive number."""
    if not (isinstance(fs, Real) and 0 < float(fs) < np.inf):
        raise TfbankError(f"fs is {fs!r}. Give a positive rate in Hz.")


def na_nb(order: Order) -> tuple[int, int]:
    """The number of poles, and of numerator terms."""
    return order if isinstance(order, tuple) else (order, order)


def order_of(function: TransferFunction) -> tuple[int, int]:
    """Its na and nb, counting any leading zeros."""
    return len(function.denominator) - 1, len(function.numerator)


def response_jacobian(function: TransferFunction, radians: Floats) -> Complexes:
    """How the response changes with each of b0, ..., a1, ... (rows) at each frequency."""
    na, nb = order_of(function)
    shifts = np.exp(-1j * np.outer(np.arange(max(na + 1, nb)), radians))
    bottom = function.denominator @ shifts[: na + 1]
    bottom[bottom == 0] = NEGLIGIBLE  # an integrator, at 0 Hz
    response = function.numerator @ shifts[:nb] / bottom
    return np.asarray(np.vstack([shifts[:nb], -response * shifts[1 : na + 1]]) / bottom)


def scaled_and_delayed(function: TransferFunction, gain: float, delay: int) -> TransferFunction:
    """The function times `gain` and `delay` samples later, with its uncertainty."""
    na, nb = order_of(function)
    delay, lead = max(delay, 0), max(-delay, 0)
    root = function.covariance_root
    if root is not None:
        root = np.pad(root * np.repeat([gain, 1.0], [nb, na]), ((0, 0), (delay, 0)))
    numerator = np.pad(gain * function.numerator, (delay, 0))
    return replace(function, numerator=numerator, covariance_root=root, lead=lead)


def check_stable(denominator: Floats) -> None:
    """Refuse a denominator whose output would grow without bound."""
    if (radius := pole_radius(denominator)) >= 1:
        raise TfbankError(f"A transfer function is unstable: it has a pole of radius {radius:.4g}.")


def pole_radius(denominator: Floats) -> float:
    """The largest distance of a pole from the origin."""
    return float(np.abs(np.roots(denominator)).max(initial=0.0))


def held_poles(denominator: Floats, max_radius: float) -> tuple[Complexes, Complexes]:
    """The poles that lie at the limit, and the others."""
    poles = np.roots(denominator).astype(np.complex128)
    held = np.abs(poles) > max_radius - min(AT_LIMIT, (1 - max_radius) / 2)
    return poles[held], poles[~held]


def stabilised(denominator: Floats, max_radius: float) -> Floats:
    """Mirror outer poles into the unit circle, then pull any beyond `max_radius` in to it."""
    poles = np.roots(denominator)
    radii = np.maximum(np.abs(poles), 1e-12)
    return with_poles(poles / radii * np.minimum(np.minimum(radii, 1 / radii), max_radius))


def with_poles(poles: Complexes | Floats) -> Floats:
    """The denominator that has these poles, of which there may be none."""
    return np.atleast_1d(np.poly(poles)).real.astype(np.float64)
