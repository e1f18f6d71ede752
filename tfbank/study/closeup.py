"""A closer look at one typical stretch of a held-out record: waves, residuals and subwaves."""

from dataclasses import dataclass, replace

import numpy as np

import decomposition
from decomposition.arrays import freeze_arrays
from tfbank.arrays import Floats, Ints, spread_evenly
from tfbank.estimation.estimate import Estimate
from tfbank.heartbeats import pair_beats
from tfbank.metrics import MARGIN_S, WINDOW_S, Score
from tfbank.signals.conditioning import RATE_HZ, condition, remove_baseline, resample
from tfbank.signals.delay import correlation_by_lag
from tfbank.signals.flags import BeatTable
from tfbank.study.methods import BASELINE

EXCERPT_S = 4.0
MOST_BEATS = 10
AUTOCORRELATION_LAGS = np.arange(0, 251, 2)  # samples at RATE_HZ
CROSS_CORRELATION_LAGS = np.arange(-124, 125, 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Waves:
    """What is kept of the stretch. Each array has one row for each method.

    Attributes:
        start_s: Where the excerpt starts in the record.
        in_mmhg: Whether the pressure is.
        measured: The excerpt of the pressure at `RATE_HZ`, without its slow drift.
        estimated: The same of each estimate, with its delay removed and the measured mean and SD.
        autocorrelation: Of the residual at the best gain, at `AUTOCORRELATION_LAGS`.
        cross_correlation: Of that residual with the earlier PPG, at `CROSS_CORRELATION_LAGS`.
    """

    start_s: float
    in_mmhg: bool
    measured: Floats
    estimated: Floats
    autocorrelation: Floats
    cross_correlation: Floats

    def __post_init__(self) -> None:
        freeze_arrays(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class Subwaves:
    """Subwave parameters of the same few heartbeats (methods x parameters x beats).

    Attributes:
        units: The unit of each parameter, by name.
        estimated: The values in the estimated beats.
        measured: The values in the measured beats.
    """

    units: dict[str, str]
    estimated: Floats
    measured: Floats

    def __post_init__(self) -> None:
        freeze_arrays(self)


class Stretch:
    """The scored window with the median fit over all methods, with the one on each side of it."""

    def __init__(self, scores: dict[str, Score], pressure: Floats, fs: float) -> None:
        starts_s = scores[BASELINE].start_s
        fits = np.mean([scored.fits for scored in scores.values()], axis=0)
        self._typical_s = float(starts_s[np.argsort(fits, kind="stable")[len(fits) // 2]])
        self._starts_s = starts_s[abs(starts_s - self._typical_s) < 1.5 * WINDOW_S]
        first = max(round((self._starts_s[0] - MARGIN_S) * fs), 0)
        self._span = slice(first, round((self._starts_s[-1] + WINDOW_S + MARGIN_S) * fs))
        self._offset_s = first / fs
        self._scores, self._pressure, self._fs = scores, pressure, fs

    def waves(self, estimates: dict[str, Floats]) -> Waves:
        """Compare each method's wave with the pressure, window by window."""
        pressure = self._windows(self._pressure, 0.0)
        measured = _standardised(pressure)
        shapes = {
            method: _standardised(self._windows(wave, self._scores[method].delay_s))
            for method, wave in estimates.items()
        }
        # At equal spreads, even the best filter's residual would correlate with its input.
        residuals = [
            measured - shape * np.mean(measured * shape, axis=1, keepdims=True)
            for shape in shapes.values()
        ]
        typical = int(np.searchsorted(self._starts_s, self._typical_s))
        first = round(self._typical_s * self._fs)
        level = self._pressure[first : first + int(WINDOW_S * self._fs)].mean()
        excerpts = np.array([w[typical] for w in (measured, *shapes.values())])
        excerpts = level + pressure[typical].std() * excerpts[:, : int(EXCERPT_S * RATE_HZ)]

        def correlation(later: Floats, earlier: Floats, lags: Ints) -> Floats:
            pairs = zip(later, earlier, strict=True)
            return np.asarray(np.mean([correlation_by_lag(*p, lags) for p in pairs], axis=0))

        return Waves(
            start_s=self._typical_s,
            in_mmhg=bool(np.isfinite(self._scores[BASELINE].shape_error_mmhg)),
            measured=excerpts[0],
            estimated=excerpts[1:],
            autocorrelation=np.array([correlation(r, r, AUTOCORRELATION_LAGS) for r in residuals]),
            cross_correlation=np.array(
                [correlation(r, shapes[BASELINE], CROSS_CORRELATION_LAGS) for r in residuals]
            ),
        )

    def subwaves(self, estimates: dict[str, Estimate]) -> Subwaves | None:
        """Decompose heartbeats that every method could pair; None if there are none."""
        pairs = [pair_beats(self._crop(e), self._pressure[self._span]) for e in estimates.values()]
        shared = np.flatnonzero(np.all([paired.table.usable for paired in pairs], axis=0))
        if not len(shared):
            return None
        chosen = shared[spread_evenly(len(shared), MOST_BEATS)]
        places = [(p, n) for p in pairs for n in np.cumsum(p.table.usable)[chosen] - 1]
        agreement = decomposition.compare(
            [paired.estimated[n] for paired, n in places],
            [paired.measured[n] for paired, n in places],
            fs=RATE_HZ,
            unit="normalised",
            workers=1,
        ).agreement
        sides = np.array([(a.estimated, a.measured) for a in agreement.values()])
        estimated, measured = sides.reshape(len(sides), 2, len(pairs), -1).transpose(1, 2, 0, 3)
        units = {name: parameter.unit for name, parameter in agreement.items()}
        return Subwaves(units=units, estimated=estimated, measured=measured)

    def _windows(self, wave: Floats, delay_s: float) -> Floats:
        steady = remove_baseline(condition(wave[self._span], self._fs).wave)
        offsets = (self._starts_s - self._offset_s + delay_s) * RATE_HZ
        return np.array([resample(steady, 1, int(WINDOW_S * RATE_HZ), at) for at in offsets])

    def _crop(self, estimate: Estimate) -> Estimate:
        beats, pressure = estimate.beats, estimate.pressure[self._span]
        start_s, stop_s = beats.start_s - self._offset_s, beats.stop_s - self._offset_s
        inside = (start_s >= 0) & (stop_s <= len(pressure) / self._fs)
        return replace(
            estimate,
            pressure=pressure,
            flags=estimate.flags[self._span],
            beats=BeatTable(
                start_s=start_s[inside], stop_s=stop_s[inside], flags=beats.flags[inside]
            ),
            memberships=estimate.memberships[inside],
        )


def _standardised(windows: Floats) -> Floats:
    centred = windows - windows.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-100))
