"""Finding each pulse from its R peak, however many beats later it arrives."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from tfbank.arrays import Bools, Floats, Ints
from tfbank.signals.beats import Beats, find_beats, nearest
from tfbank.signals.blocks import blocks
from tfbank.signals.conditioning import Trace
from tfbank.signals.ecg import NEIGHBOURS, RPeaks
from tfbank.signals.filters import RATE_HZ, running_median
from tfbank.signals.flags import Flag
from tfbank.signals.upstrokes import REFRACTORY_S, find_upstrokes

LAG_RANGE_S = (-0.4, 2.0)  # from R peak to steepest rise; a monitor may delay either channel
SOONEST_S = 0.08  # no pulse arrives sooner by itself
LAG_BIN_S = 0.01
SEARCH_S = 0.11  # either side of where an upstroke is expected
SMOOTHING_S = 0.02
LEAST_MATCHED_SHARE = 0.6
COMPARED_BEATS = (1, 2)  # breathing changes the interval over several beats
MOST_JITTER_S = 0.03
TIED, CLEARLY_BEHIND = 1.5, 3.0  # standard errors of a lag's jitter above the least
TIMING_FLOOR_S = 3e-4  # the heart's own timing varies with the interval by about this much
WEAKEST_UPSTROKE = 0.15  # of the usual slope; a weaker one is a heartbeat that ejected nothing
PAUSE = 1.5  # usual intervals
FEWEST_BEATS = 4

UNUSABLE_NOTE = (
    "The ECG has no readable heartbeats that the pulse follows, so beats were found without it. "
    "Check the channel (--ecg) and that both are on one clock."
)
AMBIGUOUS_NOTE = (
    "The rhythm is too steady to show which R peak caused which pulse, so the arrival time may be "
    "wrong by whole beats."
)
ARRIVAL_CAVEAT = (
    "The pulse arrival time includes the heart's pre-ejection period and any delay that the "
    "monitor adds to either channel, which can exceed a second. It is not a transit time: compare "
    "it only within one recording set-up."
)


@dataclass(frozen=True, kw_only=True, eq=False)
class GatedBeats:
    """Beats that were found and judged with the help of an ECG.

    Attributes:
        beats: As `find_beats` gives them. A beat that is ectopic in the ECG, or next to one that
            is, has `Flag.ECTOPIC`.
        r_peak_s: The R peak that caused each beat; NaN where the ECG is unreadable.
        notes: What the user should know.
    """

    beats: Beats
    r_peak_s: Floats
    notes: tuple[str, ...]


def gate_beats(trace: Trace, peaks: RPeaks) -> GatedBeats:
    """Seek one upstroke for each R peak. Where the ECG is unreadable, the pulse alone decides."""
    upstrokes = _unaided_upstrokes(trace.wave)
    lag_s, certain = _find_lag(peaks.time_s[peaks.readable], _half_rises_s(trace.wave, upstrokes))
    if lag_s is None:
        beats = find_beats(trace)
        return GatedBeats(beats=beats, r_peak_s=np.full(len(beats), np.nan), notes=(UNUSABLE_NOTE,))

    due_s = peaks.time_s + _follow_lag(peaks.time_s, upstrokes / RATE_HZ, lag_s)
    sought, found = _seek_upstrokes(trace.wave, due_s)
    found &= peaks.readable
    unexplained = upstrokes[~_accounted_for(upstrokes / RATE_HZ, due_s, peaks.readable)]
    upstrokes = np.union1d(sought[found], unexplained)
    beats = find_beats(trace, upstrokes)

    rises = upstrokes[np.searchsorted(upstrokes, beats.feet[:-1])]
    cause = nearest(sought / RATE_HZ, rises / RATE_HZ)
    caused = found[cause] & (sought[cause] == rises)
    # An ectopic beat cuts the one before it short, and strengthens the one after it.
    disturbed = ndimage.binary_dilation(peaks.ectopic)[cause] & caused & beats.accepted
    return GatedBeats(
        beats=replace(beats, flags=np.where(disturbed, Flag.ECTOPIC, beats.flags).astype(np.uint8)),
        r_peak_s=np.where(caused, peaks.time_s[cause], np.nan),
        notes=() if certain else (AMBIGUOUS_NOTE,),
    )


def _unaided_upstrokes(wave: Floats) -> Ints:
    parts = []
    for block in blocks(len(wave), RATE_HZ):
        found = block.seen.start + find_upstrokes(wave[block.seen])
        parts.append(found[(found >= block.own.start) & (found < block.own.stop)])
    return np.concatenate(parts)


def _half_rises_s(wave: Floats, upstrokes: Ints) -> Floats:
    """The centre of each rise, which is far steadier than its steepest sample."""
    reach = round(SEARCH_S * RATE_HZ)
    offsets = np.arange(-reach, reach + 1)
    rises = np.maximum(np.diff(wave.take(upstrokes[:, None] + offsets, mode="clip")), 0)
    weights = (rises / np.maximum(rises.max(axis=1, keepdims=True), 1e-300)) ** 2 + 1e-12
    return np.asarray((upstrokes + weights @ (offsets[1:] - 0.5) / weights.sum(axis=1)) / RATE_HZ)


def _find_lag(peaks_s: Floats, upstrokes_s: Floats) -> tuple[float | None, bool]:
    """The usual time from an R peak to its upstroke, and whether no other could be right.

    Lags a whole beat apart match equally many beats. Only at the true one do the pulse's intervals
    repeat the ECG's, so there the lag changes least from one beat to the next.
    """
    if min(len(peaks_s), len(upstrokes_s)) < FEWEST_BEATS:
        return None, False
    lags_s = _common_lags(peaks_s, upstrokes_s)
    if not len(lags_s):
        return None, False
    due_s = peaks_s + lags_s[:, None]
    errors_s = upstrokes_s[nearest(upstrokes_s, due_s)] - due_s
    changes_s = (errors_s[:, step:] - errors_s[:, :-step] for step in COMPARED_BEATS)
    count = len(peaks_s) - max(COMPARED_BEATS)
    jitter_s = np.mean([np.minimum(abs(c[:, :count]), MOST_JITTER_S) for c in changes_s], axis=0)
    best = int(jitter_s.mean(axis=1).argmin())
    excess_s = jitter_s - jitter_s[best]
    behind = excess_s.mean(axis=1) / (excess_s.std(axis=1) / np.sqrt(count) + TIMING_FLOOR_S)
    tied = np.flatnonzero(behind < TIED)
    chosen = tied[(lags_s[tied] >= SOONEST_S).argmax()]

    # Only R peaks with a pulse near them can be asked to match it.
    within_reach = np.abs(errors_s[chosen]) < np.median(np.diff(peaks_s)) / 2
    matched = np.abs(errors_s[chosen]) < SEARCH_S / 2
    if matched.sum() < max(LEAST_MATCHED_SHARE * within_reach.sum(), FEWEST_BEATS):
        return None, False
    return float(lags_s[chosen]), bool(np.sum(behind < CLEARLY_BEHIND) == 1)


def _common_lags(peaks_s: Floats, upstrokes_s: Floats) -> Floats:
    """The peaks of the histogram of every time from an R peak to an upstroke near it."""
    first = np.searchsorted(upstrokes_s, peaks_s + LAG_RANGE_S[0])
    following = first[:, None] + np.arange(int(np.ptp(LAG_RANGE_S) / REFRACTORY_S))
    lags_s = np.append(upstrokes_s, np.inf).take(following, mode="clip") - peaks_s[:, None]
    counts, edges_s = np.histogram(lags_s, np.arange(*LAG_RANGE_S, LAG_BIN_S))
    density = ndimage.gaussian_filter1d(counts.astype(float), 2, mode="constant")
    modes = signal.find_peaks(density, height=density.max() / 2, distance=REFRACTORY_S / LAG_BIN_S)
    return np.asarray(edges_s[modes[0]] + LAG_BIN_S / 2)


def _follow_lag(peaks_s: Floats, upstrokes_s: Floats, lag_s: float) -> Floats:
    """The lag near each R peak, which posture, pressure and the monitor all move."""
    errors_s = upstrokes_s[nearest(upstrokes_s, peaks_s + lag_s)] - peaks_s - lag_s
    errors_s[np.abs(errors_s) > np.median(np.diff(peaks_s)) / 3] = 0
    return lag_s + running_median(errors_s, 3 * NEIGHBOURS)


def _seek_upstrokes(wave: Floats, due_s: Floats) -> tuple[Ints, Bools]:
    """The steepest sample near each time, and whether it is an upstroke."""
    slope = ndimage.gaussian_filter1d(wave, SMOOTHING_S * RATE_HZ, order=1)
    reach = round(SEARCH_S * RATE_HZ)
    windows = np.rint(due_s * RATE_HZ).astype(np.int64)[:, None] + np.arange(-reach, reach + 1)
    slopes = slope.take(windows, mode="clip")
    place, steepest = slopes.argmax(axis=1), slopes.max(axis=1)
    sought = windows[:, 0] + place
    found = (place > 0) & (place < 2 * reach) & (sought < len(wave) - 1) & (sought > 0)
    found &= steepest > np.maximum(WEAKEST_UPSTROKE * running_median(steepest, NEIGHBOURS), 0)
    return np.maximum.accumulate(sought), found


def _accounted_for(upstrokes_s: Floats, due_s: Floats, readable: Bools) -> Bools:
    """Whether the ECG speaks for each time: an upstroke there is a sought one, or no heartbeat."""
    gaps_s = np.diff(due_s)
    # Across a pause the ECG may have missed a beat.
    unbroken = gaps_s < PAUSE * running_median(gaps_s, NEIGHBOURS)
    unbroken &= ndimage.minimum_filter1d(readable[:-1] & readable[1:], NEIGHBOURS // 2)
    cause = nearest(due_s, upstrokes_s)
    close = readable[cause] & (np.abs(due_s[cause] - upstrokes_s) < SEARCH_S)
    return np.asarray(close | np.pad(unbroken, 1)[np.searchsorted(due_s, upstrokes_s)])
