"""Telling a PPG from its mirror image, which raw light intensity is."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from tfbank.arrays import Floats, spread_evenly
from tfbank.errors import TfbankError
from tfbank.signals.conditioning import RATE_HZ, condition
from tfbank.signals.pulse import standardised
from tfbank.signals.upstrokes import REFRACTORY_S

EXCERPT_S = 4.0
EDGE = int(0.2 * RATE_HZ)  # hum leaves a spike where the filter starts and ends
MOST_EXCERPTS, ROUNDS, ENOUGH_VOTES = 60, 4, 9
LEAST_RHYTHM = 0.45
INVERTED_BELOW = -0.25
CLEARLY_INVERTED_BELOW = -0.7  # on a few excerpts, one artefact could tip a milder test
INVERTED_NOTE = (
    "The PPG falls faster than it rises, as raw light intensity does, so it was turned over. "
    "Pass invert=False (--no-invert) to keep it as it is."
)


class Vote(NamedTuple):
    """One excerpt's evidence: positive for an upright pulse, and whether it holds a rhythm."""

    uprightness: float
    rhythmic: bool


def check_invert(invert: object) -> bool | None:
    """Refuse a value such as "auto", which would count as true."""
    if not isinstance(invert, bool | np.bool_ | None):
        raise TfbankError(f"invert is {invert!r}. Give True, False, or None to detect it.")
    return None if invert is None else bool(invert)


def is_inverted(ppg: Floats, fs: float, invert: bool | None) -> bool:
    """The user's word if there is one, else the verdict of excerpts from the whole recording."""
    if (given := check_invert(invert)) is not None:
        return given
    size = min(len(ppg), int(EXCERPT_S * fs))
    starts = spread_evenly(len(ppg) // size, MOST_EXCERPTS) * size
    votes: list[Vote] = []
    for offset in range(ROUNDS):  # each round spans the recording
        votes += filter(
            None, (vote(ppg[start : start + size], fs) for start in starts[offset::ROUNDS])
        )
        if sum(v.rhythmic for v in votes) >= ENOUGH_VOTES:
            break
    return looks_inverted(votes)


def looks_inverted(votes: Collection[Vote]) -> bool:
    """Excerpts with a rhythm decide, if there are any: a sensor that is off has no polarity."""
    deciding = [v for v in votes if v.rhythmic] or votes
    limit = INVERTED_BELOW if len(deciding) >= ENOUGH_VOTES else CLEARLY_INVERTED_BELOW
    return bool(deciding and np.median([v.uprightness for v in deciding]) < limit)


def vote(excerpt: Floats, fs: float) -> Vote | None:
    """None without a signal.

    A pulse rises more steeply than it falls, and its peaks are narrower than its troughs.
    Some real pulses break one rule or the other, so the two skewnesses are added.
    """
    trace = condition(standardised(excerpt), fs)
    wave, sound = trace.wave[EDGE:-EDGE], trace.faults[EDGE:-EDGE] == 0
    if sound.sum() < max(len(sound) / 2, RATE_HZ):
        return None
    slope = wave[4:] - wave[:-4]
    height = (wave - ndimage.uniform_filter1d(wave, int(1.2 * RATE_HZ)))[sound]
    return Vote(_skewness(slope[sound[4:]]) + _skewness(height), _has_rhythm(wave))


def _has_rhythm(wave: Floats) -> bool:
    rise = wave[12:] - wave[:-12]
    rise -= rise.mean()
    by_lag = np.correlate(rise, rise, "full")[len(rise) - 1 :]
    return bool(by_lag[int(REFRACTORY_S * RATE_HZ) :].max() > LEAST_RHYTHM * by_lag[0])


def _skewness(values: Floats) -> float:
    centred = values - values.mean()
    return float(np.mean(centred**3) / max(centred.std(), 1e-9) ** 3)
