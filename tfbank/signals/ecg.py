"""The R peaks of an ECG, and which of them are ectopic.

Every threshold is set by the seconds nearby, and the usual shape by the clean complexes alone, so
that trouble in one stretch costs only that stretch.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from tfbank.arrays import Bools, Floats, Ints, runs, spread_evenly
from tfbank.signals.blocks import blocks
from tfbank.signals.conditioning import FLAT_S, standardised
from tfbank.signals.filters import (
    bridge,
    low_pass,
    parabola,
    remove_baseline,
    resample,
    running_mean,
    running_median,
)

ECG_RATE_HZ = 250.0  # one rate, so that the detector behaves alike for every recorder
QRS_BAND_HZ = (3.0, 35.0)
SLOPE_BAND_HZ = (6.0, 25.0)  # P and T waves lie below it
SHORTEST_S = 4.0
FEWEST_PEAKS = 3
DETECTOR_REACH = round(0.06 * ECG_RATE_HZ)  # how far a mark may lie from the tip of the QRS
REFRACTORY = round(0.24 * ECG_RATE_HZ)
T_WAVE_REACH = round(0.36 * ECG_RATE_HZ)
T_WAVE_SLOPE = 0.7  # of the QRS before it, at most
STEEP, TALL = 0.2, 0.6  # of the complexes nearby
QRS_REACH = round(0.1 * ECG_RATE_HZ)
NEIGHBOURS = 11
MOST_MODELS = 200  # complexes among which the usual shape is sought
LONGEST_INTERVAL_S = 2.0  # so a window this long holds a QRS
LEVEL_WINDOWS = 5  # their median is the height nearby
HARMLESS_GAP_S = 0.01  # a longer one can hide the tip of a QRS

SPIKE_S = 0.036  # a median over this long removes a pacing spike, but only blunts a QRS
# A spike that a monitor has widened beyond about 12 ms at half height passes for a QRS.
SPIKE_REACH_S = 0.011  # either side of its tip
SPIKE_RATIO = 3.0  # of what that median removes to what it leaves; about 1 for a QRS
LEAST_SPIKE = 1.2  # of what it leaves of the complexes nearby
# The first of a QRS's two main waves is timed if it has this much of the other's height. With 1,
# the common RS complex would be timed at R or at S by chance.
FIRST_WAVE = 0.72
KEPT_WAVE = 0.5  # a wave that has been timed so far stays so, down to this

LEAST_LIKENESS = 0.85  # correlation of a normal QRS with the usual one
LEAST_SIZE_RATIO, MOST_SIZE_RATIO = 0.35, 2.5  # of the height of the normal complexes nearby
MOST_NOISE = 0.15  # median size of the ECG over a cycle, in QRS heights
LEAST_NORMAL_SHARE = 0.4  # just under that of bigeminy
CLEAN_SHARE = 0.8
PREMATURE = 0.8  # of the usual interval
ABRUPT = 0.85  # of the interval before; breathing changes the rate more slowly
SUSTAINED = 2 * NEIGHBOURS  # so many like complexes in a row are a rhythm of their own
EXTRA_WITHIN = 1.2  # a false peak leaves its neighbours about one usual interval apart


@dataclass(frozen=True, kw_only=True, eq=False)
class RPeaks:
    """The heartbeats of an ECG.

    Attributes:
        time_s: The tip of each QRS complex, in seconds from the first sample.
        readable: Whether the ECG around it is clean enough to be believed.
        ectopic: Whether it is readable, and premature or unlike the usual complex.
    """

    time_s: Floats
    readable: Bools
    ectopic: Bools

    def __len__(self) -> int:
        return len(self.time_s)

    def between(self, start_s: float, stop_s: float) -> "RPeaks":
        own = (self.time_s >= start_s) & (self.time_s < stop_s)
        return RPeaks(
            time_s=self.time_s[own], readable=self.readable[own], ectopic=self.ectopic[own]
        )


def find_r_peaks(ecg: Floats, fs: float) -> RPeaks:
    """Detect and judge the heartbeats of one lead, in any unit and either way up. NaN is a gap."""
    parts = []
    sign = 0  # of the wave that is timed; a change would move every later peak from R to S
    for block in blocks(len(ecg), fs):
        raw = ecg[block.seen]
        void = _void(raw, fs)
        if np.count_nonzero(~void) < SHORTEST_S * fs:
            continue
        wave = _qrs_band(bridge(standardised(raw), void | np.isnan(raw)), fs)
        wave[np.interp(np.arange(len(wave)) * fs / ECG_RATE_HZ, np.arange(len(raw)), void) > 0] = 0
        marks = _detect(wave)
        if len(marks) < FEWEST_PEAKS:
            continue
        peaks, used = _judge_rhythms(wave, marks, sign)
        sign = used if peaks.readable.sum() >= SUSTAINED else sign
        peaks = replace(peaks, time_s=block.seen.start / fs + peaks.time_s)
        parts.append(peaks.between(block.own.start / fs, block.own.stop / fs))
    return _joined(parts)


def _void(ecg: Floats, fs: float) -> Bools:
    """The gaps and flat lines. They become exact zeros, by which later steps know them."""
    void = np.zeros(len(ecg), bool)
    same = ecg[1:] == ecg[:-1]
    held = np.append(False, same) | np.append(same, False)
    for lost, shortest_s in ((np.isnan(ecg), HARMLESS_GAP_S), (held, FLAT_S)):
        starts, stops = runs(lost)
        void[lost] |= np.repeat(stops - starts > shortest_s * fs, stops - starts)
    return void


def _qrs_band(ecg: Floats, fs: float) -> Floats:
    """The ECG at `ECG_RATE_HZ`, without pacing spikes, its baseline and its fastest noise."""
    wave = _without_spikes(ecg, fs)
    low_hz, high_hz = QRS_BAND_HZ
    if high_hz < fs / 2:
        wave = low_pass(wave, fs, high_hz)
    wave = resample(wave, fs / ECG_RATE_HZ, int(len(wave) * ECG_RATE_HZ / fs))
    return remove_baseline(wave, ECG_RATE_HZ, low_hz)


def _without_spikes(ecg: Floats, fs: float) -> Floats:
    """Cut out what is too narrow to be a QRS. Once filtered, a pacing spike would pass for one."""
    size = 2 * round((SPIKE_S * fs - 1) / 2) + 1
    if size < 3:
        return ecg
    blunt = running_median(ecg, size)
    removed, left = np.abs(ecg - blunt), np.abs(blunt - running_median(blunt, 2 * size + 1))
    spikes = (removed > SPIKE_RATIO * left) & (removed > LEAST_SPIKE * _height_nearby(left, fs))
    spikes &= removed == ndimage.maximum_filter1d(removed, size)
    return bridge(ecg, ndimage.maximum_filter1d(spikes, 2 * round(SPIKE_REACH_S * fs) + 1))


def _height_nearby(size: Floats, fs: float) -> Floats:
    """At each sample, the median of the highest values of a few windows. Void ones are skipped."""
    starts = np.arange(0, len(size), round(LONGEST_INTERVAL_S * fs))
    tops = np.maximum.reduceat(size, starts)
    if not (live := tops > 0).any():
        return np.ones(len(size))
    middles = starts[live] + LONGEST_INTERVAL_S * fs / 2
    heights = running_median(tops[live], LEVEL_WINDOWS)
    return np.asarray(np.interp(np.arange(len(size)), middles, heights))


def _detect(wave: Floats) -> Ints:
    """Peaks of the RMS slope, after Pan and Tompkins (1985), against the complexes either side.

    Their own thresholds have a memory, which may never recover from an artefact.
    """
    low_hz, high_hz = SLOPE_BAND_HZ
    band = remove_baseline(low_pass(wave, ECG_RATE_HZ, high_hz, 2), ECG_RATE_HZ, low_hz)
    power = np.maximum(running_mean(np.gradient(band) ** 2, QRS_REACH), 0)
    slope, size = np.sqrt(power) * (wave != 0), np.abs(wave)
    marks = signal.find_peaks(slope, distance=REFRACTORY)[0]
    tips = _tips(size, marks)
    steep = slope[marks] > STEEP * _height_nearby(slope, ECG_RATE_HZ)[marks]
    tall = size[tips] > TALL * _height_nearby(size, ECG_RATE_HZ)[marks]  # a wide one is not steep
    half = T_WAVE_REACH // 2
    t_wave = slope[marks] < T_WAVE_SLOPE * _windows(slope, marks - half, half).max(axis=1)
    p_wave = size[tips] < LEAST_SIZE_RATIO * _windows(size, tips + half, half).max(axis=1)
    tips = tips[(steep | tall) & ~t_wave & ~p_wave]
    return np.asarray(tips[(tips > QRS_REACH) & (tips < len(wave) - QRS_REACH)], np.int64)


def _judge_rhythms(wave: Floats, marks: Ints, sign: int) -> tuple[RPeaks, int]:
    """Judge by the usual complex, then any long stretch without it by a complex of its own.

    Pacing may set in, or the lead be changed; and what is commonest may be an artefact.
    """
    peaks, sign = _judge(wave, marks, sign)
    usual = peaks.time_s[peaks.readable & ~peaks.ectopic] * ECG_RATE_HZ
    firsts = np.append(0, np.searchsorted(marks, usual + QRS_REACH))
    stops = np.append(np.searchsorted(marks, usual - QRS_REACH), len(marks))
    for first, stop in np.column_stack([firsts, stops])[stops - firsts >= SUSTAINED]:
        other = _judge(wave, marks[first:stop], 0)[0]
        own = ndimage.binary_opening(other.readable, np.ones(SUSTAINED))
        if own.any():
            other = RPeaks(time_s=other.time_s, readable=own, ectopic=other.ectopic & own)
            start_s, stop_s = (
                other.time_s[own][[0, -1]] + np.array([-1, 1]) * QRS_REACH / ECG_RATE_HZ
            )
            before, after = peaks.between(0, start_s), peaks.between(stop_s, np.inf)
            peaks = _joined([before, other.between(start_s, stop_s), after])
    return peaks, sign


def _joined(parts: list[RPeaks]) -> RPeaks:
    return RPeaks(
        time_s=np.concatenate([np.empty(0), *(part.time_s for part in parts)]),
        readable=np.concatenate([np.empty(0, bool), *(part.readable for part in parts)]),
        ectopic=np.concatenate([np.empty(0, bool), *(part.ectopic for part in parts)]),
    )


def _judge(wave: Floats, marks: Ints, sign: int) -> tuple[RPeaks, int]:
    """The peaks, and the sign of the wave that was timed. `sign` is that so far, or 0."""
    tips, so_far = marks, sign
    for _ in range(2):  # the detector's marks are too loose to show the usual complex for sure
        sign = _timed_wave(_usual_complex(wave, tips), so_far)
        tips = np.unique(_tips(sign * wave, marks))
    complexes = _windows(wave, tips, QRS_REACH)
    likeness = _shapes(complexes) @ _usual_complex(wave, tips)
    normal = likeness >= min(LEAST_LIKENESS, likeness.max())
    own_heights = np.ptp(complexes, axis=1)
    heights = np.interp(tips, tips[normal], running_median(own_heights[normal], NEIGHBOURS))
    # In a pause the detector lowers its threshold until it takes a P or T wave.
    tall = normal | (own_heights > LEAST_SIZE_RATIO * heights)
    normal &= own_heights < MOST_SIZE_RATIO * heights
    tips, normal, heights = tips[tall], normal[tall], heights[tall]
    quiet = (_noise(wave, tips) < MOST_NOISE * heights) & complexes[tall].all(axis=1)
    readable = quiet & (_share_nearby(normal & quiet) > LEAST_NORMAL_SHARE)

    between_samples = parabola(*(sign * _windows(wave, tips, 1) / heights[:, None]).T)[0]
    time_s = (tips + np.clip(between_samples, -0.5, 0.5)) / ECG_RATE_HZ
    spans_s = np.append(time_s[1:], np.inf) - np.append(-np.inf, time_s[:-1])
    real = normal | (spans_s > EXTRA_WITHIN * usual_intervals(time_s))
    time_s, normal, readable, quiet = time_s[real], normal[real], readable[real], quiet[real]
    odd = _ectopic(time_s, normal)
    clean = _share_nearby(quiet & (normal | odd)) > CLEAN_SHARE  # noise fakes early beats
    ectopic = odd & readable & clean
    readable = ectopic | (readable & normal & ~odd)
    return RPeaks(time_s=time_s, readable=readable, ectopic=ectopic), sign


def _timed_wave(usual: Floats, sign: int) -> int:
    """Whether the upward (1) or the downward (-1) wave of this complex is timed."""
    qrs = usual[QRS_REACH - DETECTOR_REACH : QRS_REACH + DETECTOR_REACH + 1]
    if sign and np.max(sign * qrs) > KEPT_WAVE * np.abs(qrs).max():
        return sign
    first, second = qrs[sorted([qrs.argmax(), qrs.argmin()])]
    return 1 if (first if abs(first) > FIRST_WAVE * abs(second) else second) > 0 else -1


def _usual_complex(wave: Floats, tips: Ints) -> Floats:
    """The shape of the sinus beats, of unit length."""
    complexes, intervals = _windows(wave, tips, QRS_REACH), np.diff(tips, prepend=tips[0])
    heights = np.ptp(complexes, axis=1)
    # Ectopic beats come early, so even in bigeminy those after the longer intervals are normal.
    unhurried = intervals >= np.roll(intervals, -1)
    clean = unhurried & (_share_nearby(_noise(wave, tips) < MOST_NOISE * heights) > CLEAN_SHARE)
    models = np.flatnonzero(clean if clean.sum() >= FEWEST_PEAKS else unhurried)
    models = models[spread_evenly(len(models), MOST_MODELS)]
    shapes = _shapes(complexes[models])
    alike = shapes @ shapes.T > LEAST_LIKENESS
    # Small waves that were taken for beats count for less.
    weights = heights / np.maximum(ndimage.maximum_filter1d(heights, 3), 1e-300)
    return _shapes(alike[(alike @ np.sqrt(weights[models])).argmax()] @ shapes)


def _shapes(complexes: Floats) -> Floats:
    centred = complexes - complexes.mean(axis=-1, keepdims=True)
    return np.asarray(centred / np.maximum(np.linalg.norm(centred, axis=-1, keepdims=True), 1e-300))


def _noise(wave: Floats, tips: Ints) -> Floats:
    """The median size of the ECG over the cycle around each tip."""
    reach = LONGEST_INTERVAL_S * ECG_RATE_HZ / 2
    midway = np.concatenate([[0], (tips[1:] + tips[:-1]) // 2, [len(wave)]])
    ends = np.maximum(midway[:-1], tips - reach), np.minimum(midway[1:] - 1, tips + reach)
    return np.asarray(np.median(np.abs(wave[np.linspace(*ends, 64, axis=1, dtype=int)]), axis=1))


def _ectopic(time_s: Floats, normal: Bools) -> Bools:
    """Early beats, and odd ones in a clean stretch. Many odd ones on time are a loose electrode."""
    intervals_s = np.diff(time_s, prepend=-np.inf)
    early = intervals_s < PREMATURE * usual_intervals(time_s)
    early &= intervals_s < ABRUPT * np.roll(intervals_s, 1)
    odd = ~normal & (_share_nearby(normal) > CLEAN_SHARE)
    return np.asarray((early & np.roll(normal, 1)) | odd)


def usual_intervals(time_s: Floats) -> Floats:
    """Intervals are taken in pairs, because an early beat and its pause make up two usual ones."""
    if len(time_s) < FEWEST_PEAKS:
        return np.zeros(len(time_s))
    return np.pad(running_median((time_s[2:] - time_s[:-2]) / 2, NEIGHBOURS), 1, mode="edge")


def _share_nearby(marked: Bools) -> Floats:
    return np.asarray(ndimage.uniform_filter1d(marked.astype(float), NEIGHBOURS))


def _tips(wave: Floats, marks: Ints) -> Ints:
    return np.asarray(marks - DETECTOR_REACH + _windows(wave, marks, DETECTOR_REACH).argmax(axis=1))


def _windows(wave: Floats, centres: Ints, reach: int) -> Floats:
    return wave.take(centres[:, None] + np.arange(-reach, reach + 1), mode="clip")
