"""A closer look at one typical stretch of a held-out record: waves, residuals and beats."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import fft, ndimage

from decomposition.result import split
from tfbank.analysis.agreement import record_indices
from tfbank.analysis.compared_subwaves import RecordSubwaves, cut_like, fit_shapes, record_subwaves
from tfbank.arrays import Floats, Ints, linear, spread_evenly
from tfbank.recording import Recording
from tfbank.registry import PPG
from tfbank.scoring import MARGIN_S, WINDOW_S, Score
from tfbank.signals.conditioning import condition
from tfbank.signals.filters import RATE_HZ, remove_baseline
from tfbank.signals.flags import Flag
from tfbank.signals.pressure import analyse_pressure
from tfbank.signals.pulse import analyse
from tfbank.study.screening import Closeup, Closeups

SHOWN_S = 4.0
MOST_BEATS = 10
AUTOCORRELATION_LAGS = np.arange(0, 251, 2)  # samples at RATE_HZ
CROSS_CORRELATION_LAGS = np.arange(-124, 125, 2)
BEAT_PHASES = np.linspace(0, 1, 65)


class TypicalStretch:
    """The window in which the unchanged PPG has its median fit, with the one on each side of it.

    The two channels alone choose it and its beats, so no method's figures depend on another's.
    """

    def __init__(self, recording: Recording, ppg: Floats, baseline: Score) -> None:
        assert recording.pressure is not None
        self._fs = fs = recording.fs
        self._in_mmhg = bool(np.isfinite(baseline.shape_error_mmhg))
        median = np.argsort(baseline.fits, kind="stable")[len(baseline.fits) // 2]
        self._typical_s = float(baseline.start_s[median])
        self._chosen = abs(baseline.start_s - self._typical_s) < 1.5 * WINDOW_S
        starts_s = baseline.start_s[self._chosen]
        self._typical = int(np.searchsorted(starts_s, self._typical_s))
        first = max(round((starts_s[0] - MARGIN_S) * fs), 0)
        self._span = slice(first, round((starts_s[-1] + WINDOW_S + MARGIN_S) * fs))
        self._starts = np.rint((starts_s - first / fs) * RATE_HZ).astype(np.int64)

        measured = analyse_pressure(recording.pressure[self._span], fs, recording.pressure_unit)
        self._pressure = measured.trace.wave
        pulse = analyse(ppg[self._span], fs, inverted=False)
        ppg_flags = pulse.sample_flags(pulse.beats.flags)
        clean = ppg_flags.take(np.rint(self._positions(baseline)).astype(int), mode="clip")
        troughs = measured.beats.troughs
        middles = (troughs[:-1] + troughs[1:]) // 2
        scored = np.isin(middles, self._samples)
        kept = np.flatnonzero(measured.beats.accepted & (clean[middles] == Flag.OK) & scored)
        self._beats: Ints = np.column_stack([troughs[kept], troughs[kept + 1]])

    def align(self, wave: Floats, scored: Score) -> Floats:
        """This part of a method's wave, at `RATE_HZ` and without the delay of its score."""
        conditioned = condition(wave[self._span], self._fs).wave
        moved = ndimage.map_coordinates(conditioned, [self._positions(scored)], mode="nearest")
        return np.asarray(moved)

    def closeups(self, aligned: dict[str, Floats]) -> Closeups:
        """Compare each method's wave with the pressure, window by window."""
        steady = remove_baseline(self._pressure)[self._samples]
        measured, ppg = _standardised(steady), self._shape(aligned[PPG])
        level = self._pressure[self._samples[self._typical]].mean()
        spread = steady[self._typical].std()
        usual = self._mean_beat(self._pressure)

        def closeup(wave: Floats) -> Closeup:
            shape, beat = self._shape(wave), self._mean_beat(wave)
            # At equal spreads, even the best filter's residual would correlate with its input.
            residual = measured - shape * np.mean(measured * shape, axis=1, keepdims=True)
            return Closeup(
                wave=level + spread * shape[self._typical, : int(SHOWN_S * RATE_HZ)],
                autocorrelation=_correlation(residual, residual, AUTOCORRELATION_LAGS),
                cross_correlation=_correlation(residual, ppg, CROSS_CORRELATION_LAGS),
                mean_beat=(beat - usual.min()) / np.ptp(usual) if len(self._beats) else None,
            )

        return Closeups(
            start_s=self._typical_s,
            measured=closeup(self._pressure),
            estimated={method: closeup(wave) for method, wave in aligned.items()},
        )

    def subwaves(self, aligned: dict[str, Floats], method: str) -> RecordSubwaves | None:
        """Decompose the same few heartbeats of every wave, each cut at its own troughs."""
        if not len(self._beats):
            return None
        chosen = self._beats[spread_evenly(len(self._beats), MOST_BEATS)]
        waves = self._pressure, *aligned.values()
        beats = [beat for wave in waves for beat in cut_like(wave, chosen)]
        measured, *estimated = split(fit_shapes(beats, method=method, workers=1), len(waves))
        return record_subwaves(measured, dict(zip(aligned, estimated, strict=True)))

    def with_indices(self, closeups: Closeups, aligned: dict[str, Floats]) -> Closeups:
        """The measured systolic and diastolic pressure serve every method as its cuff reading."""
        starts_s, stops_s = self._beats.T / RATE_HZ
        of = partial(record_indices, starts_s=starts_s, stops_s=stops_s, fs=self._fs)
        (measured,) = of([self._pressure], mmhg=self._in_mmhg)
        found = of(list(aligned.values()), calibrate_by=measured, level=[list(aligned).index(PPG)])
        estimated = {
            method: replace(closeups.estimated[method], indices=indices)
            for method, indices in zip(aligned, found, strict=True)
        }
        reference = replace(closeups.measured, indices=measured)
        return replace(closeups, measured=reference, estimated=estimated)

    @property
    def _samples(self) -> Ints:
        return self._starts[:, None] + np.arange(int(WINDOW_S * RATE_HZ))

    def _positions(self, scored: Score) -> Floats:
        """Where each sample of the pressure lies in a wave that has this score."""
        samples = np.arange(len(self._pressure))
        window = np.maximum(np.searchsorted(self._starts, samples, side="right") - 1, 0)
        return np.asarray(samples + RATE_HZ * scored.window_delays_s[self._chosen][window])

    def _shape(self, wave: Floats) -> Floats:
        return _standardised(remove_baseline(wave)[self._samples])

    def _mean_beat(self, wave: Floats) -> Floats:
        """Without its mean and of unit spread, as the score sees a wave."""
        positions = self._beats[:, :1] + np.diff(self._beats) * BEAT_PHASES
        beats = linear(wave, positions)
        return np.asarray(_standardised(beats.sum(axis=0, keepdims=True))[0])


def _correlation(later: Floats, earlier: Floats, lags: Ints) -> Floats:
    """Of `later[n + lag]` with `earlier[n]`, averaged over windows (rows) that have no mean."""
    size = fft.next_fast_len(later.shape[1] + int(abs(lags).max()), real=True)
    products = fft.irfft(fft.rfft(later, size) * fft.rfft(earlier, size).conj(), size)[:, lags]
    norms = np.linalg.norm(later, axis=1) * np.linalg.norm(earlier, axis=1)
    return np.asarray(np.mean(products / np.maximum(norms, 1e-300)[:, None], axis=0))


def _standardised(windows: Floats) -> Floats:
    centred = windows - windows.mean(axis=1, keepdims=True)
    return np.asarray(centred / np.maximum(centred.std(axis=1, keepdims=True), 1e-100))
