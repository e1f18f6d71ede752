"""Cuff readings, which are the only source of mmHg."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from tfbank.arrays import Bools, Floats, as_signal
from tfbank.errors import TfbankError
from tfbank.results import Described, plot_method

if TYPE_CHECKING:
    import pandas as pd

NEAR_S = 3600.0
# No cuff gives a new reading within the first of these. Numerics may also come once a minute.
CYCLE_S, NUMERICS_S, FEWEST_REPEATS = 15.0, 61.0, 5
CUFF_ERROR_MMHG = (6.0, 5.0, 4.0)  # standard deviations of sbp, dbp and map
LOWEST_DBP_MMHG = 10
SBP_RANGE_MMHG = (30, 350)


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Calibration(Described):
    """One cuff reading, or several with their times.

    Between readings the pressures are interpolated in a straight line; outside them they are held.
    The PPG adds nothing to this: it gives the shape of the wave, not its level. The readings also
    correct that shape, the more so the more of them there are and the smaller their error.
    A value that a monitor repeats until its next reading counts once, at its first time.

    Args:
        sbp: Systolic pressures in mmHg.
        dbp: Diastolic pressures in mmHg.
        map: Mean arterial pressures in mmHg, with NaN for a reading that has none. Give only
            measured ones: a mean worked out from sbp and dbp says nothing of this person's wave.
        time_s: When each was taken, in seconds from the first sample of the PPG.
        error_mmhg: The standard deviation of a reading's error: one number, or one each for sbp,
            dbp and map. Give 0 for exact readings, or infinity to leave the shape alone.

    Attributes:
        sbp: As given, in order of time and without such repeats.
        dbp: The same.
        map: The same, or None if no reading has one.
        time_s: The same.
        error_mmhg: Of sbp, dbp and map.

    Examples:
        >>> import tfbank
        >>> cuff = tfbank.Calibration(sbp=[128, 121], dbp=[76, 72], map=[95, 90], time_s=[0, 300])
        >>> cuff.to_frame()
           time_s    sbp   dbp   map
        0     0.0  128.0  76.0  95.0
        1   300.0  121.0  72.0  90.0
    """

    sbp: Floats
    dbp: Floats
    map: Floats | None
    time_s: Floats
    error_mmhg: Floats

    def __init__(
        self,
        *,
        sbp: ArrayLike,
        dbp: ArrayLike,
        map: ArrayLike | None = None,
        time_s: ArrayLike = 0.0,
        error_mmhg: ArrayLike = CUFF_ERROR_MMHG,
    ) -> None:
        given = {"sbp": sbp, "dbp": dbp, "map": map, "time_s": time_s}
        columns = {
            name: as_signal(np.atleast_1d(np.nan if values is None else values), name)
            for name, values in given.items()
            if name != "map" or map is not None
        }
        if len({len(values) for values in columns.values()}) > 1:
            *others, last = (f"{len(values)} {name}" for name, values in columns.items())
            raise TfbankError(
                f"There are {', '.join(others)} and {last} values. "
                "Give one of each for every reading."
            )
        times = columns["time_s"]
        means = columns.setdefault("map", np.full(len(times), np.nan))
        for reading in zip(columns["sbp"], columns["dbp"], means, strict=True):
            _check_reading(*reading)
        if np.isnan(times).any() or len(np.unique(times)) < len(times):
            raise TfbankError("A reading's time is missing or repeated. Give each its own time_s.")
        order = np.argsort(times)
        readings = np.column_stack([columns["sbp"], columns["dbp"], np.nan_to_num(means)])
        kept = order[~_repeats(times[order], readings[order])]
        vars(self).update({name: values[kept] for name, values in columns.items()})
        vars(self).update(error_mmhg=check_error(error_mmhg))
        if np.isnan(means).all():
            vars(self).update(map=None)
        super().__post_init__()

    def to_frame(self) -> pd.DataFrame:
        """One row for each reading.

        Returns:
            The columns time_s, sbp and dbp, and map if any reading has one.
        """
        import pandas as pd

        columns = {"time_s": self.time_s, "sbp": self.sbp, "dbp": self.dbp, "map": self.map}
        return pd.DataFrame({name: v for name, v in columns.items() if v is not None})

    plot = plot_method("plot_calibration")

    def _facts(self) -> dict[str, str]:
        facts = {"readings": f"{len(self.time_s):,}, at {_extent(self.time_s)} s"}
        columns = {"sbp": self.sbp, "dbp": self.dbp, "map": self.map}
        for (name, values), error in zip(columns.items(), self.error_mmhg, strict=True):
            if values is not None:
                facts[name] = f"{_extent(values)} mmHg, with an error of {error:g}"
        return facts


def _extent(values: Floats) -> str:
    low, high = np.nanmin(values), np.nanmax(values)
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def _repeats(times_s: Floats, readings: Floats) -> Bools:
    """Which rows only hold the one before. Two true readings a minute apart may well be equal."""
    steps_s = np.diff(times_s, prepend=-np.inf)
    same = np.append(False, (readings[1:] == readings[:-1]).all(axis=1)) & (steps_s <= NUMERICS_S)
    run = np.cumsum(~same)
    return np.asarray(same & ((steps_s <= CYCLE_S) | (np.bincount(run)[run] >= FEWEST_REPEATS)))


def _check_reading(sbp: float, dbp: float, mean: float) -> None:
    if not (LOWEST_DBP_MMHG <= dbp < sbp and SBP_RANGE_MMHG[0] <= sbp <= SBP_RANGE_MMHG[1]):
        raise TfbankError(
            f"{sbp:g}/{dbp:g} is not a cuff reading. "
            "Give sbp above dbp, in mmHg, such as 120 and 80."
        )
    if mean <= dbp or mean >= sbp:
        raise TfbankError(
            f"A map of {mean:g} cannot belong to the reading {sbp:g}/{dbp:g}. "
            "Give a mean pressure between dbp and sbp, in mmHg, or leave it out."
        )


def check_error(error_mmhg: ArrayLike) -> Floats:
    """The standard deviations of sbp, dbp and map, from one number or three."""
    try:
        errors = np.broadcast_to(np.array(error_mmhg, dtype=np.float64), len(CUFF_ERROR_MMHG))
    except (TypeError, ValueError):
        errors = np.array([np.nan])
    if not (errors >= 0).all():
        raise TfbankError(
            f"error_mmhg (--cuff-error) is {error_mmhg!r}. "
            "Give one number from 0, or three: for sbp, dbp and map."
        )
    return errors


def check_calibration(calibration: object) -> None:
    """Refuse anything but a Calibration or None."""
    if not isinstance(calibration, Calibration | None):
        raise TfbankError(
            f"calibration is {calibration!r}. Pass tfbank.Calibration(sbp=..., dbp=...)."
        )


def calibrated(shape: Floats, first: int, fs: float, calibration: Calibration | None) -> Floats:
    """Put a normalised wave that starts at sample `first` into mmHg, if there is a calibration."""
    if calibration is None:
        return shape
    low, high = calibration.dbp, calibration.sbp
    if len(low) > 1:
        time_s = (first + np.arange(len(shape))) / fs
        low, high = (np.interp(time_s, calibration.time_s, readings) for readings in (low, high))
    return np.asarray(low + (high - low) * shape)


def unit_of(calibration: Calibration | None) -> str:
    """The label of an estimate's values."""
    return "normalised" if calibration is None else "mmHg"


def seconds_outside(times_s: Floats, duration_s: float) -> Floats:
    """How far each time lies before the first sample or after the last; 0 for one between."""
    return np.asarray(np.maximum(0, np.maximum(-times_s, times_s - duration_s)))


def timing_notes(calibration: Calibration | None, duration_s: float) -> list[str]:
    """Point out readings that were not taken during the PPG, or seem to be on another clock."""
    if calibration is None:
        return []
    outside_s = seconds_outside(calibration.time_s, duration_s)
    near, nearest = outside_s <= NEAR_S, outside_s.argmin()
    if outside_s[nearest] > 0:
        side = "before its start" if calibration.time_s[nearest] < 0 else "after its end"
        return [
            f"0 of {len(near)} cuff readings fall within the recording: the nearest is "
            f"{outside_s[nearest]:,.0f} s {side}. "
            "If that is wrong, check the clock and time zone of the readings."
        ]
    if near.mean() > 0.5:
        return []
    return [
        f"Only {near.sum()} of {len(near)} cuff readings fall near the recording. "
        "If that is wrong, check the clock and the unit of their times."
    ]
