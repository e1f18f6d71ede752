"""Scoring an estimated waveform against a measured one, in windows and in one band."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, runtime_checkable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from tfbank.arrays import Floats, Ints, as_signal, percentiles
from tfbank.errors import TfbankError, warn
from tfbank.recording import ARBITRARY, MMHG, Recording, check_same_rate, in_mmhg, pressure_beside
from tfbank.results import Described, plot_method
from tfbank.signals import delay
from tfbank.signals.blocks import Block, blocks
from tfbank.signals.conditioning import Trace, condition, long_gaps
from tfbank.signals.filters import (
    LOW_PASS_HZ,
    RATE_HZ,
    bridge,
    interpolate,
    low_pass,
    remove_baseline,
    resample,
)
from tfbank.signals.pressure import condition_pressure, find_recalibrations

if TYPE_CHECKING:
    import pandas as pd

DELAY_RANGE_S = (-0.3, 1.3)
CLEARLY_BETTER = 0.02  # of correlation, at a lag outside that range
MOST_FIT_LOST = 4.0  # to a delay that changes
LEAST_MATCH = 0.6  # a window that correlates less has no lag of its own: noise fits somewhere too
STEADY_S = 0.02
OUTSIDE_NOTE = (
    f"The delay seems to lie outside {DELAY_RANGE_S[0]:g} to {DELAY_RANGE_S[1]:g} s, "
    "so the score is too low. Shift one channel towards the other first."
)
CHANGING_NOTE = (
    "The delay between the channels jumps or drifts, so one delay costs over "
    f"{MOST_FIT_LOST:g} points of fit. Pass follow_delay=True (--follow-delay) to follow it."
)
OTHER_BEAT_NOTE = (
    "The channels seem to be matched a whole beat apart, as can happen in a short record, which "
    f"costs over {MOST_FIT_LOST:g} points of fit. Pass follow_delay=True (--follow-delay)."
)

WINDOW_S = 10.0
MARGIN_S = 4.0
HIGH_PASS_HZ = 0.5
# Narrower than the limits of a plausible pressure, and fixed by the published scores.
SCORED_MMHG, LEAST_SCORED_SWING_MMHG = (20, 250), 15
LEAST_SWING_SHARE = 0.2  # of the window's range, for a pressure without a scale
WINSORISED_PERCENT = 2
FLAT = 1e-9  # of the largest window


@runtime_checkable
class Estimated(Protocol):
    """A waveform that knows its rate, as the result of `bank.estimate` does."""

    @property
    def pressure(self) -> Floats: ...

    @property
    def fs(self) -> float: ...


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Score(Described):
    """How well the shapes agree, window by window. The properties are means over the windows.

    Attributes:
        start_s: Where each 10 s window starts, in seconds on the measured pressure's clock.
        correlations: Pearson's r in each.
        fits: The fit in each, in percent: 100 for a perfect shape, less the RMS error as a
            percentage of the measured spread, once the estimate has the measured mean and spread.
        errors_mmhg: That RMS error; NaN if the pressure is not in mmHg.
        delay_s: How long the estimate trailed the pressure, in seconds; it was removed first. If
            it was followed, its median.
        window_delays_s: The delay that was removed at the middle of each window.
        skipped: How many windows were left out because their measured pressure was implausible.
        notes: What was warned of.
    """

    start_s: Floats
    correlations: Floats
    fits: Floats
    errors_mmhg: Floats
    delay_s: float
    window_delays_s: Floats
    skipped: int
    notes: tuple[str, ...]

    @property
    def r(self) -> float:
        """The mean correlation."""
        return float(self.correlations.mean())

    @property
    def fit(self) -> float:
        """The mean fit, in percent."""
        return float(self.fits.mean())

    @property
    def shape_error_mmhg(self) -> float:
        """The mean RMS error of shape. It leaves out every error of level and pulse pressure."""
        return float(self.errors_mmhg.mean())

    def to_frame(self) -> pd.DataFrame:
        """One row for each window: `start_s`, `fit`, `r`, `shape_error_mmhg` and `delay_s`."""
        import pandas as pd

        columns = {
            "start_s": self.start_s,
            "fit": self.fits,
            "r": self.correlations,
            "shape_error_mmhg": self.errors_mmhg,
            "delay_s": self.window_delays_s,
        }
        return pd.DataFrame(columns).rename_axis("window")

    plot = plot_method("plot_window_fits")

    def __str__(self) -> str:
        error = f", shape error {self.shape_error_mmhg:.2f} mmHg" if self._in_mmhg else ""
        return f"fit {self.fit:.1f}, r {self.r:.3f}{error} ({self._counted} windows)"

    @property
    def _in_mmhg(self) -> bool:
        return not np.isnan(self.shape_error_mmhg)

    @property
    def _counted(self) -> str:
        return f"{len(self.fits)} of {len(self.fits) + self.skipped}"

    def _facts(self) -> dict[str, str]:
        low, high = self.window_delays_s.min(), self.window_delays_s.max()
        facts = {"Fit": f"{self.fit:.1f}%", "r": f"{self.r:.3f}"}
        if self._in_mmhg:
            facts["Shape error"] = f"{self.shape_error_mmhg:.2f} mmHg"
        facts["Windows"] = self._counted
        facts["Delay"] = f"{low:z.3f} to {high:z.3f} s" if high > low else f"{low:z.3f} s"
        return facts | ({"Notes": " ".join(self.notes)} if self.notes else {})


def score(
    estimated: ArrayLike | Estimated,
    measured: ArrayLike | Recording,
    fs: float | None = None,
    *,
    follow_delay: bool = False,
) -> Score:
    """Score the shape of an estimate, or of the unchanged PPG, against measured pressure.

    Both are band-passed to 0.5-20 Hz, and their delay is removed. Only the measured pressure
    decides which windows count, so an estimate gains nothing by leaving a window out.

    Args:
        estimated: The result of `bank.estimate`, or a waveform in any unit.
        measured: A `Recording` with a pressure, or the pressure's samples.
        fs: The rate of both, in Hz. Needed only if both are plain samples.
        follow_delay: Follow a delay that jumps or drifts. By default one delay is removed, with
            a warning if that costs over 4 points of fit.

    Returns:
        The fit, correlation and shape error of each 10 s window, and their means.

    Examples:
        >>> import tfbank
        >>> recording = tfbank.simulate_recording(duration_s=30, artefacts=False)
        >>> estimate = tfbank.load_bank().estimate(recording.ppg, recording.fs)
        >>> tfbank.score(estimate, recording).r > 0.9
        True
    """
    if isinstance(estimated, Recording):
        raise TfbankError(
            "estimated is a Recording. Pass the result of bank.estimate, or recording.ppg."
        )
    if isinstance(estimated, Estimated):
        check_same_rate(fs, estimated.fs)
        fs, estimated = estimated.fs, estimated.pressure
    wave = as_signal(estimated, "estimated")
    pressure, fs, unit, *_ = pressure_beside(wave, fs, measured, "measured")
    return Reference(pressure, fs, unit=unit).score(wave, follow_delay=follow_delay)


class Reference:
    """A measured pressure, made ready once to score any number of estimates against."""

    def __init__(self, measured: Floats, fs: float, *, unit: str = MMHG) -> None:
        self._raw, self._fs, self._mmhg = measured, fs, in_mmhg(measured, unit)
        self._filtered = Filtered(measured, fs)
        self._last: tuple[Block, _Measured] | None = None

    def score(self, raw: Floats, *, follow_delay: bool = False) -> Score:
        """`score`, for a wave of the pressure's length."""
        guess = Filtered(raw, self._fs)
        if follow_delay:
            track = delay.follow_delay(condition(raw, self._fs), self._trace)
            correlations, spreads = self._compare(guess, track)
            delays_s, notes = _on_earlier_clock(track, self._starts / self._fs + WINDOW_S / 2), []
        else:
            lag, own_lags, outside = self._best_lags(guess)
            lags = np.full(len(own_lags), lag)
            (correlations, spreads), delays_s = self._compare(guess, lags), lags / guess.fs
            notes = [OUTSIDE_NOTE] if outside else []
            lost, steady = self._fit_lost(guess, own_lags, correlations)
            if lost > MOST_FIT_LOST and not (steady and outside):
                notes = [OTHER_BEAT_NOTE if steady else CHANGING_NOTE]
        for note in notes:
            warn(note)
        fits = fit_from_correlation(correlations)
        return Score(
            start_s=self._starts / self._fs,
            correlations=correlations,
            fits=fits,
            errors_mmhg=(1 - fits / 100) * spreads * (1 if self._mmhg else np.nan),
            delay_s=float(np.median(delays_s)),
            window_delays_s=delays_s,
            skipped=len(offered_starts(len(raw), self._fs)) - len(fits),
            notes=tuple(notes),
        )

    @cached_property
    def _starts(self) -> Ints:
        starts = plausible_starts(self._raw, self._fs, self._mmhg)
        if not len(offered_starts(len(self._raw), self._fs)):
            raise TfbankError(
                f"There is no {WINDOW_S:g} s window to score. "
                f"Give at least {WINDOW_S + 2 * MARGIN_S:g} s."
            )
        if not len(starts):
            raise TfbankError(
                f"There is no {WINDOW_S:g} s window of plausible measured pressure to score: "
                + _why_none(self._raw, self._fs, self._mmhg)
            )
        return starts

    @cached_property
    def _trace(self) -> Trace:
        return condition_pressure(self._raw, self._fs)

    def _blocks(self) -> Iterator[tuple[Block, _Measured]]:
        """The blocks that hold a window, each with its pressure. The last is kept."""
        for block in blocks(len(self._raw), self._fs):
            numbers = slice(*np.searchsorted(self._starts, [block.own.start, block.own.stop]))
            if numbers.stop > numbers.start:
                if self._last is None or self._last[0] != block:
                    self._last = block, _Measured(self._filtered, block, numbers, self._starts)
                yield self._last

    def _best_lags(self, guess: Filtered) -> tuple[int, Ints, bool]:
        """The best lag of all, each window's own, and whether one outside the range is better."""
        lags, frames, own_lags = guess.lags, [], []
        for block, measured in self._blocks():
            frames.append(measured.correlate(guess.winsorised(block)))
            own_lags.append(lags[frames[-1][measured.frames].argmax(axis=1)])
        by_lag = np.concatenate(frames).mean(axis=0)
        low, high = (int(limit * guess.fs) for limit in DELAY_RANGE_S)
        best = np.where((lags >= low) & (lags < high), by_lag, -np.inf).argmax()
        outside = bool(by_lag.max() > by_lag[best] + CLEARLY_BETTER)
        return int(lags[best]), np.concatenate(own_lags), outside

    def _fit_lost(
        self, guess: Filtered, own_lags: Ints, correlations: Floats
    ) -> tuple[float, bool]:
        """What the windows would gain, each at its own lag, and whether they all have one lag."""
        at_own = self._compare(guess, own_lags)[0]
        matched = at_own > LEAST_MATCH
        if not matched.any():
            return 0.0, True
        gains = np.maximum(fit_from_correlation(at_own) - fit_from_correlation(correlations), 0)
        steady = np.ptp(own_lags[matched]) <= STEADY_S * guess.fs
        return float(np.mean(matched * gains)), bool(steady)

    def _compare(self, guess: Filtered, lag: Ints | delay.DelayTrack) -> tuple[Floats, Floats]:
        """Each window's correlation, and the spread of its measured pressure."""
        parts = []
        for block, measured in self._blocks():
            if isinstance(lag, np.ndarray):
                x = guess.windows(block, measured.starts + lag[measured.numbers])
            else:
                samples = measured.starts[:, None] + np.arange(guess.size)
                delays_s = _on_earlier_clock(lag, block.seen.start / self._fs + samples / guess.fs)
                x = interpolate(guess.wave(block), samples + delays_s * guess.fs)
            x -= x.mean(axis=1, keepdims=True)
            sizes = np.sqrt(np.vecdot(x, x))
            sizes[sizes <= FLAT * sizes.max()] = np.inf  # or rounding would decide its correlation
            norms = np.maximum(sizes * measured.norms, 1e-300)
            parts.append([np.vecdot(x, measured.windows) / norms, measured.norms / guess.size**0.5])
        correlations, spreads = np.hstack(parts)
        return correlations, spreads


class _Measured:
    """What every estimate is compared with in one block, at the rate of `Filtered`.

    Attributes:
        numbers: Which of the record's windows lie in the block.
        starts: Where they start in all that it sees.
        windows: Their pressure, without its mean.
        norms: The root of each one's sum of squares.
        correlate: With the block's own part, in frames of a window's length.
        frames: Which of those frames the windows are.
    """

    def __init__(self, pressure: Filtered, block: Block, numbers: slice, every_start: Ints) -> None:
        self.numbers = numbers
        self.starts = pressure.factor * (every_start[numbers] - block.seen.start)
        self.windows = pressure.windows(block, self.starts)
        self.windows -= self.windows.mean(axis=1, keepdims=True)
        self.norms = np.sqrt(np.vecdot(self.windows, self.windows))
        own_starts = self.starts - pressure.factor * block.kept.start
        padding = -own_starts[0] % pressure.size
        self.correlate = delay.Correlator(
            pressure.winsorised(block), pressure.lags, pressure.size, padding
        )
        self.frames = (own_starts + padding) // pressure.size


def _on_earlier_clock(track: delay.DelayTrack, time_s: Floats) -> Floats:
    return track.at(time_s + track.at(time_s + track.at(time_s)))


def fit_from_correlation(correlations: Floats) -> Floats:
    """100 (1 - |y - x| / |y|) for centred waves of one spread, as |y - x|^2 = 2 (1 - r) |y|^2."""
    return np.asarray(100 * (1 - np.sqrt(np.maximum(2 * (1 - correlations), 0))))


class Filtered:
    """A wave in the scored band, a block at a time. The last block is kept."""

    def __init__(self, raw: Floats, fs: float) -> None:
        self._raw, self._raw_fs = raw, fs
        # At a low rate, half a sample of delay would cost more than methods differ by.
        self.factor = int(np.ceil(0.99 * RATE_HZ / fs))
        self.fs, self.size = self.factor * fs, self.factor * int(WINDOW_S * fs)
        self.lags = np.arange(*(int(limit * self.fs) for limit in delay.DELAY_RANGE_S))
        self._last: tuple[Block, Floats] | None = None

    def wave(self, block: Block) -> Floats:
        """All that the block sees, at `fs`."""
        if self._last is None or self._last[0] != block:
            wave = band_pass(_without_short_gaps(self._raw[block.seen], self._raw_fs), self._raw_fs)
            if self.factor > 1:
                wave = resample(wave, 1 / self.factor, self.factor * len(wave))
            self._last = block, wave
        return self._last[1]

    def windows(self, block: Block, starts: Ints) -> Floats:
        """A copy of the windows that start at these samples of `wave`."""
        return np.asarray(sliding_window_view(self.wave(block), self.size)[starts])

    def winsorised(self, block: Block) -> Floats:
        """Its own part at unit power, winsorised so that no artefact can outvote the beats."""
        own = self.wave(block)[self.factor * block.kept.start : self.factor * block.kept.stop]
        own = np.clip(own, *percentiles(own, WINSORISED_PERCENT, 100 - WINSORISED_PERCENT))
        own -= own.mean()
        own *= 1 / max(np.sqrt(np.mean(np.square(own))), 1e-300)
        return own


def band_pass(wave: Floats, fs: float) -> Floats:
    """The scored band of a wave, in which a missing sample counts as the mean."""
    known = np.isfinite(wave)
    if known.all():
        centred = wave - wave.mean()
    else:
        centred = np.where(known, wave - (wave[known].mean() if known.any() else 0), 0)
    smooth = low_pass(centred, fs) if fs > 2 * LOW_PASS_HZ else centred
    return remove_baseline(smooth, fs, HIGH_PASS_HZ)


def offered_starts(length: int, fs: float) -> Ints:
    """The first sample of every window that fits."""
    size, margin = int(WINDOW_S * fs), int(MARGIN_S * fs)
    return np.arange(margin, length - margin - size + 1, size)


def plausible_starts(pressure: Floats, fs: float, mmhg: bool) -> Ints:
    """Those of the windows that pulsate throughout, within the range of a living artery."""
    offered, size, kept = offered_starts(len(pressure), fs), int(WINDOW_S * fs), []
    for block in blocks(len(pressure), fs):
        starts = offered[(offered >= block.own.start) & (offered < block.own.stop)]
        part = _without_short_gaps(pressure[block.seen], fs)
        part[find_recalibrations(part, fs)] = np.nan
        windows = part[starts[:, None] - block.seen.start + np.arange(size)]
        swing = np.min([np.ptp(q, axis=1) for q in np.array_split(windows, 4, axis=1)], axis=0)
        low, high = windows.min(axis=1), windows.max(axis=1)
        if mmhg:
            sound = (
                (swing > LEAST_SCORED_SWING_MMHG) & (low > SCORED_MMHG[0]) & (high < SCORED_MMHG[1])
            )
        else:
            sound = swing > LEAST_SWING_SHARE * (high - low)
        kept.append(starts[sound])
    return np.concatenate(kept)


def _why_none(pressure: Floats, fs: float, mmhg: bool) -> str:
    """What keeps every window of this pressure from being scored, with the remedy."""
    if not mmhg or not len(pulsating := plausible_starts(pressure, fs, mmhg=False)):
        return "each has a gap, or a stretch without a pulse. Check the pressure channel."
    windows = pressure[np.add.outer(pulsating[:100], np.arange(int(WINDOW_S * fs)))]
    low, high = np.nanmedian([np.nanmin(windows, axis=1), np.nanmax(windows, axis=1)], axis=1)
    fault = (
        f"swings by under {LEAST_SCORED_SWING_MMHG} mmHg at times, as a damped line does"
        if SCORED_MMHG[0] < low and high < SCORED_MMHG[1]
        else f"leaves the range from {SCORED_MMHG[0]} to {SCORED_MMHG[1]} mmHg"
    )
    return (
        f"it runs from {low:.0f} to {high:.0f} mmHg, and {fault}. "
        f"To score its shape all the same, give pressure_unit (--pressure-unit) as {ARBITRARY!r}."
    )


def _without_short_gaps(wave: Floats, fs: float) -> Floats:
    """A copy, in which they are bridged."""
    missing = np.isnan(wave)
    if not missing.any():
        return wave.copy()
    return np.where(long_gaps(wave, fs), np.nan, bridge(wave, missing))


def scored_samples(scored: Score, fs: float) -> Ints:
    """The samples of each scored window (windows x samples), on the estimate's clock."""
    starts = np.rint((scored.start_s + scored.delay_s) * fs).astype(np.int64)
    return starts[:, None] + np.arange(int(WINDOW_S * fs))


def on_estimates_clock(measured: Floats, fs: float, scored: Score) -> Floats:
    """The measured pressure on the estimate's clock, with its gaps bridged."""
    return resample(bridge(measured, np.isnan(measured)), 1, len(measured), -scored.delay_s * fs)


def shape_errors(estimated: Floats, measured: Floats, samples: Ints) -> Floats:
    """Measured less estimated in windows of two waves on one clock, in the estimate's unit.

    Each window of the pressure is given the estimate's mean and spread.
    """
    ours, theirs = (wave[samples] for wave in (estimated, measured))
    ours, theirs = (w - w.mean(axis=1, keepdims=True) for w in (ours, theirs))
    return np.asarray(theirs * (ours.std(axis=1) / theirs.std(axis=1))[:, None] - ours)
