"""How wrong an estimate is likely to be, judged from the PPG and the estimate alone."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Floats, check_shape, runs
from tfbank.errors import TfbankError, check_choice
from tfbank.estimation.curve import Curve, Uncertainty
from tfbank.estimation.phase import PLACES, place_samples
from tfbank.signals.beats import ONSET
from tfbank.signals.conditioning import RATE_HZ
from tfbank.signals.flags import Flag
from tfbank.signals.pulse import PROFILE_BEATS, Pulse

COVERAGE = 0.9
UNRELATED = float(np.sqrt(2))  # the relative error of a wave that has nothing to do with the truth
UNRELATED_FIT = 100 * (1 - UNRELATED)
UNRELATED_HALF_WIDTH = 0.75  # normalised; it holds `COVERAGE` of such a wave's errors
WITHOUT_PULSE = Uncertainty(
    Curve(np.zeros(1), np.array([UNRELATED_FIT])),
    Curve(np.zeros(1), np.array([UNRELATED_HALF_WIDTH])),
)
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


@dataclass(frozen=True, kw_only=True, eq=False)
class ErrorModel:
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
        freeze_arrays(self)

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
        starts, stops = runs(np.isin(pulse.sample_flags(beats.flags), (Flag.FLAT, Flag.NO_PULSE)))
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
    samples = np.arange(len(shape))
    estimated, ppg = (_centred(np.interp(outline, samples, w)) for w in (shape, pulse.trace.wave))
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
