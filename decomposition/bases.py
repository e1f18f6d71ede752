"""The families of subwave. Each is described by a height, the time of its peak and a spread.

In the terms of Jiang et al. (2018), with peak time p and spread s: the log-normal has the median
p exp(s²); Rayleigh's A t exp(-W t² / 2) has W = 1 / p²; and A (exp(-a t) - exp(-b t)) has
s = ln(b / a). Their bounds allow a > b, which here is a negative `polarity`.

A new basis is one entry here, and in kernels.py a shape function and a branch of `_add_waves`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from decomposition.base import Floats

# Every width is measured at this share of the height, where a Gaussian's is Liu's W = 2 sigma.
WIDTH_LEVEL = np.exp(-0.5)


@dataclass(frozen=True, kw_only=True)
class Basis:
    """A family of subwaves of unit height, on a beat that lasts from 0 to 1.

    Attributes:
        code: Selects the shape function in kernels.py.
        spreads: The bounds of the spread; equal if the family has no such parameter.
        spread: From peak time and a wanted width, a spread to start from.
        width: From peak time and spread, the width.
        area: From peak time and spread, the area under the whole curve.
    """

    code: int | None
    spreads: tuple[float, float]
    spread: Callable[[Floats, Floats], Floats]
    width: Callable[[Floats, Floats], Floats]
    area: Callable[[Floats, Floats], Floats]


def _width_in_peak_times(shape: Callable[[Floats], Floats], like: Floats) -> Floats:
    """Bisect for the width of shapes that rise from 0 at time 0 to 1 at time 1, then fall."""
    inside = np.ones((2, *like.shape))
    outside = np.stack([np.zeros_like(like), np.full_like(like, 1e3)])
    for _ in range(50):
        middle = (inside + outside) / 2
        above = shape(middle) > WIDTH_LEVEL
        inside, outside = np.where(above, middle, inside), np.where(above, outside, middle)
    return np.asarray(inside[1] - inside[0])


def _rayleigh_width(peak: Floats, _: Floats) -> Floats:
    return peak * _width_in_peak_times(lambda u: u * np.exp((1 - u**2) / 2), peak)


def _double_exponential_width(peak: Floats, log_ratio: Floats) -> Floats:
    decay = log_ratio / np.expm1(log_ratio)
    return peak * _width_in_peak_times(
        lambda u: np.exp(decay * (1 - u)) * np.expm1(-log_ratio * u) / np.expm1(-log_ratio), peak
    )


def _double_exponential_area(peak: Floats, log_ratio: Floats) -> Floats:
    decay = log_ratio / np.expm1(log_ratio)
    return np.asarray(peak * np.exp(decay) / decay)


FAMILIES = {
    "gaussian": Basis(
        code=None,
        spreads=(0.01, 1.0),
        spread=lambda peak, width: width,
        width=lambda peak, width: width,
        area=lambda peak, width: width * np.sqrt(np.pi / 2),
    ),
    "lognormal": Basis(
        code=1,
        spreads=(0.01, 1.0),
        spread=lambda peak, width: np.arcsinh(width / (2 * peak)),
        width=lambda peak, sigma: 2 * peak * np.sinh(sigma),
        area=lambda peak, sigma: peak * sigma * np.sqrt(2 * np.pi) * np.exp(sigma**2 / 2),
    ),
    "rayleigh": Basis(
        code=2,
        spreads=(1.0, 1.0),
        spread=lambda peak, width: np.ones_like(peak),
        width=_rayleigh_width,
        area=lambda peak, _: peak * np.exp(0.5),
    ),
    "double-exponential": Basis(
        code=3,
        spreads=(0.01, 7.0),
        spread=lambda peak, width: width / peak,
        width=_double_exponential_width,
        area=_double_exponential_area,
    ),
}

BASES = tuple(FAMILIES)
