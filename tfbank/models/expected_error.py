"""How wrong an estimate is likely to be, judged from the PPG and the estimate alone."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from tfbank.arrays import Floats, check_shape, linear, runs
from tfbank.cuff.calibration import Calibration
from tfbank.errors import TfbankError, check_choice
from tfbank.results import Frozen
from tfbank.signals.beats import ONSET
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.flags import Flag, among
from tfbank.signals.phase import PLACES, place_samples
from tfbank.signals.pulse import PROFILE_BEATS, Pulse

COVERAGE = 0.9
UNRELATED = float(np.sqrt(2))  # the relative error of a wave that has nothing to do with the truth
UNRELATED_FIT = 100 * (1 - UNRELATED)
# Normalised. It holds `COVERAGE` of such a wave's errors; see benchmarks/banks/constants.py.
UNRELATED_HALF_WIDTH = 0.75
BAND_POWER = 0.8  # the band widens with the relative error to this power
OUTLINE = np.arange(24) / 24
AROUND_BEATS, NEARBY_BEATS = 7, 15
BRISK_INTERVAL_S = 0.75
# Each sign of trouble, with the size below which it hardly counts.
SIGNS = {
    "estimated beat unlike the usual one": 0.03,
    "estimated beats around unlike the usual one": 0.03,
    "estimated beat unlike the PPG's": 0.3,
    "PPG's onset unlike the usual one": 0.02,
    "fast pulse": 0.5,
    "distance from familiar shapes": 0.05,
}
FEATURES = 1 + 2 * len(SIGNS)
# What was kept from the models whose errors were measured, and what that means for the user.
HELD_OUT = {
    "subjects": "on held-out subjects",
    "parts": "on held-out parts of one person's data, so too hopeful for anyone else",
    "nothing": "on the data that it was fitted to, so too hopeful",
}


@dataclass(frozen=True, eq=False)
class Curve:
    """Values at rising times in seconds, joined by straight lines and held beyond the ends."""

    time_s: Floats
    values: Floats

    def at(self, time_s: Floats) -> Floats:
        return np.asarray(np.interp(time_s, self.time_s, self.values)) if len(time_s) else time_s

    def between(self, start_s: float, stop_s: float) -> Curve:
        """The same curve within this span, and nothing of it outside."""
        inside = self.time_s[(start_s < self.time_s) & (self.time_s < stop_s)]
        time_s = np.concatenate([[start_s], inside, [stop_s]])
        return Curve(time_s, self.at(time_s))

    def replaced(self, value: float, starts_s: Floats, stops_s: Floats, step_s: float) -> Curve:
        """With `value` from each start to its stop, and unchanged from a step outside them."""
        edges = [starts_s - step_s, starts_s, stops_s, stops_s + step_s]
        time_s = np.unique(np.concatenate([self.time_s, *edges]))
        inside = np.searchsorted(starts_s, time_s, "right") > np.searchsorted(stops_s, time_s)
        return Curve(time_s, np.where(inside, value, self.at(time_s)))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """The expected fit in percent, half the width of the band, and any reason to doubt both."""

    expected_fit: Curve
    half_width: Curve
    caveat: str = ""

    def of_samples(self, samples: slice, fs: float, readings: Calibration | None) -> Uncertainty:
        """Its part for these samples, with a normalised width put into mmHg by any readings."""
        span_s = samples.start / fs, (samples.stop - 1) / fs
        half = self.half_width.between(*span_s)
        if readings is not None:
            swings = np.interp(half.time_s, readings.time_s, readings.sbp - readings.dbp)
            half = Curve(half.time_s, swings * half.values)
        return Uncertainty(self.expected_fit.between(*span_s), half, self.caveat)


def joined(parts: Sequence[Uncertainty]) -> Uncertainty:
    """Successive parts as one."""

    def end_to_end(curves: list[Curve]) -> Curve:
        times_s = np.concatenate([[], *(curve.time_s for curve in curves)])
        return Curve(times_s, np.concatenate([[], *(curve.values for curve in curves)]))

    return Uncertainty(
        end_to_end([part.expected_fit for part in parts]),
        end_to_end([part.half_width for part in parts]),
        max((part.caveat for part in parts), default=""),
    )


WITHOUT_PULSE = Uncertainty(
    Curve(np.zeros(1), np.array([UNRELATED_FIT])),
    Curve(np.zeros(1), np.array([UNRELATED_HALF_WIDTH])),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorModel(Frozen):
    """Predicts each beat's relative error, which is 1 - fit / 100, and a band from that.

    Attributes:
        weights: Of `error_features`; they give the logarithm of the relative error.
        band: The normalised half width at each place in the beat, for a relative error of 1.
        subjects: How many people's errors it was last taught by.
        held_out: A key of `HELD_OUT`.
    """

    weights: Floats
    band: Floats
    subjects: int
    held_out: str

    def __post_init__(self) -> None:
        check_shape("weights", self.weights, (FEATURES,))
        check_shape("band", self.band, (PLACES,))
        check_choice("held_out", self.held_out, HELD_OUT)
        if self.band.min() <= 0:
            raise TfbankError("The band must have a width above 0.")
        super().__post_init__()

    def predict(
        self, pulse: Pulse, shape: Floats, distances: Floats, first_s: float
    ) -> Uncertainty:
        """For the normalised estimate of a pulse that starts at `first_s`."""
        beats = pulse.beats
        errors = relative_errors(error_features(pulse, shape, distances), self.weights)
        middles_s = first_s + (beats.feet[:-1] + beats.intervals / 2) / RATE_HZ
        places_s = first_s + place_samples(beats) / RATE_HZ
        growth = np.interp(places_s, middles_s, errors) ** BAND_POWER
        half_width = Curve(places_s, np.tile(self.band, len(places_s) // PLACES) * growth)
        starts, stops = runs(among(pulse.sample_flags(beats.flags), Flag.FLAT, Flag.NO_PULSE))
        pulseless = first_s + starts / RATE_HZ, first_s + (stops - 1) / RATE_HZ, 1 / RATE_HZ
        return Uncertainty(
            Curve(middles_s, 100 * (1 - errors)).replaced(UNRELATED_FIT, *pulseless),
            half_width.replaced(UNRELATED_HALF_WIDTH, *pulseless),
            caveat="" if self.held_out == "subjects" else f"learned {HELD_OUT[self.held_out]}",
        )


def relative_errors(features: Floats, weights: Floats) -> Floats:
    return np.asarray(np.exp(np.minimum(features @ weights, np.log(UNRELATED))))


def error_features(pulse: Pulse, shape: Floats, distances: Floats) -> Floats:
    """For each beat: 1, then its `SIGNS`, then their means nearby, on a logarithmic scale."""
    beats = pulse.beats
    outline = beats.feet[:-1, None] + beats.intervals[:, None] * OUTLINE
    estimated, ppg = (_centred(linear(w, outline)) for w in (shape, pulse.trace.wave))
    usual, around = (beats.local_mean(estimated, size) for size in (PROFILE_BEATS, AROUND_BEATS))
    signs = np.column_stack(
        [
            _rms(estimated - usual) / _rms(usual),
            _rms(around - usual) / _rms(usual),
            _rms(estimated / _rms(estimated)[:, None] - ppg / _rms(ppg)[:, None]),
            _rms((beats.profiles - pulse.profiles)[:, ONSET]),
            np.maximum(np.log(BRISK_INTERVAL_S * RATE_HZ / beats.usual_intervals), 0),
            distances,
        ]
    )
    signs = np.minimum(signs, UNRELATED)  # one wild beat must not swamp the means
    nearby = ndimage.uniform_filter1d(signs, NEARBY_BEATS, axis=0)
    sizes = np.array(list(SIGNS.values()))
    return np.column_stack([np.ones(len(beats)), np.log1p(signs / sizes), np.log1p(nearby / sizes)])


def _centred(rows: Floats) -> Floats:
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


def _rms(rows: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(rows**2, axis=1) + 1e-24))
