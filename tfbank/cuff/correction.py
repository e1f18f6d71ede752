"""Correcting an estimate's shape by what cuff readings say of it.

A reading gives three measures: the form factor (map - dbp) / (sbp - dbp), and the logarithms of
pulse pressure and level. Their innovation v is measured less predicted. With P the covariance of v
for exact readings and R that of the cuff's error, a Kalman update gives the error of the estimate's
form factor, e = P[0] (P + R)^-1 v. The shape then moves by e times one learned change.
"""

from dataclasses import dataclass

import numpy as np
from scipy import signal

from tfbank.arrays import Floats, Ints, check_shape, through
from tfbank.cuff.calibration import Calibration
from tfbank.errors import TfbankError
from tfbank.results import Frozen
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.phase import PLACES, place_samples, place_shares
from tfbank.signals.pulse import Pulse

MEASURES = 3
TYPICAL_FORM_FACTOR = 0.37  # near the training median; see benchmarks/banks/constants.py
MOST_INNOVATION = np.array([0.2, 1.0, 0.6])  # beyond what any bank has learned from
MOST_STRANGENESS = 1.5  # in log distance; about as far as the copies of a PPG reach
WEIGHT, FORM_FACTOR, LOG_INTERVAL, LOG_DISTANCE = TRAITS = range(4)  # columns of `beat_traits`
LAG_CORNERS_HZ = (5.7, 1.7, 0.6)
CHANGES = 2 + len(LAG_CORNERS_HZ) + PLACES
BEND = 1  # its row in `shape_changes`
ERROR_RANGE_MMHG = (0.3, 1e4)  # even an exact reading is rounded
GROUP_S = 60.0  # readings this close are handled as one, which bounds the work
REACH_S = 240.0  # a reading is compared with the beats this near to it
POOLING_S = 900.0  # and counts half at this distance, beside a reading of the present
REJECTED_WEIGHT = 0.02


@dataclass(frozen=True, kw_only=True, eq=False)
class CuffModel(Frozen):
    """What a reading is expected to be, and how the shape changes if it is not.

    Attributes:
        expectation: For log pulse pressure and log level: the value in a beat of 1 s, and the
            slope by the log interval.
        spreads: The standard deviation of each measure's innovation, for exact readings.
        correlations: Those between the innovations.
        typical_distance: The distance from familiar shapes at which `spreads` hold.
        gains: The size of each of the `shape_changes`, for an error of 1 in the form factor.
    """

    expectation: Floats
    spreads: Floats
    correlations: Floats
    typical_distance: float
    gains: Floats

    def __post_init__(self) -> None:
        check_shape("expectation", self.expectation, (MEASURES - 1, 2))
        check_shape("spreads", self.spreads, (MEASURES,))
        check_shape("correlations", self.correlations, (MEASURES, MEASURES))
        check_shape("gains", self.gains, (CHANGES,))
        if not (
            0 < self.spreads.min() <= self.spreads.max() < 10
            and np.abs(self.correlations).max() <= 1
            and np.linalg.eigvalsh(self.correlations).min() > 0
            and self.typical_distance > 0
        ):
            raise TfbankError("The spreads, correlations or distance are impossible.")
        super().__post_init__()

    def innovations(self, measures: Floats, traits: Floats) -> Floats:
        """Readings x measures, given the mean `beat_traits` near each reading."""
        predicted = traits[:, [WEIGHT, LOG_INTERVAL]] @ self.expectation.T
        innovations = measures - np.column_stack([traits[:, FORM_FACTOR], predicted])
        return np.asarray(np.clip(innovations, -MOST_INNOVATION, MOST_INNOVATION))

    def change(self, pulse: Pulse, shape: Floats) -> Floats:
        """The sum of the `shape_changes`, each with its gain."""
        places = place_samples(pulse.beats)
        bumps = np.tile(self.gains[-PLACES:], len(places) // PLACES)
        smooth = self.gains[:-PLACES] @ _smooth_changes(shape)
        return np.asarray(smooth + through(places, bumps, range(len(shape))))

    def covariance(self, log_distance: float) -> Floats:
        """Of the innovations. The form factor's variance grows with a strange PPG's distance."""
        covariance = np.asarray(self.correlations * np.outer(self.spreads, self.spreads))
        strangeness = np.clip(log_distance - np.log(self.typical_distance), 0, MOST_STRANGENESS)
        covariance[0, 0] *= np.exp(strangeness)
        return covariance


class ShapeCorrection:
    """The readings of one recording. It first observes the estimate near them, then corrects it."""

    def __init__(self, model: CuffModel, calibration: Calibration, duration_s: float) -> None:
        self._model = model
        self._variances = np.clip(calibration.error_mmhg, *ERROR_RANGE_MMHG) ** 2
        times_s = calibration.time_s
        means = np.full(len(times_s), np.nan) if calibration.map is None else calibration.map
        measures = reading_measures(calibration.sbp, calibration.dbp, means)
        firsts = np.flatnonzero(np.diff(times_s // GROUP_S, prepend=-np.inf))
        self._counts = np.add.reduceat(np.isfinite(measures).astype(float), firsts)
        totals = np.add.reduceat(np.nan_to_num(measures), firsts)
        self._measures = totals / np.maximum(self._counts, 1)
        self._times_s = np.add.reduceat(times_s, firsts) / self._counts.max(axis=1)
        self._compared_at_s = np.clip(self._times_s, 0, duration_s)
        self._observed = np.zeros((len(firsts), len(TRAITS)))  # weighted sums of `beat_traits`

    def needs(self, start_s: float, stop_s: float) -> bool:
        """Whether any reading is compared with beats of this span."""
        times_s = self._compared_at_s
        return bool(np.any((start_s - REACH_S < times_s) & (times_s < stop_s + REACH_S)))

    def observe(self, times_s: Floats, traits: Floats) -> None:
        """Take in the `beat_traits` of the beats at these times."""
        nearness = 1 - np.abs(times_s - self._compared_at_s[:, None]) / REACH_S
        self._observed += np.maximum(nearness, 0) @ traits

    def applied(self, pulse: Pulse, shape: Floats, first_s: float) -> Floats:
        """The corrected shape of a pulse that starts at `first_s`, yet to be normalised again."""
        if not self._observed[:, WEIGHT].any():
            return shape
        time_s = first_s + np.arange(len(shape)) / RATE_HZ
        first, last = np.searchsorted(self._times_s, time_s[[0, -1]])
        around_s = self._times_s[max(first - 1, 0) : last + 1]
        errors = [self._form_factor_error(at_s) for at_s in around_s]
        change = self._model.change(pulse, shape)
        return np.asarray(shape + np.interp(time_s, around_s, errors) * change)

    def _form_factor_error(self, at_s: float) -> float:
        seen = self._observed[:, WEIGHT] > 0
        traits = self._observed[seen] / self._observed[seen, WEIGHT][:, None]
        counts, innovations = (
            self._counts[seen],
            self._model.innovations(self._measures[seen], traits),
        )
        ages = np.abs(self._times_s[seen] - at_s) / POOLING_S
        nearness = ((1 + ages.min() ** 2) / (1 + ages**2))[:, None]
        weights = counts * nearness
        totals = weights.sum(axis=0) + 1e-12
        # How many equal readings these are worth; next to none for a measure that they lack.
        effective_counts = totals**2 / ((weights * nearness).sum(axis=0) + 1e-12)
        jacobian = _jacobian((weights * self._measures[seen]).sum(axis=0) / totals)
        noise = (
            (jacobian * self._variances)
            @ jacobian.T
            / np.maximum.outer(effective_counts, effective_counts)
        )
        prior = self._model.covariance(np.average(traits[:, LOG_DISTANCE], weights=weights[:, 1]))
        pooled = (weights * innovations).sum(axis=0) / totals
        return float(prior[0] @ np.linalg.solve(prior + noise, pooled))


def reading_measures(sbp: Floats, dbp: Floats, mean: Floats) -> Floats:
    """For each reading: its form factor, log pulse pressure and log level."""
    pulse_pressure = sbp - dbp
    level = dbp + pulse_pressure / 3  # not the mean, which a reading may lack
    return np.column_stack([(mean - dbp) / pulse_pressure, np.log(pulse_pressure), np.log(level)])


def _jacobian(measures: Floats) -> Floats:
    """The derivatives of the measures (rows) by sbp, dbp and map."""
    pulse_pressure, level = np.exp(measures[1:])
    jacobian = [[-TYPICAL_FORM_FACTOR, TYPICAL_FORM_FACTOR - 1, 1], [1, -1, 0], [1 / 3, 2 / 3, 0]]
    return np.asarray(np.array(jacobian) / [[pulse_pressure], [pulse_pressure], [level]])


def beat_traits(pulse: Pulse, shape: Floats, distances: Floats) -> Floats:
    """Each beat's 1, form factor, log interval and log distance, all times the beat's weight."""
    beats = pulse.beats
    edges = np.ceil(beats.feet).astype(np.int64)
    traits = [
        np.ones(len(beats)),
        np.add.reduceat(shape, edges)[:-1] / np.maximum(np.diff(edges), 1),
        np.log(beats.usual_intervals / RATE_HZ),
        np.log(distances + 1e-6),
    ]
    return np.transpose(np.array(traits) * np.where(beats.accepted, 1, REJECTED_WEIGHT))


def shape_changes(pulse: Pulse, shape: Floats, samples: Ints) -> Floats:
    """At these samples: a gain, a bend, three first-order lags, and a bump at each place."""
    return np.vstack([_smooth_changes(shape)[:, samples], place_shares(pulse.beats, samples)])


def _smooth_changes(shape: Floats) -> Floats:
    height = np.clip(shape, 0, 1)
    poles = np.exp(-2 * np.pi * np.array(LAG_CORNERS_HZ) / RATE_HZ)
    centred = shape - TYPICAL_FORM_FACTOR  # so that the lags start near rest
    lags = [signal.lfilter([1 - pole], [1, -pole], centred) - centred for pole in poles]
    return np.array([shape, 4 * height * (1 - height), *lags])
