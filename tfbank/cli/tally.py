"""What `tfbank estimate` says of an estimate, be it one waveform or a stream of them."""

import numpy as np

from tfbank.estimation.estimate import NO_EXPECTED_ERROR, Waveform


class Tally:
    """Running totals, so that a stream need not be kept."""

    def __init__(self) -> None:
        self._unit, self._fs = "", np.nan
        self._samples = self._unusable = self._unfamiliar = self._judged = 0
        self._fit_sum = self._width_sum = 0.0
        self._has_expected_fit = False

    def add(self, waveform: Waveform) -> Waveform:
        """Count a waveform, and hand it on."""
        self._unit, self._fs = waveform.unit, waveform.fs
        self._samples += len(waveform.pressure)
        self._unusable += int(np.count_nonzero(waveform.unusable))
        self._unfamiliar += int(np.count_nonzero(waveform.unfamiliar))
        fit, width = waveform.mean_expected_fit, waveform.mean_band_width
        if fit is not None and width is not None:
            self._has_expected_fit = True
            if present := int(np.count_nonzero(~np.isnan(waveform.pressure))):
                self._judged += present
                self._fit_sum += present * fit
                self._width_sum += present * width
        return waveform

    def figures(self) -> dict[str, object]:
        """The columns of a batch's summary."""
        samples, judged = self._samples or np.nan, self._judged or np.nan
        return {
            "samples": self._samples,
            "fs_hz": self._fs,
            "unit": self._unit,
            "unusable_percent": round(100 * self._unusable / samples, 2),
            "unfamiliar_percent": round(100 * self._unfamiliar / samples, 2),
            "expected_fit": round(self._fit_sum / judged, 2),
            "band_width": round(self._width_sum / judged, 4),
        }

    def __str__(self) -> str:
        samples = self._samples or 1
        lines = [
            f"{self._samples:,} samples at {self._fs:g} Hz, {self._unit}; "
            f"{self._unusable / samples:.0%} flagged unusable, "
            f"{self._unfamiliar / samples:.0%} unfamiliar"
        ]
        if not self._has_expected_fit:
            lines.append(f"Expected fit: {NO_EXPECTED_ERROR}")
        elif self._judged:
            lines.append(
                f"Expected fit: {self._fit_sum / self._judged:.0f}% on average; the 90% band for "
                f"the shape is {self._width_sum / self._judged:.3g} wide ({self._unit})"
            )
        return "\n".join(lines)
