"""What a learned model reads from a PPG: two waves to filter, and the features of each beat.

These definitions are part of a saved bank's meaning, so a change needs a new format version.
"""

import numpy as np
from scipy import ndimage

from tfbank.arrays import Bools, Floats
from tfbank.models.clusters import Clusters
from tfbank.signals.beats import LOG_INTERVAL, NEIGHBOURS, PROFILE_SIZE
from tfbank.signals.blocks import spans
from tfbank.signals.flags import Flag, among
from tfbank.signals.phase import with_partial_beats
from tfbank.signals.pulse import PROFILE_BEATS, RUN_IN, Pulse

NEARBY_BEATS = (-4, -3, -2, -1, 1, 2)  # a stream cannot wait for more of the future
FADING = 0.7  # with each beat of distance

# Each measure's (least, most, unit), which bring it to a size of about 1.
TRAITS = {
    "interval": (-0.9, 0.9, 1 / 3),
    "amplitude": (-1.0, 1.0, 1 / 3),
    "deviation": (0.0, 0.3, 0.1),
    "rejected": (0.0, 1.0, 1.0),
    "drift": (-1.5, 1.5, 1 / 3),
}
# The typical values only centre the features. benchmarks/banks/constants.py measures them.
# For the logarithm of each trait's typical size nearby: (floor, typical value).
UNSTEADINESS = {"interval": (0.005, 0.025), "amplitude": (0.01, 0.06), "deviation": (0.01, 0.037)}
REJECTED_SHARE_UNIT = 1 / 3
TYPICAL_LOG_INTERVAL, LOG_INTERVAL_UNIT = -0.27, 1 / 3
OWN_SCORES, NEIGHBOUR_SCORES, OWN_SCORE_UNIT = 10, 4, 0.7
TAPER = 0.24  # a score shrinks by this power of its spread, so minor ones are learned last

_TYPICAL, _OWN = slice(0, PROFILE_SIZE), slice(PROFILE_SIZE, 2 * PROFILE_SIZE)
_TRAITS = slice(_OWN.stop, _OWN.stop + len(TRAITS))
_CONTEXT = slice(_TRAITS.stop, _TRAITS.stop + len(UNSTEADINESS) + 1)


def filter_inputs(pulse: Pulse) -> list[Floats]:
    """The PPG, and how the clean beats nearby differ from it at the same point of the cycle.

    The second is zero for a steady pulse. It is found by whole intervals and needs no feet, so
    it still holds where motion has spoilt them.
    """
    beats, wave = pulse.beats, pulse.model_input(each_beat=True)
    interval = beats.to_samples(beats.local_mean(beats.intervals, NEIGHBOURS), len(pulse))
    own = wave[RUN_IN:-RUN_IN]
    trust = beats.to_samples(beats.trust, len(pulse))
    trusted = np.zeros((len(pulse) + 2, 2))  # the wave times its trust, and that; none beyond it
    trusted[1:-1, 0], trusted[1:-1, 1] = trust * own, trust
    padded = np.zeros(len(wave))
    difference = padded[RUN_IN:-RUN_IN]
    for span in spans(len(pulse)):
        # This truncates to the nearest sample, past the padding.
        nearest = np.arange(span.start + 1.5, span.stop + 1)
        sums, part = np.zeros((2, len(nearest), 2))
        for count in NEARBY_BEATS:
            there = (count * interval[span] + nearest).astype(np.int64)
            trusted.take(there, axis=0, out=part, mode="clip")
            sums += np.multiply(part, FADING ** abs(count), out=part)
        total, weight = sums.T
        difference[span] = (total - weight * own[span]) / (weight + 1e-9)
    difference[pulseless(pulse)] = 0  # never invent a pulse
    return [wave, padded]


def pulseless(pulse: Pulse) -> Bools:
    """The samples at which the PPG shows no pulse at all."""
    return among(pulse.sample_flags(pulse.beats.flags), Flag.GAP, Flag.FLAT, Flag.NO_PULSE)


def beat_measures(pulse: Pulse) -> Floats:
    """A row for each beat: the typical profile, its own, its `TRAITS`, and the signal's quality."""
    beats = pulse.beats
    raw = {
        "interval": np.log(beats.intervals / beats.usual_intervals),
        "amplitude": pulse.log_relative_amplitudes,
        "deviation": beats.deviations,
        "rejected": 1.0 - beats.accepted,
        "drift": np.diff(pulse.trace.wave[beats.troughs]) / np.exp(pulse.log_level),
    }
    limited = {name: np.clip(raw[name], least, most) for name, (least, most, _) in TRAITS.items()}
    traits = [limited[name] / unit for name, (*_, unit) in TRAITS.items()]
    unsteadiness = [
        np.log((beats.local_mean(np.abs(limited[name]), PROFILE_BEATS) + floor) / typical)
        for name, (floor, typical) in UNSTEADINESS.items()
    ]
    rejected = ndimage.uniform_filter1d(raw["rejected"], NEIGHBOURS) / REJECTED_SHARE_UNIT
    columns = [pulse.profiles, beats.profiles, *traits, *unsteadiness, rejected]
    return with_partial_beats(np.column_stack(columns))


def ordinary_beat(profile: Floats) -> Floats:
    """What `beat_measures` gives in a clean and steady pulse of this profile."""
    return np.concatenate([profile, profile, np.zeros(_CONTEXT.stop - _OWN.stop)])[None]


def typical_profiles(measures: Floats) -> Floats:
    return measures[:, _TYPICAL]


def beat_features(measures: Floats, clusters: Clusters) -> Floats:
    """What the schedule follows in successive beats: memberships, shape scores, and the rest."""
    typical = measures[:, _TYPICAL]
    taper = (clusters.spreads / clusters.spreads[0]) ** TAPER
    own = clusters.scores(clusters.mean + (measures[:, _OWN] - typical) / OWN_SCORE_UNIT) * taper
    passed_on = with_partial_beats(np.hstack([own[:, :NEIGHBOUR_SCORES], measures[:, _TRAITS]]))
    return np.column_stack(
        [
            clusters.memberships(typical),
            clusters.scores(typical) * taper,
            (typical[:, LOG_INTERVAL] - TYPICAL_LOG_INTERVAL) / LOG_INTERVAL_UNIT,
            measures[:, _CONTEXT],
            own[:, :OWN_SCORES],
            measures[:, _TRAITS],
            passed_on[:-2],
            passed_on[2:],
        ]
    )
