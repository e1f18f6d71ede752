"""A quantity that has a value at every sample, but is held at only a few."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Floats


@dataclass(frozen=True, eq=False)
class Curve:
    """Values at rising times in seconds, joined by straight lines and held beyond the ends."""

    time_s: Floats
    values: Floats

    def at(self, time_s: Floats) -> Floats:
        return np.asarray(np.interp(time_s, self.time_s, self.values)) if len(time_s) else time_s

    def between(self, start_s: float, stop_s: float) -> "Curve":
        """The same curve within this span, and nothing of it outside."""
        inside = self.time_s[(start_s < self.time_s) & (self.time_s < stop_s)]
        time_s = np.concatenate([[start_s], inside, [stop_s]])
        return Curve(time_s, self.at(time_s))


def joined(curves: Iterable[Curve]) -> Curve:
    """Successive curves as one."""
    parts = [Curve(np.empty(0), np.empty(0)), *curves]
    return Curve(np.hstack([c.time_s for c in parts]), np.hstack([c.values for c in parts]))
