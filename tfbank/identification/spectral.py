"""The response that spectra give without a model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Complexes, Floats
from tfbank.display import Described, draw
from tfbank.errors import check_whole
from tfbank.identification.experiments import LONG_RUN, LONGEST_WINDOW, Timeline

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

WINDOWS = 12  # side by side in the data; with fewer, chance alone gives a high coherence
COHERENT = 0.5


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpectralResponse(Described):
    """A non-parametric frequency response: the cross-spectrum over the input's, by Welch's method.

    Attributes:
        frequencies_hz: Evenly spaced, from the first above 0 to half of the rate.
        response: The complex gain at each.
        coherence: The share of the output's power that the input explains there, from 0 to 1.
            Where it is low, `response` is mostly noise.
    """

    frequencies_hz: Floats
    response: Complexes
    coherence: Floats

    def __post_init__(self) -> None:
        freeze_arrays(self)

    def to_frame(self) -> pd.DataFrame:
        """One row for each frequency, with the gain as a ratio and the phase in radians."""
        import pandas as pd

        columns = {
            "gain": np.abs(self.response),
            "phase_rad": np.angle(self.response),
            "coherence": self.coherence,
        }
        return pd.DataFrame(columns, index=pd.Index(self.frequencies_hz, name="frequency_hz"))

    def plot(self, **options: Any) -> Axes:
        """Draw the coherence.

        Args:
            **options: Those of `tfbank.plots.plot_coherence`.

        Returns:
            The axes.
        """
        return draw("plot_coherence", self, **options)

    def _facts(self) -> dict[str, str]:
        hertz = self.frequencies_hz
        return {
            "frequencies": f"{len(hertz)}, from {hertz[0]:.3g} to {hertz[-1]:.3g} Hz",
            f"coherence above {COHERENT}": f"at {np.mean(self.coherence > COHERENT):.0%} of them",
        }


def spectral_response(
    timeline: Timeline, *, fs: float, delay: int, window: int | None
) -> SpectralResponse:
    """The windows are aligned by `delay`, which would otherwise lower the coherence."""
    longest = max(int(np.diff(timeline.spans()).max()), LONG_RUN)
    if window is None:
        size = min(int(timeline.observed.sum()) // WINDOWS, LONGEST_WINDOW, longest)
    else:
        size = check_whole("window", window, LONG_RUN, longest)
    data = timeline.statistics(1, size // 2 * 2)
    radians = np.linspace(0, np.pi, len(data.input_power))
    response = data.cross_power / np.maximum(data.input_power, 1e-300)
    coherence = np.abs(response * data.cross_power) / np.maximum(data.output_spectrum, 1e-300)
    response *= timeline.y_scale / timeline.u_scale * np.exp(-1j * delay * radians)
    return SpectralResponse(
        frequencies_hz=radians[1:] * fs / (2 * np.pi),
        response=response[1:],
        coherence=np.minimum(coherence[1:], 1),
    )
