"""Cuff readings, which are the only source of mmHg."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Floats, as_signal
from tfbank.errors import TfbankError

NEAR_S = 3600.0


@dataclass(frozen=True, eq=False, init=False)
class Calibration:
    """One cuff reading, or several with their times.

    Between readings the pressures are interpolated in a straight line; outside them they are held.
    The PPG adds nothing to this: it gives the shape of the wave, not its level.

    Attributes:
        sbp: Systolic pressures in mmHg.
        dbp: Diastolic pressures in mmHg.
        time_s: When each was taken, in seconds from the first sample of the PPG.
    """

    sbp: Floats
    dbp: Floats
    time_s: Floats

    def __init__(self, *, sbp: ArrayLike, dbp: ArrayLike, time_s: ArrayLike = 0.0) -> None:
        given = {"sbp": sbp, "dbp": dbp, "time_s": time_s}
        high, low, times = (as_signal(np.atleast_1d(v), name) for name, v in given.items())
        if not len(high) == len(low) == len(times):
            raise TfbankError(
                f"There are {len(high)} sbp, {len(low)} dbp and {len(times)} time_s values. "
                "Give one of each for every reading."
            )
        for systolic, diastolic in zip(high, low, strict=True):
            if not (10 <= diastolic < systolic and 30 <= systolic <= 350):
                raise TfbankError(
                    f"{systolic:g}/{diastolic:g} is not a cuff reading. "
                    "Give sbp above dbp, in mmHg, such as 120 and 80."
                )
        if np.isnan(times).any() or len(np.unique(times)) < len(times):
            raise TfbankError("A reading's time is missing or repeated. Give each its own time_s.")
        by_time = np.argsort(times)
        vars(self).update(sbp=high[by_time], dbp=low[by_time], time_s=times[by_time])
        freeze_arrays(self)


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
    time_s = (first + np.arange(len(shape))) / fs
    low = np.interp(time_s, calibration.time_s, calibration.dbp)
    return np.asarray(low + (np.interp(time_s, calibration.time_s, calibration.sbp) - low) * shape)


def unit_of(calibration: Calibration | None) -> str:
    """The label of an estimate's values."""
    return "normalised" if calibration is None else "mmHg"


def timing_notes(calibration: Calibration | None, duration_s: float) -> list[str]:
    """Point out a table of readings that seems to be on another clock than the PPG."""
    if calibration is None or len(calibration.time_s) == 1:
        return []
    near = np.abs(calibration.time_s - duration_s / 2) <= duration_s / 2 + NEAR_S
    if near.mean() > 0.5:
        return []
    return [
        f"Only {near.sum()} of {len(near)} cuff readings fall near the recording. "
        "Check that time_s is in seconds from the first sample of the PPG."
    ]
