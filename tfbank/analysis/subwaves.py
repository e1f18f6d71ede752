"""`decompose_signal`: choose a signal's beats, perhaps as a paper did, and decompose them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import signal

import decomposition
from decomposition.adaptive import ADAPTIVE
from decomposition.beats import BeatsLike
from tfbank.analysis.heartbeats import CutBeats, cut_channel
from tfbank.arrays import Floats, Ints
from tfbank.errors import TfbankError, check_choice, warn
from tfbank.recording import ARBITRARY, MMHG, Recording, as_channel, in_mmhg
from tfbank.results import Described
from tfbank.signals.blocks import MARGIN_S, blocks
from tfbank.signals.channel import judge_channel
from tfbank.signals.filters import RATE_HZ, bridge, interpolate, low_pass, remove_baseline
from tfbank.signals.flags import BeatTable, Flag, describe_counts

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

LIU_BAND_HZ = (0.05, 35.0)
LIU_BEATS = 10
WANG_BASELINE_HZ, WANG_SMOOTHING_HZ = 0.1, 15.0
WANG_LEAST_SNR_DB = 20.0
WAVELET, WAVELET_LEVELS = "sym8", 5
ABOVE_BASELINE_HZ = 1.0  # a low-pass against aliasing, before the wavelet's low rate
SMOOTHING_DEGREE = 3
FOOT_REACH_S = 1.5 / RATE_HZ  # feet were found at RATE_HZ, under another filter

MODEL_OPTIONS = (
    *("n_waves", "basis", "polarity", "baseline", "method"),
    *("max_evaluations", "target_mae", "switch_checks", "seed"),
)
_OF_THE_ADAPTIVE = {"fs", "unit", "baseline", "workers", "max_weight"}
_PASSED_OVER = f"not in a run of {LIU_BEATS} accepted beats"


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
    wave = liu_band(_whole(raw[start : stop + margin]), fs)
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


def liu_band(wave: Floats, fs: float) -> Floats:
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


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SignalDecomposition(Described):
    """The subwaves of a signal's beats, and what became of the beats that have none.

    Attributes:
        decomposition: The fits. Its `beats` are the samples that were fitted.
        table: Every beat, with the reason if it was rejected. Under Liu's protocol it ends with
            the last beat that was fitted.
        rows: Which row of `table` each beat of `decomposition` is.
        protocol: "liu", "wang" or None.
        snr_db: Under Wang's protocol, the signal-to-noise ratio for each row of `table`.
    """

    decomposition: decomposition.Decomposition
    table: BeatTable
    rows: Ints
    protocol: str | None
    snr_db: Floats | None

    def to_frame(self) -> pd.DataFrame:
        """Tabulate every beat.

        Returns:
            The columns of `table`, then those of `decomposition`, which are empty for a beat that
            was not fitted. `attrs["units"]` gives their units.
        """
        frame = beside_beats(self.table, self.decomposition.to_frame(), self.rows)
        frame.loc[self.table.usable & frame["reason"].isna(), "reason"] = _PASSED_OVER
        if self.snr_db is not None:
            frame["snr_db"] = self.snr_db
        return frame

    def plot(self, **options: Any) -> Axes:
        """Draw a typical beat, with the options of `decomposition.Decomposition.plot`."""
        return self.decomposition.plot(**options)

    def _facts(self) -> dict[str, str]:
        return {
            "Protocol": self.protocol or "none",
            "Found": describe_counts(self.table.counts()),
            **self.decomposition._facts(),
        }


def decompose_signal(
    signal: Recording | ArrayLike,
    fs: float | None = None,
    *,
    kind: str = "pressure",
    protocol: str | None = None,
    ecg: ArrayLike | None = None,
    invert: bool | None = None,
    unit: str | None = None,
    **model: Any,
) -> SignalDecomposition:
    """Cut a pressure or a PPG into beats, and model each as a sum of subwaves.

    Args:
        signal: A recording, or one channel's samples with NaN for missing ones.
        fs: The rate of those samples in Hz.
        kind: "pressure" or "ppg": what the samples are, or which channel of the recording to take.
        protocol: None fits every accepted beat, at 125 Hz. "liu" fits the first ten successive
            ones, band-passed at 0.05 to 35 Hz. "wang" removes the baseline with a wavelet, smooths
            at 15 Hz, and fits the beats above 20 dB. Both keep the signal's own rate.
        ecg: An ECG at the same times, in place of the recording's own. With one, each foot is
            sought from its R peak, and ectopic beats are excluded by it.
        invert: Whether the signal is upside down. By default a PPG's polarity is detected.
        unit: "mmHg", or "a.u." for a pressure without a scale. By default the recording or the
            values tell.
        **model: Options of `decomposition.decompose`, or `method="adaptive"` and those of
            `decomposition.decompose_adaptive`. The latter is the default under Wang's protocol,
            unless another option chooses the model.

    Returns:
        The fits, and the fate of every beat.

    Raises:
        TfbankError: The signal has no beats that the protocol accepts.

    Examples:
        >>> import tfbank
        >>> recording = tfbank.simulate_recording(duration_s=30, artefacts=False)
        >>> found = tfbank.decompose_signal(recording, protocol="liu")
        >>> found.decomposition.height.shape, found.decomposition.unit
        ((10, 3), 'mmHg')
    """
    if protocol is not None:
        check_choice("protocol", protocol, PROTOCOLS)
    channel = as_channel(signal, fs, kind, ecg=ecg, unit=unit)
    cut = cut_channel(judge_channel(channel, kind, invert))
    if protocol is None:
        chosen = every_beat(cut)
    else:
        upright = -channel.values if cut.inverted else channel.values
        chosen = PROTOCOLS[protocol](upright, channel.fs, cut)
    unit = MMHG if in_mmhg(channel.values, channel.unit) else ARBITRARY
    return SignalDecomposition(
        decomposition=decompose_beats(
            chosen.beats, protocol=protocol, fs=chosen.fs, unit=unit, **model
        ),
        table=chosen.table,
        rows=chosen.rows,
        protocol=protocol,
        snr_db=chosen.snr_db,
    )


def decompose_beats(
    beats: BeatsLike, *, protocol: str | None = None, **model: Any
) -> decomposition.Decomposition:
    """`decomposition.decompose`, with the adaptive method as one more of its methods."""
    if protocol == "wang" and model.keys() <= _OF_THE_ADAPTIVE:
        model["method"] = ADAPTIVE
    if model.get("method") != ADAPTIVE:
        if "max_weight" in model:
            raise TfbankError(
                "max_weight (--max-weight) needs the adaptive method. Choose that, or leave it out."
            )
        return decomposition.decompose(beats, **model)
    del model["method"]
    if not model.keys() <= _OF_THE_ADAPTIVE:
        raise TfbankError(
            "The adaptive method chooses its own model. "
            "Give it only max_weight (--max-weight) and baseline (--baseline)."
        )
    return decomposition.decompose_adaptive(beats, **model)


def decompose_rows(beats: list[Floats], **model: Any) -> decomposition.Decomposition:
    """`decompose_beats` for beats that somebody else has cut, with a warning if they are miscut."""
    if astray := sum(2 * max(beat[0], beat[-1]) > beat.min() + beat.max() for beat in beats):
        warn(
            f"{astray} of {len(beats)} rows start or end in the upper half of their range, so "
            "their subwaves describe no pulse. Cut each from one foot to the next, or use "
            "--invert if they are upside down."
        )
    return decompose_beats(beats, **model)


def beside_beats(table: BeatTable, results: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """The table of beats, with `results` in the given rows and nothing in the others."""
    # Plain integers and booleans would turn into floats and objects beside missing values.
    kinds = {"b": "boolean", "i": "Int64"}
    nullable = {
        name: kinds[dtype.kind] for name, dtype in results.dtypes.items() if dtype.kind in kinds
    }
    frame = table.to_frame().join(results.astype(nullable).set_axis(rows))
    frame.attrs = results.attrs
    return frame
