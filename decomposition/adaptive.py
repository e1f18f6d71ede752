"""`decompose_adaptive`: the weighted four- or five-Gaussian method of Wang et al. (2013)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from decomposition.base import Bools, Floats, Ints
from decomposition.beats import Batch, BeatsLike, Normalised
from decomposition.checks import check_whole
from decomposition.fitting import Assembly, nrmse
from decomposition.least_squares import coarsen, fit_best
from decomposition.model import CAUTIOUS, POINTS, Fit, Model, even_grid
from decomposition.result import Decomposition

if TYPE_CHECKING:
    import pandas as pd

    from decomposition.key_points import Landmarks

ADAPTIVE = "adaptive"
_FOUR, _FIVE = Model("gaussian", "++++"), Model("gaussian", "+++++")
# Both in the order Errx (seconds), Erry (share of amplitude), NRMSE (percent).
_LIMITS = np.array([0.006, 0.01, 2.0])
_IMPORTANCE = np.array([0.35, 0.35, 0.3])
_SWEEP_POINTS = 128


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AdaptiveDecomposition(Decomposition):
    """A `Decomposition` with five columns, of which the last is NaN where four Gaussians sufficed.

    Attributes:
        pulse_type: Wang's type, from 1 to 5. Like the next two, 0 for a beat that was not fitted.
        n_waves: 4 or 5.
        weight: The weight chosen for crests and troughs.
        errx: Summed error in the times of crests and troughs, in `time_unit`.
        erry: Summed error in their levels, as a share of `amplitude`.
        criteria_met: Whether NRMSE < 2%, Errx < 6 ms and Erry < 0.01 all hold.
    """

    pulse_type: Ints
    n_waves: Ints
    weight: Ints
    errx: Floats
    erry: Floats
    criteria_met: Bools

    def to_frame(self) -> pd.DataFrame:
        """As `Decomposition.to_frame`, with a column for each attribute above."""
        table = super().to_frame()
        for name in ("pulse_type", "n_waves", "weight", "errx", "erry", "criteria_met"):
            table[name] = getattr(self, name)
        table.attrs["units"] |= {"errx": self.time_unit, "erry": "ratio"}
        return table

    def _facts(self) -> dict[str, str]:
        return super()._facts() | {
            "Four sufficed": f"{(self.n_waves == _FOUR.n_waves).sum()} beats",
            "Criteria met": f"{self.criteria_met.sum()} beats",
        }


class _Choice(NamedTuple):
    model: Model
    fit: Fit
    weight: int
    criteria: Floats


def decompose_adaptive(
    beats: BeatsLike,
    *,
    fs: float | None = None,
    unit: str = "a.u.",
    baseline: str = "minimum",
    max_weight: int = 100,
    workers: int | None = None,
) -> AdaptiveDecomposition:
    """Fit four Gaussians with extra weight on crests and troughs, or five if four fall short.

    Args:
        beats, fs, unit, baseline, workers: As for `decompose`. Without `fs`, the 6 ms criterion
            takes each beat to last a second.
        max_weight: Every weight from 1 to this is tried, so 1 is the unweighted control.

    Returns:
        The subwaves of every beat, with its type, weight and criteria.
    """
    from decomposition.key_points import find_key_points  # scipy.signal is slow to import

    check_whole("max_weight", max_weight, 1)
    batch = Batch.checked(beats, fs, baseline)
    assembly, durations = Assembly(batch, _FIVE.n_waves), batch.durations()
    pulse_type, n_waves, weight = np.zeros((3, len(batch)), dtype=np.int64)
    criteria = np.full((len(batch), 3), np.nan)

    def solve(indices: Ints, normalised: Normalised) -> None:
        for at, (index, beat) in enumerate(zip(indices, normalised.beats, strict=True)):
            landmarks = find_key_points(beat)
            choice = _fit_beat(beat, durations[index], landmarks, max_weight)
            alone = Normalised(*(part[at : at + 1] for part in normalised))
            assembly.record(indices[at : at + 1], alone, choice.model, choice.fit)
            pulse_type[index], n_waves[index] = landmarks.pulse_type, choice.model.n_waves
            weight[index], criteria[index] = choice.weight, choice.criteria

    assembly.run(solve, workers)
    return AdaptiveDecomposition(
        **vars(assembly.result("gaussian", unit, ADAPTIVE)),
        pulse_type=pulse_type,
        n_waves=n_waves,
        weight=weight,
        errx=criteria[:, 0],
        erry=criteria[:, 1],
        criteria_met=np.asarray((criteria < _LIMITS).all(axis=1)),
    )


def _fit_beat(beat: Floats, duration: float, landmarks: Landmarks, max_weight: int) -> _Choice:
    start = _FOUR.start(landmarks.heights, landmarks.peaks, landmarks.widths)
    four = _FOUR.descend(beat[None], start[None, None], damping=CAUTIOUS).points[0, 0]
    choice = _sweep(_FOUR, four, beat, duration, landmarks, max_weight)
    if np.all(choice.criteria < _LIMITS):
        return choice
    five = fit_best(_FIVE, beat[None]).points[0]  # the paper gives no start for five
    return _sweep(_FIVE, five, beat, duration, landmarks, max_weight)


def _sweep(
    model: Model,
    unweighted: Floats,
    beat: Floats,
    duration: float,
    landmarks: Landmarks,
    max_weight: int,
) -> _Choice:
    """Refit with each weight on the crests and troughs, and choose among the fits."""
    keys = [*landmarks.crests, *landmarks.troughs]
    [coarse] = coarsen(beat[None], _SWEEP_POINTS)  # it counts every point once, key points too
    extra = np.outer(np.arange(max_weight), np.ones(len(keys)))
    descent = model.descend(
        np.tile(np.r_[coarse.values[0], beat[keys]], (max_weight, 1)),
        np.tile(unweighted, (max_weight, 1, 1)),
        grid=np.ascontiguousarray(np.hstack([coarse.grid, even_grid(POINTS)[:, keys]])),
        weights=np.hstack([np.tile(coarse.weights, (max_weight, 1)), extra]),
    )
    curves = model.curves(descent.points[:, 0])
    errors = key_point_errors(curves, beat, landmarks.crests)
    errors += key_point_errors(-curves, -beat, landmarks.troughs)
    criteria = np.column_stack([errors * [duration, 1], nrmse(curves - beat, beat)])
    best = best_compromise(criteria)
    return _Choice(
        model, Fit(descent.points[best], descent.converged[best]), best + 1, criteria[best]
    )


def key_point_errors(curves: Floats, beat: Floats, crests: Ints) -> Floats:
    """Errx (share of the beat) and Erry of each curve, from each crest to the curve's nearest."""
    rows = np.arange(len(curves))
    rising = np.diff(curves) > 0
    is_crest = np.pad(rising[:, :-1] & ~rising[:, 1:], ((0, 0), (1, 1)))
    is_crest[rows, curves.argmax(axis=1)] = True  # so a missing crest costs much, yet not infinity
    errors = np.zeros((len(curves), 2))
    for crest in crests:
        nearest = np.where(is_crest, np.abs(np.arange(POINTS) - crest), POINTS).argmin(axis=1)
        errors[:, 0] += np.abs(nearest - crest) / (POINTS - 1)
        errors[:, 1] += np.abs(curves[rows, nearest] - beat[crest])
    return errors


def best_compromise(criteria: Floats) -> int:
    """The row of (Errx, Erry, NRMSE) with the highest fitness by Wang's equations 6 and 7."""
    span = np.ptp(criteria, axis=0)
    # A criterion on which all rows tie counts as ideal for all.
    merit = 1 - (criteria - criteria.min(axis=0)) / np.where(span > 0, span, 1)
    from_ideal = ((_IMPORTANCE * (1 - merit)) ** 2).sum(axis=1)
    from_worst = ((_IMPORTANCE * merit) ** 2).sum(axis=1)
    return int((from_worst / (from_worst + from_ideal)).argmax())
