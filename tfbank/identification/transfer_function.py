"""A discrete transfer function in ARX form."""

from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Complexes, Floats, as_signal
from tfbank.errors import TfbankError

Order: TypeAlias = tuple[int, int] | int  # (na, nb), or one number for both


@dataclass(frozen=True, kw_only=True, eq=False)
class TransferFunction:
    """The filter y[t] + a1 y[t-1] + ... + an y[t-n] = b0 u[t] + b1 u[t-1] + ...

    Attributes:
        numerator: b0, b1, ...
        denominator: 1, a1, ..., an.
        fs: The sampling rate in Hz.
    """

    numerator: Floats
    denominator: Floats
    fs: float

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
        if not (isinstance(self.fs, Real) and 0 < float(self.fs) < np.inf):
            raise TfbankError(f"fs is {self.fs!r}. Give a positive rate in Hz.")
        freeze_arrays(self)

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

    def frequency_response(self, frequencies_hz: ArrayLike) -> Complexes:
        """The complex gain at each frequency."""
        hertz = np.atleast_1d(np.asarray(frequencies_hz, dtype=np.float64))
        return np.asarray(signal.freqz(self.numerator, self.denominator, hertz, fs=self.fs)[1])

    def simulate(self, u: ArrayLike) -> Floats:
        """The free-run response to the input `u`, from rest."""
        return np.asarray(signal.lfilter(self.numerator, self.denominator, as_signal(u, "u")))

    def to_dlti(self) -> signal.dlti:
        """The same filter as a `scipy.signal.dlti`."""
        # SciPy counts powers of z downwards, so unequal lengths would add a delay.
        size = max(len(self.numerator), len(self.denominator))
        top, bottom = (np.pad(c, (0, size - len(c))) for c in (self.numerator, self.denominator))
        return signal.dlti(np.trim_zeros(top, "f"), bottom, dt=1 / self.fs)


def na_nb(order: Order) -> tuple[int, int]:
    """The number of poles, and of numerator terms."""
    return order if isinstance(order, tuple) else (order, order)


def pole_radius(denominator: Floats) -> float:
    """The largest distance of a pole from the origin."""
    return float(np.abs(np.roots(denominator)).max(initial=0.0))


def check_stable(denominator: Floats) -> None:
    """Refuse a denominator whose output would grow without bound."""
    if (radius := pole_radius(denominator)) >= 1:
        raise TfbankError(f"A transfer function is unstable: it has a pole of radius {radius:.4g}.")


def stabilised(denominator: Floats, max_radius: float) -> Floats:
    """Mirror outer poles into the unit circle, then pull any beyond `max_radius` in to it."""
    poles = np.roots(denominator)
    radii = np.maximum(np.abs(poles), 1e-12)
    return np.asarray(
        np.poly(poles / radii * np.minimum(np.minimum(radii, 1 / radii), max_radius)).real
    )
