"""Fixed places in every beat: a scheduled bank's knots, and those of the band and the cuff.

Both follow systole, which shortens with about the square root of the interval. They cannot share
one table, since bank format 2 fixes the numbers of each.
"""

import numpy as np

from tfbank.arrays import Floats, Ints, through
from tfbank.signals.beats import Beats
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.pulse import Pulse

SYSTOLE_S = 0.39  # in a beat of 1 s; it shortens with about the square root of the interval
MOST_SYSTOLE = 0.7  # of a beat that is cut short
IN_SYSTOLE = np.array([0.0, 0.14, 0.27, 0.43, 0.61, 0.8, 1.0])
IN_DIASTOLE = np.array([0.2, 0.46, 0.77])
PLACES = len(IN_SYSTOLE) + len(IN_DIASTOLE)

SYSTOLIC_KNOTS_S = np.array([0.0, 0.06, 0.13, 0.22, 0.32, 0.42])  # in a beat of `REFERENCE_S`
REFERENCE_S = 0.8
MOST_SYSTOLIC_SHARE = 0.7
BEFORE_NEXT_FOOT_S, MOST_SHARE_BEFORE_NEXT_FOOT = 0.07, 0.12
MID_DIASTOLE = 0.6  # of the way from the last systolic knot to the last knot
POSITIONS = (
    *(f"{1000 * time:.0f} ms" for time in SYSTOLIC_KNOTS_S),
    "mid-diastole",
    "end-diastole",
)


def place_samples(beats: Beats) -> Floats:
    """The sample of each place in turn, with one usual beat added at each end."""
    usual = np.pad(beats.usual_intervals, 1, mode="edge")
    feet = np.concatenate([[beats.feet[0] - usual[0]], beats.feet])
    lengths = np.diff(feet, append=feet[-1] + usual[-1])
    systoles = np.minimum(SYSTOLE_S * np.sqrt(usual * RATE_HZ), MOST_SYSTOLE * lengths)
    diastolic = systoles[:, None] + np.outer(lengths - systoles, IN_DIASTOLE)
    return np.ravel(feet[:, None] + np.hstack([np.outer(systoles, IN_SYSTOLE), diastolic]))


def place_shares(beats: Beats, samples: Ints) -> Floats:
    """How much each sample (columns) belongs to each place (rows). Columns sum to 1."""
    places = place_samples(beats)
    fraction, whole = np.modf(np.interp(samples, places, np.arange(len(places))))
    before, columns = whole.astype(np.int64), np.arange(len(samples))
    shares = np.zeros((PLACES, len(samples)))
    shares[before % PLACES, columns] = 1 - fraction
    shares[(before + 1) % PLACES, columns] = fraction
    return shares


def knot_positions(pulse: Pulse) -> Floats:
    """Where each sample lies among the knots: 9.25 is a quarter of the way from knot 9 to 10."""
    beats = pulse.beats
    usual = with_partial_beats(beats.usual_intervals)
    last_stop = max(beats.feet[-1] + usual[-1], len(pulse) + BEFORE_NEXT_FOOT_S * RATE_HZ)
    feet = np.concatenate([[min(beats.feet[0] - usual[0], 0)], beats.feet, [last_stop]])
    length_s = np.diff(feet) / RATE_HZ
    # Systole shortens with about the square root of the interval; diastole takes up the rest.
    stretch = np.sqrt(np.minimum(usual / RATE_HZ, 2 * REFERENCE_S) / REFERENCE_S)
    systole_s = np.minimum(SYSTOLIC_KNOTS_S[-1] * stretch, MOST_SYSTOLIC_SHARE * length_s)
    end_s = length_s - np.minimum(BEFORE_NEXT_FOOT_S, MOST_SHARE_BEFORE_NEXT_FOOT * length_s)
    systolic_s = np.outer(systole_s, SYSTOLIC_KNOTS_S / SYSTOLIC_KNOTS_S[-1])
    offsets_s = np.column_stack([systolic_s, systole_s + MID_DIASTOLE * (end_s - systole_s), end_s])
    knots = (feet[:-1, None] + offsets_s * RATE_HZ).ravel()
    return through(knots, np.arange(len(knots), dtype=float), range(len(pulse)))


def with_partial_beats(per_beat: Floats) -> Floats:
    """Repeat the first and last rows."""
    return np.concatenate([per_beat[:1], per_beat, per_beat[-1:]])
