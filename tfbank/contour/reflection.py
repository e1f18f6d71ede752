"""The reflection that three Gaussian subwaves find in each beat."""

import numpy as np

import decomposition
from decomposition.model import Model
from tfbank.arrays import Floats

POINTS = 80  # in a beat
N_WAVES = 3
GROUP = 24  # beats that share one search
MOST_STEPS = 30
LEAST_HEIGHT = 0.02  # amplitudes; a lower subwave has no time worth giving


def reflection(beats: Floats) -> tuple[Floats, Floats]:
    """The second subwave's height over the first's, and its delay in shares of the beat.

    A full search of every beat would take ten times as long as the rest of an analysis. So only
    the average of each group is searched, and its beats are fitted from there.
    """
    heights = beats - beats.min(axis=1, keepdims=True)
    heights /= np.maximum(heights.max(axis=1, keepdims=True), np.finfo(float).tiny)
    groups = np.array_split(heights, max(len(beats) // GROUP, 1))
    found = decomposition.decompose([group.mean(axis=0) for group in groups], N_WAVES, workers=1)
    points = np.stack([found.height, found.time, found.spread], axis=-1).reshape(len(groups), 1, -1)
    model = Model("gaussian", "+" * N_WAVES)
    starts = np.repeat(np.clip(np.nan_to_num(points), *model.box), list(map(len, groups)), axis=0)
    waves = model.waves(
        model.descend(heights, starts, steps=MOST_STEPS, tolerance=1e-4).points[:, 0]
    )[0]
    (first, first_time, _), (second, second_time, _) = waves[:, :2].transpose(1, 2, 0)
    missing = np.where(np.minimum(first, second) > LEAST_HEIGHT, 0, np.nan)
    return second / (first + missing), second_time - first_time + missing
