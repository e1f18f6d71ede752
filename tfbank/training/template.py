"""Averaging the training subjects' pressure beats, by heart rate."""

import numpy as np

from tfbank.models.template import Template
from tfbank.training.reduction import TrainingSet

INTERVALS_S = np.geomspace(0.35, 1.6, 16)
BANDWIDTH = 0.4  # of the logarithm of the interval
SLOPE_RIDGE = 0.002  # per subject; with few heart rates, no trend is drawn through them
LEAST_WEIGHT = 1e-3


def fit_template(training: TrainingSet) -> Template:
    """A local linear regression on the interval. Each subject weighs the same."""
    beats = np.array([record.mean_beat for record in training.records])
    seen = np.log([record.interval_s for record in training.records])
    rows = []
    for wanted in np.clip(np.log(INTERVALS_S), seen.min(), seen.max()):
        nearness = np.exp(-0.5 * ((seen - wanted) / BANDWIDTH) ** 2) + LEAST_WEIGHT
        weights = training.weights * nearness
        centre = np.average(seen, weights=weights)
        level = np.average(beats, axis=0, weights=weights)
        leverage = weights * (seen - centre)
        slope = leverage @ beats / (leverage @ (seen - centre) + SLOPE_RIDGE * weights.sum())
        beat = level + slope * (wanted - centre)
        rows.append((beat - beat.min()) / max(np.ptp(beat), 1e-100))
    return Template(intervals_s=INTERVALS_S.copy(), beats=np.array(rows))
