"""Least squares with each subwave tied loosely to its own share of the beat.

Four or more subwaves can fit a beat in several ways that are almost equally good, so the best fit
jumps between them. A weak spring leaves one clear optimum. Its anchor comes from the beat alone
and moves smoothly with it, so no other beat has any say in the result.
"""

import numpy as np

from decomposition.arrays import Floats
from decomposition.model import CAUTIOUS, POINTS, Fit, Model, even_grid

# Straying by 0.1 in one parameter costs as much as a root-mean-square residual of 0.55%.
_STIFFNESS = 3e-3
_ONSET_SHARE = 0.002
_LEAST_LEVEL = 1e-12  # a beat whose only rise falls between the 1000 points still has an area


def fit_anchored(model: Model, beats: Floats) -> Fit:
    """The fit of each normalised beat that best balances residual against distance from anchor."""
    anchors = _anchors(model, beats)
    descent = model.descend(
        beats, anchors[:, None], anchors=anchors, stiffness=_STIFFNESS, damping=CAUTIOUS
    )
    return Fit(descent.points[:, 0], descent.converged[:, 0])


def _anchors(model: Model, beats: Floats) -> Floats:
    times = even_grid(POINTS)[0]
    # The exponent crowds the subwaves into systole, where a pulse has most of its detail.
    shares = ((np.arange(model.n_waves) + 0.5) / model.n_waves) ** 1.3
    areas = np.cumsum(np.maximum(beats, _LEAST_LEVEL), axis=1)
    marks = np.array([np.interp([_ONSET_SHARE, *shares], area / area[-1], times) for area in areas])
    peaks, gaps = marks[:, 1:], np.diff(marks)
    room = (gaps + np.hstack([gaps[:, 1:], gaps[:, -1:]])) / 2
    levels = np.array([np.interp(at, times, beat) for at, beat in zip(peaks, beats, strict=True)])
    return model.start(0.75 * levels, peaks, 1.2 * room)
