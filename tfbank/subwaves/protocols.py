"""How the decomposition papers prepared their beats: filters, screens and the choice of beats."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from tfbank.arrays import Floats, Ints
from tfbank.errors import TfbankError, warn
from tfbank.heartbeats import CutBeats
from tfbank.signals.blocks import MARGIN_S, blocks
from tfbank.signals.conditioning import RATE_HZ, bridge, interpolate, low_pass, remove_baseline
from tfbank.signals.flags import BeatTable, Flag

LIU_BAND_HZ = (0.05, 35.0)
LIU_BEATS = 10
WANG_BASELINE_HZ, WANG_SMOOTHING_HZ = 0.1, 15.0
WANG_LEAST_SNR_DB = 20.0
WAVELET, WAVELET_LEVELS = "sym8", 5
ABOVE_BASELINE_HZ = 1.0  # a low-pass against aliasing, before the wavelet's low rate
SMOOTHING_DEGREE = 3
FOOT_REACH_S = 1.5 / RATE_HZ  # feet were found at RATE_HZ, under another filter


@dataclass(frozen=True, kw_only=True, eq=False)
class ChosenBeats:
    """The beats to decompose.

    Attributes:
        beats: The samples of each.
        fs: Their rate in Hz.
        table: Every beat that was considered, with the reason if it was rejected.
        rows: Which row of `table` each of `beats` is.
        snr_db: For each row of `table`, if the protocol measures it.
    """

    beats: tuple[Floats, ...]
    fs: float
    table: BeatTable
    rows: Ints
    snr_db: Floats | None = None


def every_beat(cut: CutBeats) -> ChosenBeats:
    """Without a protocol, the accepted beats are taken as they were cut."""
    rows = np.flatnonzero(cut.table.usable)
    return ChosenBeats(beats=cut.beats, fs=cut.fs, table=cut.table, rows=rows)


def liu(raw: Floats, fs: float, cut: CutBeats) -> ChosenBeats:
    """Liu et al. (2014): the first ten successive accepted beats, at 0.05 to 35 Hz."""
    accepted = np.flatnonzero(cut.table.usable)
    runs = np.split(np.arange(len(accepted)), np.flatnonzero(np.diff(accepted) > 1) + 1)
    chosen = next((run[:LIU_BEATS] for run in runs if len(run) >= LIU_BEATS), None)
    if chosen is None:
        raise TfbankError(
            f"Liu's protocol needs {LIU_BEATS} successive beats without an ectopic one or an "
            f"artefact, and the longest run here has {max(map(len, runs))}. "
            "Leave out the protocol to fit every accepted beat."
        )
    margin = round(MARGIN_S * fs)
    start, stop = np.rint(cut.edges_s[chosen[[0, -1]], [0, 1]] * fs).astype(int)
    start = max(start - margin, 0)
    wave = band_pass(_whole(raw[start : stop + margin]), fs)
    edges = _feet(wave, cut.edges_s[chosen] * fs - start, fs)
    rows = accepted[chosen]
    seen, table = slice(rows[-1] + 1), cut.table
    return ChosenBeats(
        beats=tuple(wave[first : last + 1] for first, last in edges),
        fs=fs,
        table=BeatTable(
            start_s=table.start_s[seen], stop_s=table.stop_s[seen], flags=table.flags[seen]
        ),
        rows=rows,
    )


def wang(raw: Floats, fs: float, cut: CutBeats) -> ChosenBeats:
    """Wang et al. (2013): levelled by a wavelet, smoothed, and screened for noise."""
    window = smoothing_window(fs)
    if window is None:
        warn(
            f"At {fs:g} Hz there is too little above {WANG_SMOOTHING_HZ:g} Hz for Wang's "
            "smoothing and noise screen, so both were left out. Record at 60 Hz or more for them."
        )
    beats, snr_db = [], []
    starts = cut.edges_s[:, 0] * fs
    for block in blocks(len(raw), fs):
        own = (starts >= block.own.start) & (starts < block.own.stop)
        if not own.any():
            continue
        wave = _whole(raw[block.seen])
        wave = wave - wavelet_baseline(wave, fs)
        smooth = wave if window is None else signal.savgol_filter(wave, window, SMOOTHING_DEGREE)
        for first, last in _feet(smooth, cut.edges_s[own] * fs - block.seen.start, fs):
            beats.append(beat := smooth[first : last + 1])
            noise = np.mean((wave[first : last + 1] - beat) ** 2)
            snr_db.append(10 * np.log10(beat.var() / noise) if noise else np.nan)

    rows = np.flatnonzero(cut.table.usable)
    every_snr_db = np.full(len(cut.table), np.nan)
    every_snr_db[rows] = snr_db
    noisy = every_snr_db <= WANG_LEAST_SNR_DB
    if noisy[rows].all():
        raise TfbankError(
            f"Wang's protocol needs a signal-to-noise ratio above {WANG_LEAST_SNR_DB:g} dB, and "
            f"the best beat here has {max(snr_db):.1f}. Leave out the protocol to fit them anyway."
        )
    flags = np.where(noisy, Flag.NOISY, cut.table.flags).astype(np.uint8)
    return ChosenBeats(
        beats=tuple(beat for beat, row in zip(beats, rows, strict=True) if not noisy[row]),
        fs=fs,
        table=replace(cut.table, flags=flags),
        rows=rows[~noisy[rows]],
        snr_db=every_snr_db,
    )


PROTOCOLS: dict[str, Callable[[Floats, float, CutBeats], ChosenBeats]] = {"liu": liu, "wang": wang}


def band_pass(wave: Floats, fs: float) -> Floats:
    """Liu's band, without delay. A rate that cannot hold 35 Hz needs no upper edge."""
    low_hz, high_hz = LIU_BAND_HZ
    if high_hz < fs / 2:
        wave = low_pass(wave, fs, high_hz)
    # So slow a filter rings for many beats, and the beats that count are the very first.
    margin = round(MARGIN_S * fs)
    return remove_baseline(np.pad(wave, margin, "reflect"), fs, low_hz)[margin:-margin]


def wavelet_baseline(wave: Floats, fs: float) -> Floats:
    """The wavelet approximation below 0.1 Hz.

    A wavelet's bands are halves of the rate, so it is taken at a rate that puts an edge there.
    """
    import pywt

    step = fs / (WANG_BASELINE_HZ * 2 ** (WAVELET_LEVELS + 1))
    margin = round(MARGIN_S * fs)
    padded = low_pass(np.pad(wave, margin, "reflect"), fs, ABOVE_BASELINE_HZ)
    slow = interpolate(padded, np.arange(0, len(padded), step))
    approximation, *details = pywt.wavedec(slow, WAVELET, level=WAVELET_LEVELS)
    baseline = pywt.waverec([approximation, *map(np.zeros_like, details)], WAVELET)
    return interpolate(baseline, (margin + np.arange(len(wave))) / step)


def smoothing_window(fs: float) -> int | None:
    """The length of the Savitzky-Golay filter that is nearest to halving the power at 15 Hz."""
    if fs < 4 * WANG_SMOOTHING_HZ:  # even the shortest filter would pass it
        return None

    def miss(window: int) -> float:
        taps = signal.savgol_coeffs(window, SMOOTHING_DEGREE)
        return float(abs(abs(signal.freqz(taps, worN=[WANG_SMOOTHING_HZ], fs=fs)[1][0]) ** 2 - 0.5))

    return min(range(SMOOTHING_DEGREE + 2, int(2 * fs / WANG_SMOOTHING_HZ), 2), key=miss)


def _whole(raw: Floats) -> Floats:
    return bridge(raw, np.isnan(raw))


def _feet(wave: Floats, positions: Floats, fs: float) -> Ints:
    """The lowest sample near each position."""
    reach = round(FOOT_REACH_S * fs)
    near = np.rint(positions).astype(np.int64)[..., None] + np.arange(-reach, reach + 1)
    near = near.clip(0, len(wave) - 1)
    return np.take_along_axis(near, wave[near].argmin(axis=-1, keepdims=True), axis=-1)[..., 0]
