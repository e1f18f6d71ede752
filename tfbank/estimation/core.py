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


class Response:
    """What a bank makes of a pulse that starts at `first_s`, before any cuff reading corrects it.

    Attributes:
        shape: Normalised, at `RATE_HZ`.
        distances: Of each beat from the shapes that the bank knows.
        memberships: Beats x clusters.
        uncertainty: None if the bank has not learned its errors.
    """

    def __init__(self, parts: FittedParts, pulse: Pulse, first_s: float) -> None:
        self.parts, self.pulse, self.first_s = parts, pulse, first_s
        self.shape = normalised_response(parts.respond, pulse)
        self.distances, self.memberships = np.empty(0), np.empty((0, len(parts.clusters)))
        errors = parts.expected_error
        self.uncertainty = None if errors is None else WITHOUT_PULSE
        if len(pulse.beats):
            self.distances = parts.clusters.distances(pulse.profiles)
            self.memberships = parts.clusters.memberships(pulse.profiles)
            if errors is not None:
                self.uncertainty = errors.predict(pulse, self.shape, self.distances, first_s)


def estimate_block(
    response: Response, ppg: Floats, fs: float, correction: ShapeCorrection | None
) -> BlockEstimate:
    """Estimate all of `ppg`, which gave this response, at once."""
    pulse, shape, beats = response.pulse, response.shape, response.pulse.beats
    strange = beats.accepted & response.parts.clusters.unfamiliar(response.distances)
    beat_flags = np.where(strange, Flag.UNFAMILIAR, beats.flags).astype(np.uint8)
    if len(beats) and correction is not None:
        shape = _normalised(correction.applied(pulse, shape, response.first_s), beats)
    flags = pick_nearest(pulse.sample_flags(beat_flags), RATE_HZ / fs, len(ppg))
    flags[np.isnan(ppg)] = Flag.GAP
    shape, table = at_rate_of(ppg, fs, shape), beats.table(beat_flags)
    return BlockEstimate(shape, flags, table, response.memberships, response.uncertainty)


def compare_with_readings(
    response: Response, correction: ShapeCorrection, span_s: tuple[float, float]
) -> None:
    """Show `correction` the uncorrected beats of this span."""
    pulse = response.pulse
    if len(pulse.beats):
        traits = beat_traits(pulse, response.shape, response.distances)
        times_s = response.first_s + pulse.beats.feet[:-1] / RATE_HZ
        within = slice(*np.searchsorted(times_s, span_s))
        correction.observe(times_s[within], traits[within])


def normalised_response(respond: Callable[[Pulse], Floats], pulse: Pulse) -> Floats:
    """What `respond` makes of the pulse, normalised. Without a beat, the PPG is passed on."""
    return _normalised(respond(pulse), pulse.beats) if len(pulse.beats) else pulse.trace.wave


def _normalised(wave: Floats, beats: Beats) -> Floats:
    """Scale slowly, so that typical beats span 0 to 1 and each keeps its own height."""
    edges = np.ceil(beats.feet).astype(np.int64)
    lows, highs = (extreme.reduceat(wave, edges)[:-1] for extreme in (np.minimum, np.maximum))
    lows, highs = (beats.local_mean(values, SCALE_BEATS) for values in (lows, highs))
    scaled = wave - beats.to_samples(lows, len(wave))
    scaled /= beats.to_samples(np.maximum(highs - lows, 1e-12), len(wave))
    return np.asarray(np.clip(scaled, *LIMITS, out=scaled))


def at_rate_of(ppg: Floats, fs: float, wave: Floats) -> Floats:
    """A wave at `RATE_HZ`, sample for sample with the PPG and missing wherever that is."""
    resampled = resample(wave, RATE_HZ / fs, len(ppg))
    resampled[np.isnan(ppg)] = np.nan
    return resampled
