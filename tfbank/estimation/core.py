"""The one definition of an estimate. Offline work and streams only choose what it is run on."""

from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Codes, Floats
from tfbank.clustering.clusters import Clusters
from tfbank.models import Model
from tfbank.signals.beats import Beats
from tfbank.signals.conditioning import RATE_HZ, pick_nearest, resample
from tfbank.signals.flags import BeatTable, Flag
from tfbank.signals.pulse import analyse

SCALE_BEATS = 21
LIMITS = (-1.0, 2.5)  # normalised; only an artefact reaches them


@dataclass(frozen=True, eq=False)
class Stretch:
    """A normalised estimate and its flags at the PPG's rate, with the beats behind it."""

    shape: Floats
    flags: Codes
    beats: BeatTable
    memberships: Floats


def estimate_stretch(
    model: Model, clusters: Clusters, ppg: Floats, fs: float, *, inverted: bool
) -> Stretch:
    """Estimate all of `ppg` at once. Without a beat, the PPG itself is passed on, flagged."""
    pulse = analyse(ppg, fs, inverted=inverted)
    beats = pulse.beats
    if len(beats):
        shape = _normalised(model.respond(pulse, clusters), beats)
        strange = beats.accepted & clusters.unfamiliar(pulse.profiles)
        beat_flags = np.where(strange, Flag.UNFAMILIAR, beats.flags).astype(np.uint8)
        memberships = clusters.memberships(pulse.profiles)
    else:
        shape, beat_flags, memberships = pulse.trace.wave, beats.flags, np.empty((0, len(clusters)))
    shape = resample(shape, RATE_HZ / fs, len(ppg))
    flags = pick_nearest(pulse.sample_flags(beat_flags), RATE_HZ / fs, len(ppg))
    missing = np.isnan(ppg)
    shape[missing], flags[missing] = np.nan, Flag.GAP
    return Stretch(shape, flags, beats.table(beat_flags), memberships)


def _normalised(wave: Floats, beats: Beats) -> Floats:
    """Scale slowly, so that typical beats span 0 to 1 and each keeps its own height."""
    edges = np.ceil(beats.feet).astype(np.int64)
    lows, highs = (extreme.reduceat(wave, edges)[:-1] for extreme in (np.minimum, np.maximum))
    low, high = (
        beats.to_samples(beats.local_mean(v, SCALE_BEATS), len(wave)) for v in (lows, highs)
    )
    return np.asarray(np.clip((wave - low) / np.maximum(high - low, 1e-12), *LIMITS))
