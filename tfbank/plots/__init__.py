"""Pictures of results. Each function draws on the axes given, or on new ones, and returns them."""

from tfbank.plots.banks import plot_bode, plot_centres, plot_convergence, plot_poles
from tfbank.plots.recordings import plot_estimate, plot_inspection
from tfbank.plots.studies import (
    plot_differences,
    plot_orders,
    plot_overlay,
    plot_residuals,
    plot_scores,
    plot_subwaves,
)

__all__ = [
    "plot_bode",
    "plot_centres",
    "plot_convergence",
    "plot_differences",
    "plot_estimate",
    "plot_inspection",
    "plot_orders",
    "plot_overlay",
    "plot_poles",
    "plot_residuals",
    "plot_scores",
    "plot_subwaves",
]
