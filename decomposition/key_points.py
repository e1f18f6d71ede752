"""Pulse types, key points and second-derivative starting values, after Wang et al. (2013).

Positions are indices into a normalised beat. The paper describes its types in words and pictures,
so the thresholds here are ours.
"""

from typing import NamedTuple

import numpy as np
from scipy.signal import find_peaks, savgol_filter

from decomposition.base import Floats, Ints
from decomposition.model import POINTS

_SMOOTHING_WINDOW = 61
_LATEST_NOTCH = 750
# A crest must stand out by this share of the amplitude.
_CREST = 0.01
# A change of slope or curvature must be this share of the largest to count.
_DISTINCT = 0.1
# Table 1: starting height over the level of the beat. Rows are types and columns are subwaves.
# The paper prints four factors for five types; its first is taken to serve types 1 and 2.
_HEIGHT_FACTORS = np.array(
    [
        [0.8, 0.8, 0.8, 0.3],
        [0.8, 0.8, 0.8, 0.3],
        [0.7, 0.8, 0.8, 0.3],
        [0.7, 0.7, 0.8, 0.3],
        [0.7, 0.7, 0.7, 0.5],
    ]
)


class Landmarks(NamedTuple):
    """A beat's type from 1 to 5, four Gaussians to start from, and its crests and troughs."""

    pulse_type: int
    heights: Floats
    peaks: Floats
    widths: Floats
    crests: Ints
    troughs: Ints


def find_key_points(beat: Floats) -> Landmarks:
    slope, curvature = (savgol_filter(beat, _SMOOTHING_WINDOW, 3, deriv=order) for order in (1, 2))
    crests, troughs = _crests(beat, _CREST), _crests(-beat, _CREST)
    if crests.size == 0:
        crests = np.array([beat.argmax()])
    pulse_type, notch, wave = _classify(beat, slope, curvature, crests)
    positions = _feature_points(pulse_type, int(beat.argmax()), notch, wave, curvature)
    first, second, third, fourth = peaks = positions / (POINTS - 1)
    reaches = [
        first,
        second - first if pulse_type <= 2 else second,
        min(third, 1 - third),
        1 - fourth,
    ]
    heights = _HEIGHT_FACTORS[pulse_type - 1] * beat[positions]
    return Landmarks(pulse_type, heights, peaks, 2 * np.array(reaches) / 3, crests, troughs)


def _classify(
    beat: Floats, slope: Floats, curvature: Floats, crests: Ints
) -> tuple[int, int, int | None]:
    """The type, the notch or sharpest bend of the descent, and the dicrotic crest if any."""
    top = int(beat.argmax())
    later = crests[crests > top]
    if later.size:
        wave = int(later[beat[later].argmax()])
        notch = top + int(beat[top:wave].argmin())
        if notch <= _LATEST_NOTCH:
            return 1, notch, wave

    end = max(_LATEST_NOTCH, top + 1)
    bend = top + int(curvature[top:end].argmax())
    upstroke = slope[: top + 1]
    shoulders = _crests(-upstroke, _DISTINCT * upstroke.max())
    if np.any(beat[shoulders] > 0.5):
        return 4, bend, None
    steepest = -slope[top:end].min()
    easings = top + _crests(slope[top:], _DISTINCT * steepest / 2)
    easings = easings[easings <= _LATEST_NOTCH]
    if easings.size and slope[easings].max() > -_DISTINCT * steepest:
        return 2, bend, None
    fall = top + int(slope[top:end].argmin())
    kinked = easings.size or slope[fall : fall + 150].max() > -steepest / 2
    return 3 if kinked else 5, bend, None


def _feature_points(
    pulse_type: int, top: int, notch: int, wave: int | None, curvature: Floats
) -> Ints:
    """D1 to D4. Each falls back on a plain guess if the beat lacks the feature."""
    distinct = _DISTINCT * np.abs(curvature).max()
    crossings = np.flatnonzero(np.diff(curvature > 0))
    dips = _crests(-curvature, distinct)
    first = _first_between(dips[curvature[dips] < 0], 0, notch, default=top)
    limit = notch if pulse_type <= 2 else POINTS // 2
    next_crossing = _first_between(crossings, first, POINTS, default=(first + notch) // 2)
    second = _first_between(_crests(curvature, distinct), first, limit, default=next_crossing)
    if wave is not None:
        third = wave
    elif pulse_type == 5:
        third = _first_between(crossings, 400, 500, default=450)
    else:
        third = _first_between(crossings, notch, POINTS, default=notch)
    return np.array([first, second, third, (third + POINTS - 1) // 2])


def _crests(curve: Floats, prominence: float) -> Ints:
    return np.asarray(find_peaks(curve, prominence=prominence)[0])


def _first_between(positions: Ints, after: int, before: int, *, default: int) -> int:
    return int(next(iter(positions[(positions > after) & (positions < before)]), default))
