"""Measuring a model's errors on excerpts, in the form in which they are learned from."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from tfbank.arrays import Floats, spread_evenly
from tfbank.errors import TfbankError, collect_warnings
from tfbank.estimation.checks import delayed, exact_reading, scored_samples, shape_errors
from tfbank.estimation.core import FittedParts, normalised_response
from tfbank.estimation.cuff_shape import beat_traits, reading_measures, shape_changes
from tfbank.estimation.expected_error import error_features
from tfbank.estimation.phase import place_shares
from tfbank.metrics import MARGIN_S, Reference
from tfbank.parallel import Workers, single_threaded_blas
from tfbank.signals.conditioning import RATE_HZ
from tfbank.training.held_out import EDGE_S, Check, PairedExcerpt, draw_excerpts

FEWEST_DRAWS, MOST_DRAWS_A_RECORD = 16, 8  # a small cohort gives more from each record
COPY_SHARE = 0.4
CHANGE_STEP = 3  # samples; the changes of shape are smooth
BAND_SAMPLES = 40  # from each window
# A window counts towards the cuff's gains by the inverse of its error, as it does in the fit.
LEAST_ERROR, HOPELESS_ERROR = 0.12, 0.8


@dataclass(frozen=True, kw_only=True, eq=False)
class ExcerptErrors:
    """All that the expected error and the cuff's correction learn from one excerpt.

    Attributes:
        subject: Whose it is.
        copied: Whether its PPG went through a simulated device.
        errors: The relative error of each scored window.
        features: Those of each beat.
        beat_shares: Windows x beats: the share of the window that each beat fills.
        misses: Windows x `BAND_SAMPLES` absolute errors, normalised.
        miss_beats: The position of each among the beats, counted from the middle of the first.
        miss_places: Places x misses: where in its beat each lies.
        traits: The mean of the estimate's `beat_traits`.
        measures: Of an exact reading; NaN for those that it cannot give.
        gram: The changes of shape times themselves, relative to the estimate's power.
        moments: The same times the error.
    """

    subject: str
    copied: bool
    errors: Floats
    features: Floats
    beat_shares: sparse.csr_array
    misses: Floats
    miss_beats: Floats
    miss_places: Floats
    traits: Floats
    measures: Floats
    gram: Floats
    moments: Floats


def measure_errors(checks: list[Check], seed: int, workers: Workers) -> list[ExcerptErrors]:
    """Of every excerpt that can be scored."""
    draws = min(-(-FEWEST_DRAWS // max(len(checks), 1)), MOST_DRAWS_A_RECORD)
    task = partial(_errors_on, seed=seed, draws=draws)
    return [errors for found in workers.map(task, checks, label="Checking") for errors in found]


def excerpt_weights(errors: list[ExcerptErrors]) -> Floats:
    """They sum to the number of subjects, each of whom gives `COPY_SHARE` to the copies."""
    counts = Counter((e.subject, e.copied) for e in errors)
    return np.array(
        [(COPY_SHARE if e.copied else 1 - COPY_SHARE) / counts[e.subject, e.copied] for e in errors]
    )


def _errors_on(check: Check, seed: int, draws: int) -> list[ExcerptErrors]:
    record, parts = check
    found = []
    with single_threaded_blas(), collect_warnings():
        for excerpt in record.prepared(draw_excerpts, seed, draws):
            with suppress(TfbankError):  # its pressure has no window that can be scored
                found.append(_measure(excerpt, parts, record.subject))
    return found


def _measure(excerpt: PairedExcerpt, parts: FittedParts, subject: str) -> ExcerptErrors:
    pulse, beats = excerpt.pulse, excerpt.pulse.beats
    shape = normalised_response(parts.respond, pulse)
    distances = parts.clusters.distances(pulse.profiles)
    # A score leaves out wider margins than a short excerpt can spare.
    pad = int(np.ceil((MARGIN_S - EDGE_S) * RATE_HZ))
    ours, theirs = (np.pad(w, pad, constant_values=np.nan) for w in (shape, excerpt.pressure))
    scored = Reference(theirs, RATE_HZ, unit=excerpt.unit).score(ours)
    samples = scored_samples(scored, RATE_HZ) - pad
    misses = shape_errors(ours, theirs, RATE_HZ, scored)
    errors = np.maximum(1 - scored.fits / 100, 1e-3)

    edges = np.concatenate([[0], beats.feet[1:-1], [len(shape)]])
    overlaps = np.minimum(edges[1:], samples[:, -1:] + 1) - np.maximum(edges[:-1], samples[:, :1])
    picked = spread_evenly(samples.shape[1], BAND_SAMPLES)
    # The band is to hold whether or not the user counts slow swings as shape.
    unfiltered = shape_errors(ours, theirs, RATE_HZ, scored, filtered=False)
    either = np.where(np.arange(len(picked)) % 2, misses[:, picked], unfiltered[:, picked])
    middles = beats.feet[:-1] + beats.intervals / 2

    sparse_samples = samples[:, ::CHANGE_STEP]
    changes = shape_changes(pulse, shape, sparse_samples.ravel()).reshape(-1, *sparse_samples.shape)
    changes -= changes.mean(axis=2, keepdims=True)
    emphasis = (errors < HOPELESS_ERROR) / np.maximum(errors, LEAST_ERROR) / len(errors)
    weighted = changes * (emphasis / (np.sum(changes[0] ** 2, axis=1) + 1e-12))[:, None]
    weighted = weighted.reshape(len(changes), -1)

    measures = np.full(3, np.nan)
    reading = exact_reading(delayed(excerpt.pressure, RATE_HZ, scored), beats.feet, samples)
    if reading is not None and np.isnan(scored.shape_error_mmhg):
        measures[0] = (reading[2] - reading[1]) / (reading[0] - reading[1])
    elif reading is not None:
        measures = reading_measures(*reading[:, None])[0]
    traits = beat_traits(pulse, shape, distances).sum(axis=0)
    return ExcerptErrors(
        subject=subject,
        copied=excerpt.copied,
        errors=errors,
        features=error_features(pulse, shape, distances),
        beat_shares=sparse.csr_array(np.maximum(overlaps, 0) / samples.shape[1]),
        misses=np.abs(either),
        miss_beats=np.interp(samples[:, picked], middles, np.arange(len(beats))),
        miss_places=place_shares(beats, samples[:, picked].ravel()),
        traits=traits / traits[0],
        measures=measures,
        gram=weighted @ changes.reshape(len(changes), -1).T,
        moments=weighted @ misses[:, ::CHANGE_STEP].ravel(),
    )
