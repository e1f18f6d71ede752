"""A plot of cuff readings."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes

from tfbank.errors import check_type
from tfbank.estimation.calibration import Calibration
from tfbank.plots.style import BLUE, GREY, RED, axes, legend_above


def plot_calibration(calibration: Calibration, *, ax: Axes | None = None) -> Axes:
    """Draw cuff readings against time, each with one standard deviation of its error.

    Args:
        calibration: The readings.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes that were drawn on.
    """
    check_type("calibration", calibration, Calibration, "tfbank.Calibration(sbp=..., dbp=...)")
    ax = axes(ax)
    series = (
        ("Systolic", calibration.sbp, RED, "v-"),
        ("Diastolic", calibration.dbp, BLUE, "^-"),
        ("Mean", calibration.map, GREY, "o"),
    )
    for (label, values, colour, marks), error in zip(series, calibration.error_mmhg, strict=True):
        if values is not None:
            bars = error if np.isfinite(error) else None
            ax.errorbar(calibration.time_s, values, bars, fmt=marks, color=colour, label=label)
    ax.set(xlabel="Time (s)", ylabel="Pressure (mmHg)")
    legend_above(ax)
    return ax
