"""The one definition of an estimate. Offline work and streams only choose what it is run on."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Codes, Floats
from tfbank.cuff.correction import ShapeCorrection, beat_traits
from tfbank.models.expected_error import WITHOUT_PULSE, Uncertainty
from tfbank.models.parts import FittedParts
from tfbank.signals.beats import Beats
from tfbank.signals.filters import RATE_HZ, pick_nearest, resample
from tfbank.signals.flags import BeatTable, Flag
from tfbank.signals.pulse import Pulse

SCALE_BEATS = 21
LIMITS = (-1.0, 2.5)  # normalised; only an artefact reaches them


@dataclass(frozen=True, eq=False)
class BlockEstimate:
    """A normalised estimate and its flags at the PPG's rate, with the beats behind it.

    The beats' times are from the start of the block, and the curves' from that of the PPG.
    """

    shape: Floats
    flags: Codes
    beats: BeatTable
    memberships: Floats
    uncertainty: Uncertainty | None


def estimate_block(
    parts: FittedParts,
    pulse: Pulse,
    ppg: Floats,
    fs: float,
    *,
    first_s: float,
    correction: ShapeCorrection | None,
) -> BlockEstimate:
    """Estimate all of `ppg`, which starts at `first_s` and whose analysis is `pulse`, at once."""
    beats, clusters = pulse.beats, parts.clusters
    shape = normalised_response(parts.respond, pulse)
    beat_flags, memberships = beats.flags, np.empty((0, len(clusters)))
    uncertainty = None if parts.expected_error is None else WITHOUT_PULSE
    if len(beats):
        distances = clusters.distances(pulse.profiles)
        strange = beats.accepted & clusters.unfamiliar(distances)
        beat_flags = np.where(strange, Flag.UNFAMILIAR, beats.flags).astype(np.uint8)
        memberships = clusters.memberships(pulse.profiles)
        if parts.expected_error is not None:
            uncertainty = parts.expected_error.predict(pulse, shape, distances, first_s)
        if correction is not None:
            shape = _normalised(correction.applied(pulse, shape, first_s), beats)
    flags = pick_nearest(pulse.sample_flags(beat_flags), RATE_HZ / fs, len(ppg))
    flags[np.isnan(ppg)] = Flag.GAP
    shape = at_rate_of(ppg, fs, shape)
    return BlockEstimate(shape, flags, beats.table(beat_flags), memberships, uncertainty)


def compare_with_readings(
    parts: FittedParts,
    pulse: Pulse,
    correction: ShapeCorrection,
    first_s: float,
    span_s: tuple[float, float],
) -> None:
    """Show `correction` the uncorrected beats of this span. The pulse starts at `first_s`."""
    if len(pulse.beats):
        shape = normalised_response(parts.respond, pulse)
        traits = beat_traits(pulse, shape, parts.clusters.distances(pulse.profiles))
        times_s = first_s + pulse.beats.feet[:-1] / RATE_HZ
        within = slice(*np.searchsorted(times_s, span_s))
        correction.observe(times_s[within], traits[within])


def normalised_response(respond: Callable[[Pulse], Floats], pulse: Pulse) -> Floats:
    """What `respond` makes of the pulse, normalised. Without a beat, the PPG is passed on."""
    return _normalised(respond(pulse), pulse.beats) if len(pulse.beats) else pulse.trace.wave


def _normalised(wave: Floats, beats: Beats) -> Floats:
    """Scale slowly, so that typical beats span 0 to 1 and each keeps its own height."""
    edges = np.ceil(beats.feet).astype(np.int64)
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
