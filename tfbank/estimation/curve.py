"""Quantities that have a value at every sample, but are held at only a few."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Floats
from tfbank.estimation.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Curve:
    """Values at rising times in seconds, joined by straight lines and held beyond the ends."""

    time_s: Floats
    values: Floats

    def at(self, time_s: Floats) -> Floats:
        return np.asarray(np.interp(time_s, self.time_s, self.values)) if len(time_s) else time_s

    def between(self, start_s: float, stop_s: float) -> Curve:
        """The same curve within this span, and nothing of it outside."""
        inside = self.time_s[(start_s < self.time_s) & (self.time_s < stop_s)]
        time_s = np.concatenate([[start_s], inside, [stop_s]])
        return Curve(time_s, self.at(time_s))

    def replaced(self, value: float, starts_s: Floats, stops_s: Floats, step_s: float) -> Curve:
        """With `value` from each start to its stop, and unchanged from a step outside them."""
        edges = [starts_s - step_s, starts_s, stops_s, stops_s + step_s]
        time_s = np.unique(np.concatenate([self.time_s, *edges]))
        inside = np.searchsorted(starts_s, time_s, "right") > np.searchsorted(stops_s, time_s)
        return Curve(time_s, np.where(inside, value, self.at(time_s)))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The expected fit in percent, half the width of the band, and any reason to doubt both."""

    expected_fit: Curve
    half_width: Curve
    caveat: str = ""

    def of_samples(self, samples: slice, fs: float, readings: Calibration | None) -> Uncertainty:
        """Its part for these samples, with a normalised width put into mmHg by any readings."""
        span_s = samples.start / fs, (samples.stop - 1) / fs
        half = self.half_width.between(*span_s)
        if readings is not None:
            swings = np.interp(half.time_s, readings.time_s, readings.sbp - readings.dbp)
            half = Curve(half.time_s, swings * half.values)
        return Uncertainty(self.expected_fit.between(*span_s), half, self.caveat)


def joined(parts: Sequence[Uncertainty]) -> Uncertainty:
    """Successive parts as one."""

    def end_to_end(curves: list[Curve]) -> Curve:
        times_s = np.concatenate([[], *(curve.time_s for curve in curves)])
        return Curve(times_s, np.concatenate([[], *(curve.values for curve in curves)]))

    return Uncertainty(
        end_to_end([part.expected_fit for part in parts]),
        end_to_end([part.half_width for part in parts]),
        max((part.caveat for part in parts), default=""),
    )
