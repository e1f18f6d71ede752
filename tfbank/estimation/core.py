"""The one definition of an estimate. Offline work and streams only choose what it is run on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Codes, Floats
from tfbank.clustering.clusters import Clusters
from tfbank.models import Model
from tfbank.signals.conditioning import RATE_HZ, pick_nearest, resample
from tfbank.signals.flags import BeatTable, Flag
from tfbank.signals.pulse import Pulse

SCALE_BEATS = 21
LIMITS = (-1.0, 2.5)  # normalised; only an artefact reaches them


@dataclass(frozen=True, eq=False)
class FittedParts:
    """What estimation needs of a bank."""

    model: Model
    clusters: Clusters

    def respond(self, pulse: Pulse) -> Floats:
        return self.model.respond(pulse, self.clusters)


@dataclass(frozen=True, eq=False)
class BlockEstimate:
    """A normalised estimate and its flags at the PPG's rate, with the beats behind it."""

    shape: Floats
    flags: Codes
    beats: BeatTable
    memberships: Floats


def estimate_block(parts: FittedParts, pulse: Pulse, ppg: Floats, fs: float) -> BlockEstimate:
    """Estimate all of `ppg`, whose analysis is `pulse`, at once."""
    beats, clusters = pulse.beats, parts.clusters
    beat_flags, memberships = beats.flags, np.empty((0, len(clusters)))
    if len(beats):
        strange = beats.accepted & clusters.unfamiliar(pulse.profiles)
        beat_flags = np.where(strange, Flag.UNFAMILIAR, beats.flags).astype(np.uint8)
        memberships = clusters.memberships(pulse.profiles)
    shape = at_rate_of(ppg, fs, normalised_response(parts.respond, pulse))
    flags = pick_nearest(pulse.sample_flags(beat_flags), RATE_HZ / fs, len(ppg))
    flags[np.isnan(ppg)] = Flag.GAP
    return BlockEstimate(shape, flags, beats.table(beat_flags), memberships)


def normalised_response(respond: Callable[[Pulse], Floats], pulse: Pulse) -> Floats:
    """Scaled slowly, so that typical beats span 0 to 1 and each keeps its own height.

    Without a beat, the PPG itself is passed on.
    """
    beats = pulse.beats
    if not len(beats):
        return pulse.trace.wave
    wave, edges = respond(pulse), np.ceil(beats.feet).astype(np.int64)
    lows, highs = (extreme.reduceat(wave, edges)[:-1] for extreme in (np.minimum, np.maximum))
    low, high = (
        beats.to_samples(beats.local_mean(v, SCALE_BEATS), len(wave)) for v in (lows, highs)
    )
    return np.asarray(np.clip((wave - low) / np.maximum(high - low, 1e-12), *LIMITS))


def at_rate_of(ppg: Floats, fs: float, wave: Floats) -> Floats:
    """A wave at `RATE_HZ`, sample for sample with the PPG and missing wherever that is."""
    resampled = resample(wave, RATE_HZ / fs, len(ppg))
    resampled[np.isnan(ppg)] = np.nan
    return resampled
