"""Fixed places in every beat, at which the band's width and a cuff's correction are set."""

import numpy as np

from tfbank.arrays import Floats, Ints
from tfbank.signals.beats import Beats
from tfbank.signals.conditioning import RATE_HZ

SYSTOLE_S = 0.39  # in a beat of 1 s; it shortens with about the square root of the interval
MOST_SYSTOLE = 0.7  # of a beat that is cut short
IN_SYSTOLE = np.array([0.0, 0.14, 0.27, 0.43, 0.61, 0.8, 1.0])
IN_DIASTOLE = np.array([0.2, 0.46, 0.77])
PLACES = len(IN_SYSTOLE) + len(IN_DIASTOLE)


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
