"""Model pulse beats as sums of subwaves, and compare estimated beats with measured ones.

Works on any pulse: radial or carotid pressure, or a PPG. Start with `decompose`.
"""

from decomposition.adaptive import AdaptiveDecomposition, decompose_adaptive
from decomposition.agreement import Agreement
from decomposition.bases import BASES
from decomposition.comparison import Comparison, compare
from decomposition.fitting import METHODS, decompose
from decomposition.plots import plot_agreement, plot_beat, plot_pair
from decomposition.result import Decomposition

__all__ = [
    "BASES",
    "METHODS",
    "AdaptiveDecomposition",
    "Agreement",
    "Comparison",
    "Decomposition",
    "compare",
    "decompose",
    "decompose_adaptive",
    "plot_agreement",
    "plot_beat",
    "plot_pair",
]
