"""The R peaks of an ECG, and which of them are ectopic."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from tfbank.arrays import Bools, Floats, Ints, spread_evenly
from tfbank.signals.blocks import blocks
from tfbank.signals.conditioning import standardised
from tfbank.signals.filters import bridge, low_pass, remove_baseline, resample, running_median

ECG_RATE_HZ = 250.0  # one rate, so that the detector behaves alike for every recorder
QRS_BAND_HZ = (3.0, 35.0)
SHORTEST_S = 4.0  # the detector learns its thresholds from the first two seconds
FEWEST_PEAKS = 3
DETECTOR_REACH = round(0.06 * ECG_RATE_HZ)  # how far its mark may lie from the tip of the QRS
BLIND_REACH = round(0.24 * ECG_RATE_HZ)
T_WAVE_REACH = round(0.36 * ECG_RATE_HZ)
TALL = 0.6  # of the complexes nearby
QRS_REACH = round(0.1 * ECG_RATE_HZ)
NEIGHBOURS = 11
MOST_MODELS = 200  # complexes among which the usual shape is sought

LEAST_LIKENESS = 0.85  # correlation of a normal QRS with the usual one
LEAST_SIZE_RATIO, MOST_SIZE_RATIO = 0.35, 2.5  # of the height of the normal complexes nearby
MOST_NOISE = 0.15  # median size of the ECG over a cycle, in QRS heights
LEAST_NORMAL_SHARE = 0.4  # just under that of bigeminy
CLEAN_SHARE = 0.8
PREMATURE = 0.8  # of the usual interval
ABRUPT = 0.85  # of the interval before; breathing changes the rate more slowly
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


def find_r_peaks(ecg: Floats, fs: float) -> RPeaks:
    """Detect and judge the heartbeats of one lead, in any unit and either way up. NaN is a gap."""
    times_s, readable, ectopic = [np.empty(0)], [np.empty(0, bool)], [np.empty(0, bool)]
    upright = None
    for block in blocks(len(ecg), fs):
        wave = _qrs_band(ecg[block.seen], fs)
        marks = _detect(wave)
        if len(marks) < FEWEST_PEAKS:
            continue
        if upright is None:  # decided once: a change would move every later peak from R to S
            around = _windows(wave, marks, DETECTOR_REACH)
            upright = np.median(around.max(axis=1)) >= -np.median(around.min(axis=1))
        peaks = _judge(wave if upright else -wave, marks)
        own = (peaks.time_s >= block.kept.start / fs) & (peaks.time_s < block.kept.stop / fs)
        times_s.append(block.seen.start / fs + peaks.time_s[own])
        readable.append(peaks.readable[own])
        ectopic.append(peaks.ectopic[own])
    return RPeaks(
        time_s=np.concatenate(times_s),
        readable=np.concatenate(readable),
        ectopic=np.concatenate(ectopic),
    )


def _qrs_band(ecg: Floats, fs: float) -> Floats:
    """The ECG at `ECG_RATE_HZ`, without its baseline and its fastest noise."""
    wave = bridge(standardised(ecg), np.isnan(ecg))
    if len(wave) < SHORTEST_S * fs or not np.ptp(wave):
        return np.empty(0)
    low_hz, high_hz = QRS_BAND_HZ
    if high_hz < fs / 2:
        wave = low_pass(wave, fs, high_hz)
    wave = resample(wave, fs / ECG_RATE_HZ, int(len(wave) * ECG_RATE_HZ / fs))
    return remove_baseline(wave, ECG_RATE_HZ, low_hz)


def _detect(wave: Floats) -> Ints:
    """SleepECG's Pan-Tompkins detector, which looks for upward peaks."""
    if not len(wave):
        return np.empty(0, np.int64)
    from sleepecg.heartbeats import detect_heartbeats  # slow to import

    seconds = wave[: len(wave) - len(wave) % int(ECG_RATE_HZ)].reshape(-1, int(ECG_RATE_HZ))
    points_down = np.mean(np.sign(seconds.max(axis=1) + seconds.min(axis=1))) < 0
    marks = detect_heartbeats(-wave if points_down else wave, ECG_RATE_HZ)
    marks = _with_missed(np.abs(wave), marks)
    return np.asarray(marks[(marks > QRS_REACH) & (marks < len(wave) - QRS_REACH)], np.int64)


def _with_missed(size: Floats, marks: Ints) -> Ints:
    """Add tall complexes that the detector passes over.

    It misses wide ones. In a pause it may also take the P wave, and is then blind to the QRS.
    """
    near, around = (_windows(size, marks, r).max(axis=1) for r in (DETECTOR_REACH, BLIND_REACH))
    kept = near >= LEAST_SIZE_RATIO * around
    marks, heights = marks[kept], near[kept]
    if not len(marks):
        return np.empty(0, np.int64)
    others = signal.find_peaks(size, distance=BLIND_REACH)[0]
    tall = size[others] > TALL * np.interp(others, marks, running_median(heights, NEIGHBOURS))
    alone = np.equal(*(np.searchsorted(marks, others + r) for r in (-T_WAVE_REACH, BLIND_REACH)))
    return np.asarray(np.union1d(marks, others[tall & alone]), np.int64)


def _judge(wave: Floats, marks: Ints) -> RPeaks:
    tips = marks - DETECTOR_REACH + _windows(wave, marks, DETECTOR_REACH).argmax(axis=1)
    complexes = _windows(wave, tips, QRS_REACH)
    normal = _like_the_usual(complexes, np.diff(tips, prepend=tips[0]))
    own_heights = np.ptp(complexes, axis=1)
    heights = np.interp(tips, tips[normal], running_median(own_heights[normal], NEIGHBOURS))
    # In a pause the detector lowers its threshold until it takes a P or T wave.
    tall = normal | (own_heights > LEAST_SIZE_RATIO * heights)
    normal &= own_heights < MOST_SIZE_RATIO * heights
    tips, normal, heights = tips[tall], normal[tall], heights[tall]
    midway = np.concatenate([[0], (tips[1:] + tips[:-1]) // 2, [len(wave)]])
    cycles = np.linspace(midway[:-1], midway[1:] - 1, 64, axis=1).astype(np.int64)
    quiet = np.median(np.abs(wave[cycles]), axis=1) < MOST_NOISE * heights
    readable = quiet & (_share_nearby(normal & quiet) > LEAST_NORMAL_SHARE)

    left, top, right = _windows(wave, tips, 1).T
    between_samples = 0.5 * (left - right) / np.minimum(left - 2 * top + right, -1e-300)
    time_s = (tips + np.clip(between_samples, -0.5, 0.5)) / ECG_RATE_HZ
    spans_s = np.append(time_s[1:], np.inf) - np.append(-np.inf, time_s[:-1])
    real = normal | (spans_s > EXTRA_WITHIN * _usual_intervals(time_s))
    time_s, normal, readable = time_s[real], normal[real], readable[real]
    ectopic = readable & _ectopic(time_s, normal)
    return RPeaks(time_s=time_s, readable=ectopic | (readable & normal), ectopic=ectopic)


def _like_the_usual(complexes: Floats, intervals: Ints) -> Bools:
    """Whether each complex has the shape of the recording's sinus beats."""
    centred = complexes - complexes.mean(axis=1, keepdims=True)
    sizes = np.maximum(np.linalg.norm(centred, axis=1), 1e-300)
    shapes = centred / sizes[:, None]
    # Ectopic beats come early, so even in bigeminy those after the longer intervals are normal.
    unhurried = np.flatnonzero(intervals >= np.roll(intervals, -1))
    models = unhurried[spread_evenly(len(unhurried), MOST_MODELS)]
    alike = shapes[models] @ shapes[models].T > LEAST_LIKENESS
    votes = alike @ np.sqrt(sizes[models])  # small waves that were taken for beats count for less
    usual = shapes[models[alike[votes.argmax()]]].sum(axis=0)
    likeness = shapes @ usual / max(float(np.linalg.norm(usual)), 1e-300)
    return np.asarray(likeness >= min(LEAST_LIKENESS, likeness.max()))


def _ectopic(time_s: Floats, normal: Bools) -> Bools:
    """Early beats, and odd ones in a clean stretch. Many odd ones on time are a loose electrode."""
    intervals_s = np.diff(time_s, prepend=-np.inf)
    early = intervals_s < PREMATURE * _usual_intervals(time_s)
    early &= intervals_s < ABRUPT * np.roll(intervals_s, 1)
    odd = ~normal & (_share_nearby(normal) > CLEAN_SHARE)
    return np.asarray((early & np.roll(normal, 1)) | odd)


def _usual_intervals(time_s: Floats) -> Floats:
    """Intervals are taken in pairs, because an early beat and its pause make up two usual ones."""
    if len(time_s) < FEWEST_PEAKS:
        return np.zeros(len(time_s))
    return np.pad(running_median((time_s[2:] - time_s[:-2]) / 2, NEIGHBOURS), 1, mode="edge")


def _share_nearby(marked: Bools) -> Floats:
    return np.asarray(ndimage.uniform_filter1d(marked.astype(float), NEIGHBOURS))


def _windows(wave: Floats, centres: Ints, reach: int) -> Floats:
    return wave.take(centres[:, None] + np.arange(-reach, reach + 1), mode="clip")
