"""Where a denominator's roots lie, and moving them."""

import numpy as np

from tfbank.arrays import Complexes, Floats

AT_LIMIT = 1e-3  # a pole this near to max_radius is held there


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
