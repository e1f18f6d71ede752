"""The average of a recording's accepted beats."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import ndimage

import decomposition
from decomposition.arrays import freeze_arrays
from tfbank.analysis.inputs import Prepared
from tfbank.arrays import Floats, spread_evenly
from tfbank.contour.indices import ONSET_S, typical
from tfbank.contour.landmarks import LANDMARKS
from tfbank.contour.reflection import N_WAVES
from tfbank.display import Described, draw
from tfbank.recording import MMHG
from tfbank.signals.conditioning import RATE_HZ

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BEATS = 2000
POINTS = 200
UNSTRETCHED = 0.6  # of the usual beat; it is diastole that varies with a beat's length


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AverageBeat(Described):
    """The accepted beats, aligned at their feet, with late diastole stretched to the usual length.

    Attributes:
        time_s: Seconds from the foot.
        mean: The mean of the beats at each time, in `unit`.
        sd: Their standard deviation.
        unit: "mmHg"; or "normalised", where each beat runs from 0 at its troughs to 1.
        count: How many beats were averaged: at most 2,000, spread over the recording.
        landmarks_s: The median time of each landmark from the foot; NaN if it is absent.
    """

    time_s: Floats
    mean: Floats
    sd: Floats
    unit: str
    count: int
    landmarks_s: dict[str, float]

    def __post_init__(self) -> None:
        freeze_arrays(self)

    def subwaves(self) -> decomposition.Decomposition:
        """Decompose the mean into three Gaussian subwaves.

        Returns:
            The decomposition. Its times count from the first of `time_s`.
        """
        fs = 1 / float(self.time_s[1] - self.time_s[0])
        return decomposition.decompose(self.mean, N_WAVES, fs=fs, unit=self.unit, workers=1)

    def to_frame(self) -> pd.DataFrame:
        """One row for each time, with `time_s`, `mean` and `sd`."""
        return pd.DataFrame({"time_s": self.time_s, "mean": self.mean, "sd": self.sd})

    def plot(self, **options: Any) -> Axes:
        """Draw it with its landmarks; the options are those of `tfbank.plots.plot_average_beat`."""
        return draw("plot_average_beat", self, **options)

    def _facts(self) -> dict[str, str]:
        facts = {"beats": f"{self.count:,}, of {np.ptp(self.time_s):.2f} s ({self.unit})"}
        return facts | {
            name.replace("_", " "): "absent" if np.isnan(time_s) else f"{time_s:.3f} s"
            for name, time_s in self.landmarks_s.items()
        }


def average_beat(found: Prepared, accepted: pd.DataFrame) -> AverageBeat:
    """Average the beats of these rows."""
    feet_s = accepted["foot_s"].to_numpy()
    chosen = spread_evenly(len(accepted), MOST_BEATS)
    intervals_s = (accepted["stop_s"] - accepted["start_s"]).to_numpy()[chosen, None]
    usual_s = float(np.median(intervals_s))
    shares = np.linspace(0, 1, POINTS)
    rigid = UNSTRETCHED * np.minimum(intervals_s / usual_s, 1)
    stretch_s = (intervals_s - usual_s) * np.maximum(shares - rigid, 0) / (1 - rigid)
    time_s = shares * usual_s - ONSET_S
    positions = (feet_s[chosen, None] + time_s + stretch_s) * RATE_HZ
    beats = ndimage.map_coordinates(found.wave, [positions], order=1, mode="nearest")
    if not found.mmhg:
        beats -= beats[:, :1] + (beats[:, -1:] - beats[:, :1]) * shares
        beats /= np.maximum(np.abs(beats).max(axis=1, keepdims=True), np.finfo(float).tiny)
    return AverageBeat(
        time_s=time_s,
        mean=beats.mean(axis=0),
        sd=beats.std(axis=0),
        unit=MMHG if found.mmhg else "normalised",
        count=len(chosen),
        landmarks_s={
            name: typical(accepted[f"{name}_s"].to_numpy() - feet_s) for name in LANDMARKS
        },
    )
