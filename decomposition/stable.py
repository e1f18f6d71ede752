"""The stable fit: Gaussians under a weak population prior, so that each keeps its identity.

Least squares often has rival optima of nearly equal cost. On a rounded beat, three Gaussians can
put two in systole and one in diastole, or the reverse. A log-normal prior leaves one of them. With
θ the heights, peak times and widths of a normalised beat y, and f their sum, the fit minimises

    mean 2 δ² (sqrt(1 + (f - y)² / δ²) - 1) + sum k (log θ - log θ0)²

from θ0. The first term is the pseudo-Huber loss: a notch, or the ringing of a catheter, which no
Gaussian can follow, pulls less than its square would. The centre log θ0 is linear in `covariates`
of that beat alone, so no other beat has any say in the result.

benchmarks/subwaves/prior.py fits the centres and the stiffnesses k in priors.json.
"""

import json
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from decomposition.base import Floats
from decomposition.checks import TfbankError
from decomposition.least_squares import CoarseBeats, coarsen
from decomposition.model import CAUTIOUS, POINTS, Fit, Model

STABLE = "stable"
WAVE_COUNTS = (3, 4, 5)
NODES = 48  # of the quadrature on which the loss is taken
KNEE = 0.02  # δ, in amplitudes: about the residual that three Gaussians leave
# Round values for an adult's pulse, so that covariates lie about 0: the times of the upstroke and
# the crest and the crest's spread, in shares of the beat; the mean level; the duration in seconds.
_USUAL = np.array([0.1, 0.23, 0.07, 0.35, 0.8])
_UPSTROKE_ENERGY = 0.03
_FURTHEST = 0.8  # the centre follows a covariate this far in its logarithm, and no further
_LEAST_LEVEL = 1e-6  # a beat whose only rise falls between the nodes still has a crest
_LEAST_HEIGHT = 1e-3
_SETTLED = 1e-7


class Prior(NamedTuple):
    """A log-normal prior on a point.

    Attributes:
        centre: Regression of its logarithm on the `covariates`; shape (covariates, parameters).
        stiffness: What the square of each logarithm's offset costs, as a mean square residual.
    """

    centre: Floats
    stiffness: Floats

    def fit(
        self, model: Model, coarse: CoarseBeats, known: Floats, tolerance: float = _SETTLED
    ) -> Fit:
        """The maximum a posteriori point of each beat, whose covariates are `known`."""
        # A matrix product would round a beat differently according to its place in the batch.
        centres = np.exp(np.vecdot(known[:, None], self.centre.T))
        centres = np.clip(centres, np.maximum(model.box[0], _LEAST_HEIGHT), model.box[1])
        descent = model.descend(
            coarse.values,
            centres[:, None],
            grid=coarse.grid,
            weights=coarse.weights[None],
            anchors=centres,
            stiffness=self.stiffness,
            logarithmic=True,
            knee=KNEE,
            tolerance=tolerance,
            damping=CAUTIOUS,
        )
        return Fit(descent.points[:, 0], descent.converged[:, 0])


def has_prior(model: Model) -> bool:
    """Whether the stable fit applies to this model."""
    return model.basis == "gaussian" and not model.chained and model.n_waves in WAVE_COUNTS


def check_has_prior(model: Model) -> None:
    if not has_prior(model):
        other = "least-squares" if model.chained or model.n_waves < 3 else "anchored"
        raise TfbankError(
            "The stable method has a prior for three, four or five positive Gaussians, and not "
            f"for {model.basis} subwaves of polarity {model.polarity!r}. "
            f"Choose one of those, or the method {other!r}."
        )


def fit_stable(model: Model, beats: Floats, duration_s: Floats | None) -> Fit:
    """Fit each normalised beat under the shipped prior for known or unknown durations."""
    return fit_coarse(model, coarsen(beats, NODES)[0], duration_s)


def fit_coarse(
    model: Model, coarse: CoarseBeats, duration_s: Floats | None, tolerance: float = _SETTLED
) -> Fit:
    """The same for beats that are already at the nodes of a quadrature."""
    prior = _shipped()[prior_name(model.n_waves, timed=duration_s is not None)]
    return prior.fit(model, coarse, covariates(coarse, duration_s), tolerance)


def covariates(coarse: CoarseBeats, duration_s: Floats | None) -> Floats:
    """A constant, and the logarithms of the features in `_USUAL` over their usual values.

    They move smoothly where a steepest or highest sample would jump. The upstroke is about when
    the beat has gathered 3% of its y², and the crest is described by the moments of y⁴.
    """
    times, levels = coarse.grid[0], np.maximum(coarse.values, _LEAST_LEVEL)
    energy = np.cumsum(coarse.weights * np.square(levels), axis=1)
    upstroke = np.vecdot(np.exp(-energy / energy[:, -1:] / _UPSTROKE_ENERGY), coarse.weights)
    crest = coarse.weights * np.square(np.square(levels))
    crest /= crest.sum(axis=1, keepdims=True)
    time = np.vecdot(crest, times)
    spread = np.sqrt(np.vecdot(crest, np.square(times - time[:, None])))
    columns = [upstroke / POINTS, time, spread, np.vecdot(levels, coarse.weights) / POINTS]
    if duration_s is not None:
        columns.append(duration_s)
    ratios = np.column_stack(columns) / _USUAL[: len(columns)]
    logarithms = np.log(np.clip(ratios, np.exp(-_FURTHEST), np.exp(_FURTHEST)))
    return np.column_stack([np.ones(len(ratios)), logarithms])


def prior_name(n_waves: int, *, timed: bool) -> str:
    """A prior's key in priors.json."""
    return f"{n_waves} Gaussians, {'with' if timed else 'without'} fs"


@cache
def _shipped() -> dict[str, Prior]:
    stored = json.loads(files("decomposition").joinpath("priors.json").read_text("utf-8"))
    return {
        name: Prior(np.array(prior["centre"]), np.array(prior["stiffness"]))
        for name, prior in stored.items()
    }
