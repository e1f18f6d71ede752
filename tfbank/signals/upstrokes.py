"""Finding each heartbeat's upstroke and foot, and telling it from a dicrotic wave.

A weaker wave soon after a beat may be its dicrotic wave, the small beat of an alternating pulse,
or a premature beat. Size and lag overlap between the three, so rhythm and shape decide too.
"""

import numpy as np
from scipy import ndimage, signal

from tfbank.arrays import Bools, Floats, Ints
from tfbank.signals.filters import RATE_HZ, low_pass, parabola, running_mean, running_median

SMOOTHING_HZ = 8.0
LONGEST_RISE_S = 0.25  # from the trough to the steepest point
LEVEL_SLOPE = 0.05  # of the steepest

REFRACTORY_S = 0.24  # 250 beats a minute
WEAKEST_UPSTROKE = 0.25  # of the usual steepest slope nearby
LONGEST_CYCLE_S = 2.0
USUAL_SLOPE_STRIDE, USUAL_SLOPE_POINTS = int(RATE_HZ / 5), 31

# Where the rhythm gives no evidence, slopes decide.
DICROTIC_S = 0.45
DICROTIC_SLOPE = 0.6  # an upstroke weaker than this, soon after a beat, is its dicrotic wave
LATE_DICROTIC_SLOPE = 0.45  # or this, just before the next: a weak true beat is followed by a pause

# A second wave is weaker than the one before it, and a cycle runs from one first wave to the next.
SECOND_WAVE_S, SECOND_WAVE_SLOPE = 0.55, 0.92
NEIGHBOUR_CYCLES, POOLED_CYCLES = 7, 21
OCCASIONAL_SHARE, RECURRING_SHARE = 0.25, 0.65
USUAL_CYCLE, DOUBLE_CYCLE = 1.25, 1.6  # of the neighbours' median
REGULAR_WITHIN = 0.06
WEAKEST_PREMATURE = 0.3
SAME_LAG_S = 0.06
OUTLINE = np.arange(-10, 30)  # samples around an upstroke
TROUGH = np.arange(-30, 1)
TIMING_NOISE_S, MOST_CYCLE_CHANGE_S = 0.004, 0.08

# Each cue's mean and SD for a dicrotic wave, an alternating pulse and bigeminy. They follow those
# of simulated trains (benchmarks/banks/constants.py), with wider SDs, since real pulses vary more.
CUES = {
    "lag_s": ((0.35, 0.075), (0.42, 0.09), (0.49, 0.075)),
    "share_of_cycle": ((0.43, 0.10), (0.507, 0.018), (0.35, 0.045)),
    "slope_ratio": ((0.45, 0.22), (0.72, 0.18), (0.62, 0.18)),
    # A dicrotic wave keeps its lag as the cycle varies (-0.25); a heartbeat takes half (0.25).
    "stretch": ((-0.2, 0.12), (0.15, 0.17), (-0.02, 0.2)),
    "log_unlikeness": ((-1.1, 0.45), (-2.3, 0.6), (-1.9, 0.65)),  # log10(1 - r) of the outlines
    "trough_height": ((0.0, 0.5), (0.0, 0.15), (0.25, 0.28)),  # above the first, in its amplitudes
}
LOG_PRIORS = (0.0, -1.5, -1.0)
SURE_LOG_ODDS = 3.0
MOST_Z_SCORE = 3.5  # no single cue can veto


def smoothed(wave: Floats) -> tuple[Floats, Floats]:
    """A wave at `RATE_HZ` without what is faster than an upstroke, and its slope."""
    smooth = low_pass(wave, RATE_HZ, SMOOTHING_HZ, order=2)
    return smooth, np.gradient(smooth)


def find_upstrokes(wave: Floats) -> Ints:
    """The steepest sample of each pulse's rise, in a wave at `RATE_HZ`."""
    return pick_upstrokes(*smoothed(wave))[0]


def find_feet(wave: Floats, upstrokes: Ints | None = None) -> tuple[Floats, Ints]:
    """Each pulse's foot and the trough before it, in samples of a wave at `RATE_HZ`."""
    smooth, slope = smoothed(wave)
    return feet_of(
        pick_upstrokes(smooth, slope)[0] if upstrokes is None else upstrokes, smooth, slope
    )


def feet_of(upstrokes: Ints, smooth: Floats, slope: Floats) -> tuple[Floats, Ints]:
    """The foot of each upstroke, and the trough before it.

    The foot is where the tangent at the steepest point meets the level of the trough. It is
    steadier than the trough itself, which wanders along a flat diastole.
    """
    steepest = upstrokes[slope[upstrokes] > 0]
    before = np.maximum(steepest[:, None] - np.arange(int(LONGEST_RISE_S * RATE_HZ)), 0)
    level = slope[before] <= LEVEL_SLOPE * slope[steepest, None]
    level[:, -1] = True
    troughs = before[np.arange(len(steepest)), level.argmax(axis=1)]
    feet = steepest - (smooth[steepest] - smooth[troughs]) / slope[steepest]
    # A trough at sample 0 belongs to a pulse that began before the recording did.
    distinct = np.diff(troughs, prepend=0) > 0
    return np.clip(feet, troughs, steepest - 1)[distinct], troughs[distinct]


def pick_upstrokes(smooth: Floats, slope: Floats) -> tuple[Ints, Ints]:
    """The steepest sample of each heartbeat's rise, in a smoothed wave at `RATE_HZ`.

    Also those of the recurring waves, first and second, for which the cues leave a doubt.
    """
    rounding = max(1e-7 * float(np.abs(smooth).max()), 1e-300)
    peaks = signal.find_peaks(slope, height=rounding, distance=REFRACTORY_S * RATE_HZ)[0]
    steepest = np.maximum.reduceat(slope, np.arange(0, len(slope), USUAL_SLOPE_STRIDE))
    strides = int(LONGEST_CYCLE_S * RATE_HZ) // USUAL_SLOPE_STRIDE
    usual = running_median(ndimage.maximum_filter1d(steepest, strides), USUAL_SLOPE_POINTS)
    peaks = peaks[slope[peaks] > WEAKEST_UPSTROKE * usual[peaks // USUAL_SLOPE_STRIDE]]
    beats, ambiguous = _heartbeats(peaks, smooth, slope)
    return peaks[beats], peaks[ambiguous]


def _heartbeats(peaks: Ints, smooth: Floats, slope: Floats) -> tuple[Bools, Bools]:
    """Which of the slope's peaks are heartbeats, and which are ambiguous."""
    lags_s, ratios = np.diff(peaks) / RATE_HZ, slope[peaks[1:]] / slope[peaks[:-1]]
    # 1. By slope alone: a weak wave just after a strong one, or just before it, is no beat.
    beat = np.ones(len(peaks), bool)
    second, ambiguous = np.zeros((2, len(peaks)), bool)
    beat[1:] = (lags_s >= DICROTIC_S) | (ratios >= DICROTIC_SLOPE)
    beat[:-1] &= (lags_s >= DICROTIC_S) | (1 / ratios >= LATE_DICROTIC_SLOPE)
    second[1:] = (lags_s < SECOND_WAVE_S) & (ratios < SECOND_WAVE_SLOPE)
    firsts = np.flatnonzero(beat & ~second)
    if len(firsts) < 4 or not second.any():
        return beat, ambiguous

    # 2. By rhythm: cycles run between first waves, and a paired one holds a second wave too.
    cycles = np.diff(peaks[firsts]).astype(float)
    length = cycles / running_median(cycles, NEIGHBOUR_CYCLES)
    starts, stops = firsts[:-1], firsts[1:]
    paired = second[starts + 1]
    share = running_mean(paired.astype(float), NEIGHBOUR_CYCLES)
    recurring = share > RECURRING_SHARE
    # A lone wave in a cycle of twice the usual length is the beat that would else be missing.
    lone = paired & ~np.append(False, paired[:-1]) & ~np.append(paired[1:], False)
    premature = lone & (length > DOUBLE_CYCLE) & (ratios[starts] > WEAKEST_PREMATURE)
    beat[starts[premature] + 1] = True

    usual = length < USUAL_CYCLE
    regular = running_median(np.abs(length - 1), NEIGHBOUR_CYCLES) < REGULAR_WITHIN
    doubtful = paired & ~premature & (recurring | (usual & regular & (share > OCCASIONAL_SHARE)))
    if not doubtful.any():
        return beat, ambiguous
    # 3. By the classifier, where second waves recur or stand in a cycle of the usual length.
    starts, stops, recurring, usual = (v[doubtful] for v in (starts, stops, recurring, usual))
    cues = _cues(peaks[starts], peaks[starts + 1], peaks[stops], smooth, slope)
    log_odds = _log_odds_of_dicrotic(cues)
    dicrotic, unsure = log_odds > 0, starts[recurring & (np.abs(log_odds) < SURE_LOG_ODDS)]
    ambiguous[unsure] = ambiguous[unsure + 1] = True
    on_time = np.abs(lags_s[starts] - cues["lag_s"]) < SAME_LAG_S
    beat[starts[recurring & ~dicrotic] + 1] = True
    beat[starts[dicrotic & on_time & (usual | (lags_s[starts] < DICROTIC_S))] + 1] = False
    # After a dicrotic wave, a still weaker third one is its echo.
    thirds = starts[dicrotic & recurring & usual] + 2
    beat[thirds] &= ~second[thirds] | (
        slope[peaks[thirds]] > DICROTIC_SLOPE * slope[peaks[thirds - 2]]
    )
    # The cycles that the ends of the signal cut off go with their neighbours.
    if starts[0] == firsts[0] and recurring[0] and dicrotic[0]:
        beat[0] &= 1 / ratios[0] > SECOND_WAVE_SLOPE
    if stops[-1] == firsts[-1] and recurring[-1] and second[stops[-1] + 1 :].any():
        beat[stops[-1] + 1] = not dicrotic[-1]
    return beat, ambiguous


def _cues(
    first: Ints, second: Ints, following: Ints, smooth: Floats, slope: Floats
) -> dict[str, Floats]:
    """The values of `CUES` for each second wave, pooled with its neighbours."""
    start_s = _time_s(first, slope)
    lag_s, cycle_s = _time_s(second, slope) - start_s, _time_s(following, slope) - start_s
    ours, theirs = (
        smooth.take(p[:, None] + TROUGH, mode="clip").min(axis=1) for p in (first, second)
    )
    height = smooth.take(first[:, None] + OUTLINE, mode="clip").max(axis=1) - ours
    each = [lag_s, cycle_s, lag_s / cycle_s, slope[second] / slope[first], (theirs - ours) / height]
    usual_lag_s, usual_cycle_s, share, ratio, trough = running_median(
        np.transpose(each), POOLED_CYCLES
    ).T

    longer = np.clip(cycle_s - usual_cycle_s, -MOST_CYCLE_CHANGE_S, MOST_CYCLE_CHANGE_S)
    later = np.clip(lag_s - usual_lag_s, -MOST_CYCLE_CHANGE_S / 2, MOST_CYCLE_CHANGE_S / 2)
    stretch = running_mean(longer * (later - longer / 4), POOLED_CYCLES)
    stretch /= running_mean(longer**2, POOLED_CYCLES) + TIMING_NOISE_S**2

    a, b = (_outlines(peaks, slope) for peaks in (first, second))
    likeness = np.sum(a * b, axis=1)
    return {
        "lag_s": usual_lag_s,
        "share_of_cycle": share,
        "slope_ratio": ratio,
        "stretch": stretch,
        "log_unlikeness": np.log10(np.maximum(1 - likeness, 0) + 1e-3),
        "trough_height": trough,
    }


def _log_odds_of_dicrotic(cues: dict[str, Floats]) -> Floats:
    """Against the likelier of the other two kinds, by a Gaussian naive Bayes classifier."""
    means, spreads = np.moveaxis(np.array(list(CUES.values())), 2, 0)[..., None]
    values = np.array([cues[name] for name in CUES])[:, None]
    z_scores = np.minimum(np.abs(values - means) / spreads, MOST_Z_SCORE)
    log_likelihoods = -np.sum(z_scores**2 / 2 + np.log(spreads), axis=0)
    dicrotic, alternating, bigeminy = (log_likelihoods.T + LOG_PRIORS).T
    return np.asarray(dicrotic - np.maximum(alternating, bigeminy))


def _time_s(peaks: Ints, slope: Floats) -> Floats:
    """Between samples, because a pulse's rhythm can vary by less than one."""
    return np.asarray((peaks + parabola(*(slope[peaks + n] for n in (-1, 0, 1)))[0]) / RATE_HZ)


def _outlines(peaks: Ints, slope: Floats) -> Floats:
    """The pooled slope around each peak, without a mean and of unit length."""
    rows = slope.take(peaks[:, None] + OUTLINE, mode="clip") / slope[peaks, None]
    rows = running_mean(np.maximum(rows, -3), POOLED_CYCLES)
    rows -= rows.mean(axis=1, keepdims=True)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-12))
