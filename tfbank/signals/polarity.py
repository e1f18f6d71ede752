"""Telling a PPG from its mirror image, which raw light intensity is.

Excerpts vote with four skewnesses, since each fails somewhere: that of the slope behind a strong
high-pass, of its innovation in noise, of the curvature on sharp pulses, and of the slope's
curvature on rounded ones. Counting sound beats each way round is no substitute: behind a
high-pass, the wrong way gives more.
"""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from tfbank.arrays import Bools, Floats, spread_evenly
from tfbank.errors import TfbankError
from tfbank.signals.conditioning import condition, standardised
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.upstrokes import REFRACTORY_S, smoothed

EXCERPT_S = 4.0
EDGE = int(0.2 * RATE_HZ)  # hum leaves a spike where the filter starts and ends
MOST_EXCERPTS, ROUNDS, ENOUGH_VOTES = 60, 4, 9
LEAST_RHYTHM = 0.45
RHYTHM_RISE = int(0.1 * RATE_HZ)
DRIFT_S = 1.2
STRIDE, PREDICTOR_ORDER, PREDICTOR_RIDGE = 4, 4, 1e-3
ROUNDED, SHARP = 1.1, 1.6  # Hjorth's complexity, which grows with the harmonics
# From a logistic regression on training records and simulated people, behind simulated sensors.
# The cues overlap, so a refit (benchmarks/banks/constants.py) shares the weight out differently.
CUE_WEIGHTS = {"steepness": 0.5, "innovation": 0.8, "foot": 0.8, "brevity": 1.7}
# The median vote must be this far from zero: a part that stays, and one that more votes shrink.
LEAST_EVIDENCE, VOTE_SPREAD = 0.15, 0.7
INVERTED_NOTE = (
    "The PPG falls faster than it rises, as raw light intensity does, so it was turned over. "
    "Pass invert=False (--no-invert) to keep it as it is."
)
UNSURE_NOTE = (
    "The PPG's shape does not show which way up it is, so it was kept as it is. If it is raw light "
    "intensity, pass invert=True (--invert); if not, invert=False (--no-invert)."
)


class Polarity(NamedTuple):
    """Whether to turn the PPG over, and what the user should know about that."""

    inverted: bool
    notes: tuple[str, ...] = ()


class Vote(NamedTuple):
    """One excerpt's evidence: positive for an upright pulse, and whether it holds a rhythm."""

    uprightness: float
    rhythmic: bool


def check_invert(invert: object) -> bool | None:
    """Refuse a value such as "auto", which would count as true."""
    if not isinstance(invert, bool | np.bool_ | None):
        raise TfbankError(f"invert is {invert!r}. Give True, False, or None to detect it.")
    return None if invert is None else bool(invert)


def find_polarity(ppg: Floats, fs: float, invert: bool | None) -> Polarity:
    """The user's word if there is one, else the verdict of excerpts from the whole recording."""
    if (given := check_invert(invert)) is not None:
        return Polarity(given)
    size = min(len(ppg), int(EXCERPT_S * fs))
    starts = np.arange(len(ppg) // size) * size
    if (known := np.isfinite(ppg[starts + size // 2])).any():
        starts = starts[known]  # or a long gap would take all the excerpts
    starts = starts[spread_evenly(len(starts), MOST_EXCERPTS)]
    votes: list[Vote] = []
    for offset in range(ROUNDS):  # each round spans the recording
        votes += votes_of([ppg[start : start + size] for start in starts[offset::ROUNDS]], fs)
        polarity = verdict(votes)
        if sum(v.rhythmic for v in votes) >= ENOUGH_VOTES and UNSURE_NOTE not in polarity.notes:
            break
    return polarity


def verdict(votes: Collection[Vote], *, overlap: float = 1.0) -> Polarity:
    """Excerpts with a rhythm decide, if there are any: a sensor that is off has no polarity.

    `overlap` is the number of votes that each sample took part in.
    """
    deciding = [v.uprightness for v in votes if v.rhythmic] or [v.uprightness for v in votes]
    if not deciding:
        return Polarity(False)
    evidence = np.median(deciding)
    clear = abs(evidence) >= LEAST_EVIDENCE + VOTE_SPREAD / np.sqrt(max(len(deciding) / overlap, 1))
    if not clear and any(v.rhythmic for v in votes):
        clear = any(
            _all_agree(part, overlap) for part in (deciding, [v.uprightness for v in votes])
        )
    if not clear:
        return Polarity(False, (UNSURE_NOTE,))
    return Polarity(True, (INVERTED_NOTE,)) if evidence < 0 else Polarity(False)


def _all_agree(votes: list[float], overlap: float) -> bool:
    """Votes of one sign need no room for their spread. Two must each be twice as clear."""
    count, sizes = len(votes) / overlap, np.abs(votes)
    if count < 2 or min(votes) * max(votes) <= 0:
        return False
    return bool(
        np.median(sizes) > LEAST_EVIDENCE if count >= 3 else min(sizes) > 2 * LEAST_EVIDENCE
    )


def votes_of(excerpts: Sequence[Floats], fs: float) -> list[Vote]:
    """Of those that have a signal. They must be equally long."""
    found, rhythmic = cues(excerpts, fs)
    uprightness = np.vecdot(found, list(CUE_WEIGHTS.values()))
    return list(map(Vote, uprightness.tolist(), rhythmic.tolist()))


def cues(excerpts: Sequence[Floats], fs: float) -> tuple[Floats, Bools]:
    """For each excerpt that has a signal: what `CUE_WEIGHTS` weigh, and whether it has a rhythm.

    Each cue is a skewness that an upright pulse makes positive. It rises more steeply than it
    falls, and the rise is what its past predicts least. Its foot is its sharpest corner, unless a
    high-pass sharpens the peak; its rise is its briefest part, unless smoothing draws that out.
    So the richness of its harmonics says which of those two to believe.
    """
    rows = []
    for excerpt in excerpts:
        trace = condition(standardised(excerpt), fs)
        sound = trace.faults[EDGE:-EDGE] == 0
        if sound.sum() >= max(len(sound) / 2, RATE_HZ):
            rows.append((trace.wave[EDGE:-EDGE], smoothed(trace.wave)[1][EDGE:-EDGE], sound))
    if not rows:
        return np.empty((0, len(CUE_WEIGHTS))), np.empty(0, bool)
    wave, slope, sound = map(np.array, zip(*rows, strict=True))
    height, rise = (v - ndimage.uniform_filter1d(v, int(DRIFT_S * RATE_HZ)) for v in (wave, slope))
    bend = (rise[:, STRIDE:] - rise[:, :-STRIDE]) / STRIDE
    complexity = (bend.std(axis=1) * height.std(axis=1) + 1e-30) / (rise.var(axis=1) + 1e-30)
    sharp = np.interp(np.log(complexity), np.log([ROUNDED, SHARP]), [0, 1])
    steepness, innovation, foot, brevity = (
        _skewness(values, sound[:, -values.shape[1] :])
        for values in (rise, _innovations(rise), np.diff(slope), -np.diff(slope, 2))
    )
    found = np.column_stack([steepness, innovation, (1 - sharp) * foot, sharp * brevity])
    return found, np.array([_has_rhythm(row) for row in wave])


def _innovations(waves: Floats) -> Floats:
    """The residual of an autoregressive model, which also undoes much of any causal filter."""
    rows = sliding_window_view(waves, PREDICTOR_ORDER * STRIDE + 1, axis=1)[..., ::STRIDE].copy()
    past, now = rows[..., :-1], rows[..., -1:]
    ridge = (PREDICTOR_RIDGE * (now.mT @ now) + 1e-30) * np.eye(PREDICTOR_ORDER)
    return np.asarray(now - past @ np.linalg.solve(past.mT @ past + ridge, past.mT @ now))[..., 0]


def _has_rhythm(wave: Floats) -> bool:
    rise = wave[RHYTHM_RISE:] - wave[:-RHYTHM_RISE]
    rise -= rise.mean()
    by_lag = np.correlate(rise, rise, "full")[len(rise) - 1 :]
    return bool(by_lag[int(REFRACTORY_S * RATE_HZ) :].max() > LEAST_RHYTHM * by_lag[0])


def _skewness(rows: Floats, where: Bools) -> Floats:
    counts = where.sum(axis=1)
    centred = (rows - (np.vecdot(rows, where) / counts)[:, None]) * where
    variances = np.maximum(np.vecdot(centred, centred) / counts, 1e-18)
    return np.asarray(np.vecdot(centred * centred, centred) / counts / variances**1.5)
