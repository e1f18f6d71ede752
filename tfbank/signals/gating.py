"""Finding each pulse from its R peak, however many beats later it arrives."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from tfbank.arrays import Bools, Floats, Ints
from tfbank.signals.beats import Beats, find_beats, nearest
from tfbank.signals.blocks import blocks
from tfbank.signals.conditioning import Trace
from tfbank.signals.delay import best_path
from tfbank.signals.ecg import NEIGHBOURS, RPeaks, usual_intervals
from tfbank.signals.filters import RATE_HZ, running_mean, running_median
from tfbank.signals.flags import Flag
from tfbank.signals.upstrokes import REFRACTORY_S, find_upstrokes

LAG_RANGE_S = (-0.4, 2.0)  # from R peak to steepest rise; a monitor may delay either channel
SOONEST_S = 0.08  # no pulse arrives sooner by itself
LAG_BIN_S = 0.01
LAG_SPREAD_S = 0.02  # of one beat's lag about the usual one
FRAME_BEATS = 4
BEAT_GAIN = 0.1  # what a matched beat earns on a path, in the unit of `best_path`'s costs
MOST_CHANGE_S = 0.25
SEARCH_S = 0.11  # either side of where an upstroke is expected
SMOOTHING_S = 0.02
LEAST_MATCHED_SHARE = 0.6
CLEARLY_FOLLOWED = 0.8  # of some twenty beats in a row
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
DRIFT_NOTE = (
    "The arrival time moves by more than exercise or posture can explain. Check that the ECG and "
    "the pulse are of one person and on one clock."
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
    rises_s = _half_rises_s(trace.wave, upstrokes)
    peaks = _followed(peaks, rises_s)
    lags_s, certain = _find_lags(peaks.time_s, peaks.readable, rises_s)
    if lags_s is None:
        beats = find_beats(trace)
        return GatedBeats(beats=beats, r_peak_s=np.full(len(beats), np.nan), notes=(UNUSABLE_NOTE,))

    due_s = _refined(peaks.time_s + lags_s, upstrokes / RATE_HZ)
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
        notes=(DRIFT_NOTE,) * bool(np.ptp(lags_s) > MOST_CHANGE_S)
        + (AMBIGUOUS_NOTE,) * (not certain),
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


def _followed(peaks: RPeaks, upstrokes_s: Floats) -> RPeaks:
    """Take a stretch that the pulse does not follow for unreadable, if it clearly follows another.

    A calibration signal or a regular artefact can look like a clean ECG.
    """
    peaks_s = peaks.time_s[peaks.readable]
    if min(len(peaks_s), len(upstrokes_s)) < 3 * NEIGHBOURS:
        return peaks
    due_s = peaks_s + _course(*_all_lags(peaks_s, upstrokes_s), len(peaks_s))
    errors_s = upstrokes_s[nearest(upstrokes_s, due_s)] - due_s
    matched, seen_s = np.abs(errors_s) < SEARCH_S / 2, due_s + errors_s - peaks_s
    # A course can also follow two unrelated hearts of nearly one rate, but only by drifting.
    steady = matched & (np.abs(seen_s - np.roll(seen_s, NEIGHBOURS)) < LAG_SPREAD_S)
    if running_mean(steady.astype(float), 2 * NEIGHBOURS).max() < CLEARLY_FOLLOWED:
        return peaks
    missed = ~matched & (np.abs(errors_s) < np.median(np.diff(peaks_s)) / 2)
    astray = running_mean(missed.astype(float), 2 * NEIGHBOURS) > LEAST_MATCHED_SHARE
    astray = ndimage.binary_dilation(astray, iterations=NEIGHBOURS)
    readable = peaks.readable.copy()
    readable[readable] = ~astray | ndimage.binary_opening(matched, np.ones(FEWEST_BEATS))
    return replace(peaks, readable=readable, ectopic=peaks.ectopic & readable)


def _find_lags(all_s: Floats, readable: Bools, upstrokes_s: Floats) -> tuple[Floats | None, bool]:
    """The usual time to an upstroke near each R peak, and whether no other could be right.

    Lags a whole beat apart match equally many beats. Only at the true one do the pulse's intervals
    repeat the ECG's, so there the lag changes least from one beat to the next.
    """
    peaks_s = all_s[readable]
    if min(len(peaks_s), len(upstrokes_s)) < FEWEST_BEATS:
        return None, False
    lags_s = _rival_lags(peaks_s, upstrokes_s)
    if not len(lags_s):
        return None, False
    due_s = peaks_s + lags_s
    errors_s = upstrokes_s[nearest(upstrokes_s, due_s)] - due_s
    seen_s = lags_s + errors_s
    changes_s = (seen_s[:, step:] - seen_s[:, :-step] for step in COMPARED_BEATS)
    count = len(peaks_s) - max(COMPARED_BEATS)
    jitter_s = np.mean([np.minimum(abs(c[:, :count]), MOST_JITTER_S) for c in changes_s], axis=0)
    best = int(jitter_s.mean(axis=1).argmin())
    excess_s = jitter_s - jitter_s[best]
    behind = excess_s.mean(axis=1) / (excess_s.std(axis=1) / np.sqrt(count) + TIMING_FLOOR_S)
    tied = np.flatnonzero(behind < TIED)
    chosen = tied[(np.median(lags_s[tied], axis=1) >= SOONEST_S).argmax()]

    # Only R peaks with a pulse near them can be asked to match it.
    within_reach = np.abs(errors_s[chosen]) < np.median(np.diff(peaks_s)) / 2
    matched = np.abs(errors_s[chosen]) < SEARCH_S / 2
    if matched.sum() < max(LEAST_MATCHED_SHARE * within_reach.sum(), FEWEST_BEATS):
        return None, False
    return np.interp(all_s, peaks_s, lags_s[chosen]), bool(np.sum(behind < CLEARLY_BEHIND) == 1)


def _all_lags(peaks_s: Floats, upstrokes_s: Floats) -> tuple[Ints, Floats]:
    """For every pair of an R peak and an upstroke in `LAG_RANGE_S`: which peak, and the lag."""
    first = np.searchsorted(upstrokes_s, peaks_s + LAG_RANGE_S[0])
    following = first[:, None] + np.arange(int(np.ptp(LAG_RANGE_S) / REFRACTORY_S))
    lags_s = np.append(upstrokes_s, np.inf).take(following, mode="clip") - peaks_s[:, None]
    within = lags_s < LAG_RANGE_S[1]
    return np.nonzero(within)[0], lags_s[within]


def _course(beat: Ints, lags_s: Floats, count: int) -> Floats:
    """The lag at each R peak that matches most upstrokes, where every change of it costs some.

    Exercise, posture and the monitor all move it.
    """
    frames = np.arange(0, count + FRAME_BEATS, FRAME_BEATS)
    counts, _, edges_s = np.histogram2d(beat, lags_s, (frames, np.arange(*LAG_RANGE_S, LAG_BIN_S)))
    path_s = edges_s[best_path(BEAT_GAIN * _matches(counts))] + LAG_BIN_S / 2
    return np.repeat(path_s, FRAME_BEATS)[:count]


def _rival_lags(peaks_s: Floats, upstrokes_s: Floats) -> Floats:
    """A row for the likeliest course and for each common offset from it, the soonest first.

    The offsets stretch with the cycle, so that one of a whole beat stays so as the rate changes.
    """
    beat, lags_s = _all_lags(peaks_s, upstrokes_s)
    course_s = _course(beat, lags_s, len(peaks_s))
    cycles_s = running_median(usual_intervals(peaks_s), 3 * NEIGHBOURS)
    stretch, reach_s = cycles_s / np.median(cycles_s), np.ptp(LAG_RANGE_S)
    offsets_s = (lags_s - course_s[beat]) / stretch[beat]
    counts, edges_s = np.histogram(offsets_s, np.arange(-reach_s, reach_s, LAG_BIN_S))
    matches = _matches(counts.astype(float))
    modes = signal.find_peaks(matches, height=matches.max() / 2, distance=REFRACTORY_S / LAG_BIN_S)
    return np.asarray(course_s + np.outer(edges_s[modes[0]] + LAG_BIN_S / 2, stretch))


def _matches(counts: Floats) -> Floats:
    """From a histogram of lags, about how many lie within `LAG_SPREAD_S` of each bin."""
    sigma = LAG_SPREAD_S / LAG_BIN_S
    density = ndimage.gaussian_filter1d(counts, sigma, mode="constant")
    return np.asarray(density * sigma * np.sqrt(2 * np.pi))


def _refined(due_s: Floats, upstrokes_s: Floats) -> Floats:
    """Each time moved by what the upstrokes nearby are late."""
    errors_s = upstrokes_s[nearest(upstrokes_s, due_s)] - due_s
    errors_s[np.abs(errors_s) > np.median(np.diff(due_s)) / 3] = 0
    return np.maximum.accumulate(due_s + running_median(errors_s, 3 * NEIGHBOURS))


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
