"""The windows of a measured pressure that are scored, and the band in which they are."""

import numpy as np

from tfbank.arrays import Floats, Ints
from tfbank.signals.blocks import Block, blocks
from tfbank.signals.conditioning import (
    LOW_PASS_HZ,
    RATE_HZ,
    bridge,
    low_pass,
    remove_baseline,
    resample,
)
from tfbank.signals.faults import long_gaps
from tfbank.signals.plateaus import find_recalibrations

WINDOW_S = 10.0
MARGIN_S = 4.0
HIGH_PASS_HZ = 0.5
PLAUSIBLE_MMHG, LEAST_SWING_MMHG = (20, 250), 15
LEAST_SWING_SHARE = 0.2  # of the window's range, for a pressure without a scale
TAMED_PERCENT = 2


class Filtered:
    """A wave in the scored band, a block at a time. The last block is kept."""

    def __init__(self, raw: Floats, fs: float) -> None:
        self._raw, self._raw_fs = raw, fs
        # At a low rate, half a sample of delay would cost more than methods differ by.
        self.factor = int(np.ceil(0.99 * RATE_HZ / fs))
        self.fs, self.size = self.factor * fs, self.factor * int(WINDOW_S * fs)
        self._last: tuple[Block, Floats, Floats] | None = None

    def wave(self, block: Block) -> Floats:
        """All that the block sees, at `fs`."""
        return self._of(block)[1]

    def tamed(self, block: Block) -> Floats:
        """Its own part at unit power, clipped so that one artefact cannot outvote every beat."""
        return self._of(block)[2]

    def _of(self, block: Block) -> tuple[Block, Floats, Floats]:
        if self._last is None or self._last[0] != block:
            wave = band_pass(_without_short_gaps(self._raw[block.seen], self._raw_fs), self._raw_fs)
            if self.factor > 1:
                wave = resample(wave, 1 / self.factor, self.factor * len(wave))
            own = wave[self.factor * block.kept.start : self.factor * block.kept.stop]
            own = np.clip(own, *np.percentile(own, [TAMED_PERCENT, 100 - TAMED_PERCENT]))
            self._last = block, wave, (own - own.mean()) / max(own.std(), 1e-300)
        return self._last


def band_pass(wave: Floats, fs: float) -> Floats:
    """The scored band of a wave, in which a missing sample counts as the mean."""
    known = np.isfinite(wave)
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
                (swing > LEAST_SWING_MMHG) & (low > PLAUSIBLE_MMHG[0]) & (high < PLAUSIBLE_MMHG[1])
            )
        else:
            sound = swing > LEAST_SWING_SHARE * (high - low)
        kept.append(starts[sound])
    return np.concatenate(kept)


def _without_short_gaps(wave: Floats, fs: float) -> Floats:
    return np.where(long_gaps(wave, fs), np.nan, bridge(wave, np.isnan(wave)))
