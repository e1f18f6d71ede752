"""The level of pressure between cuff readings, and how far it may have drifted from them.

The level is that of the readings, interpolated. A reading x that is t seconds old is, nine times
in ten, at most (a + k max(x - c, 0)) g(t) above the present pressure or (a + k max(c - x, 0)) g(t)
below it, with g(t) = (t / 600 s)^b. The term in k is regression to the mean c. Between readings
that are T apart, g^2 is taken as a variogram, so the interpolation's error has

    g^2 = (1 - w) g(t)^2 + w g(T - t)^2 - w (1 - w) g(T)^2,    w = t / T.

The cuff's error is added in quadrature. It does not average out, since it may be a bias.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tfbank.arrays import Floats
from tfbank.cuff.calibration import Calibration
from tfbank.cuff.correction import TYPICAL_FORM_FACTOR

Z_90 = 1.645
UNIT_AGE_S = 600.0


class Drift(NamedTuple):
    """The a, b, k and c of one pressure."""

    reach_mmhg: float
    exponent: float
    regression: float
    centre_mmhg: float

    def reaches(self, values: Floats) -> Floats:
        """How far below and above these values the pressure may be after `UNIT_AGE_S`."""
        excess = np.array([values - self.centre_mmhg, self.centre_mmhg - values])
        return np.asarray(self.reach_mmhg + self.regression * np.maximum(excess, 0))

    def growth(self, age_s: Floats) -> Floats:
        return np.asarray((np.abs(age_s) / UNIT_AGE_S) ** self.exponent)


# All fitted on icu/long/train by benchmarks/banks/level.py.
DRIFTS = {
    "systolic": Drift(20.64, 0.22, 0.48, 134.75),
    "diastolic": Drift(9.97, 0.25, 0.64, 65.77),
    "mean": Drift(11.63, 0.24, 0.47, 89.24),
}
FORM_FACTOR_ERROR = 0.056  # RMS, of taking `TYPICAL_FORM_FACTOR` for a person's own
PRIOR_CHANGES = 4.0  # the population counts as this many changes between a person's readings
WHOSE_DRIFT = "drift as in 73 intensive-care patients over up to 45 minutes"
LEVEL_COLUMNS = tuple(name + side for name in DRIFTS for side in ("", "_lower", "_upper"))


def level_at(calibration: Calibration, time_s: Floats) -> Mapping[str, Floats]:
    """The `LEVEL_COLUMNS` at these times, in mmHg."""
    columns: dict[str, Floats] = {}
    for name, (values, errors) in _readings(calibration).items():
        level, lower, upper = interval(DRIFTS[name], calibration.time_s, values, errors, time_s)
        columns |= {name: level, f"{name}_lower": lower, f"{name}_upper": upper}
    return columns


def systolic_widths(calibration: Calibration, time_s: Floats) -> Floats:
    """How wide the systolic interval is at these times, in mmHg."""
    readings = calibration.time_s, *_readings(calibration)["systolic"]
    _, lower, upper = interval(DRIFTS["systolic"], *readings, time_s)
    return upper - lower


def describe_level(narrowest_mmhg: float, widest_mmhg: float) -> str:
    """What a summary says of the level, given the extremes of `systolic_widths`."""
    if np.isnan(widest_mmhg):
        return "no interval, since the readings' error is infinite"
    widths = " to ".join(dict.fromkeys(f"{w:.0f}" for w in (narrowest_mmhg, widest_mmhg)))
    return (
        f"not tracked between readings; the 90% interval for systolic pressure is {widths} mmHg "
        f"wide, for {WHOSE_DRIFT}"
    )


def interval(
    drift: Drift,
    taken_s: Floats,
    values: Floats,
    errors: Floats,
    time_s: Floats,
    prior_changes: float = PRIOR_CHANGES,
) -> tuple[Floats, Floats, Floats]:
    """One pressure's level and 90% limits, from readings with these standard deviations."""
    level = np.interp(time_s, taken_s, values)
    if np.isinf(errors).any():  # nominal values say nothing of this person
        return level, np.full(len(level), np.nan), np.full(len(level), np.nan)
    scale = _own_scale(drift, taken_s, values, errors, prior_changes)
    drifted = scale * _staleness(drift, taken_s, time_s) * drift.reaches(level)
    below, above = np.hypot(drifted, Z_90 * np.interp(time_s, taken_s, errors))
    return level, np.maximum(level - below, 0), level + above


def _staleness(drift: Drift, taken_s: Floats, time_s: Floats) -> Floats:
    """g, for the readings on either side of each time, or for the one beyond which it lies."""
    after = np.searchsorted(taken_s, time_s)
    last_s, next_s = taken_s.take([after - 1, after], mode="clip")
    apart_s = next_s - last_s
    w = np.divide(time_s - last_s, apart_s, out=np.zeros(len(time_s)), where=apart_s > 0)
    since, until, between = drift.growth(np.array([time_s - last_s, next_s - time_s, apart_s])) ** 2
    return np.asarray(np.sqrt(np.maximum((1 - w) * since + w * until - w * (1 - w) * between, 0)))


def _own_scale(
    drift: Drift, taken_s: Floats, values: Floats, errors: Floats, prior_changes: float
) -> float:
    """Above 1 if the readings change more than drift and error explain. Calm ones prove little."""
    changes = np.diff(values)
    reach = np.where(changes < 0, *drift.reaches(values[:-1]))
    expected = (reach * drift.growth(np.diff(taken_s)) / Z_90) ** 2
    noise = errors[:-1] ** 2 + errors[1:] ** 2
    excess = np.sum(changes**2 / (expected + noise) - 1) / (prior_changes + len(changes))
    return float(np.sqrt(1 + max(excess, 0)))


def _readings(calibration: Calibration) -> dict[str, tuple[Floats, Floats]]:
    """Each pressure's values and their errors. A mean that was not measured is worked out."""
    sbp, dbp, share = calibration.sbp, calibration.dbp, TYPICAL_FORM_FACTOR
    of_sbp, of_dbp, of_map = np.outer(calibration.error_mmhg, np.ones(len(sbp)))
    means = np.full(len(sbp), np.nan) if calibration.map is None else calibration.map
    parts = [share * of_sbp, (1 - share) * of_dbp, FORM_FACTOR_ERROR * (sbp - dbp)]
    lacking = np.isnan(means)
    return {
        "systolic": (sbp, of_sbp),
        "diastolic": (dbp, of_dbp),
        "mean": (
            np.where(lacking, dbp + share * (sbp - dbp), means),
            np.where(lacking, np.linalg.norm(parts, axis=0), of_map),
        ),
    }
