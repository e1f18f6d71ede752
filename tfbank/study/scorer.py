"""Scoring one held-out record with every method, on the same windows."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from decomposition.stable import STABLE
from tfbank.arrays import Floats, as_signal
from tfbank.bank.bank import Bank
from tfbank.cuff.calibration import Calibration
from tfbank.cuff.simulated import after_reading, first_reading, with_cuff_error
from tfbank.errors import TfbankError, collect_warnings, debugging
from tfbank.estimation.core import at_rate_of, normalised_response
from tfbank.estimation.offline import AnalysedPpg
from tfbank.estimation.waveform import Estimate, Waveform
from tfbank.recording import Recording, reference_pressure
from tfbank.registry import METHODS
from tfbank.scoring import (
    Reference,
    Score,
    band_pass,
    on_estimates_clock,
    scored_samples,
    shape_errors,
)
from tfbank.signals.conditioning import condition
from tfbank.signals.filters import remove_baseline
from tfbank.study.closeup import TypicalStretch
from tfbank.study.estimators import Estimator, TemplateEstimator, UnchangedPpg, overlap
from tfbank.study.screening import RecordResult
from tfbank.training.records import Record, name_seed
from tfbank.training.settings import FitSettings

Channels: TypeAlias = tuple[Reference, AnalysedPpg]

OWN_ESTIMATORS = (Bank, TemplateEstimator)  # they share one analysis, and give normalised waves

CHECKS = ("expected_fit", "coverage", "band_width", "exact_cuff_gain", "realistic_cuff_gain")
LONGEST_S = 1200.0  # of a record; one reading says little about the hours after it


@dataclass(frozen=True, kw_only=True)
class Scorer:
    """The options of scoring; `compare` describes them."""

    invert: bool | None
    follow_delay: bool
    subwaves: bool | str
    seed: int = FitSettings.seed

    def __call__(
        self, record: Record, result: RecordResult, estimators: Mapping[str, Estimator]
    ) -> RecordResult:
        """Add the scores to a record's result, or the reason why no method can have one."""
        try:
            with collect_warnings():
                return self._score(record, record.read(), result, estimators)
        except TfbankError as error:
            return replace(result, not_scored=str(error))

    def _score(
        self,
        record: Record,
        recording: Recording,
        result: RecordResult,
        estimators: Mapping[str, Estimator],
    ) -> RecordResult:
        invert = self.invert if result.inverted is None else result.inverted
        channels = reference, ppg = channels_of(recording, invert)
        assert recording.pressure is not None
        notes, measures, failures, aligned = list(result.notes), {}, {}, {}
        reading = cuff = excerpt = None
        # One method at a time, since a day's waves would not fit in memory together.
        for method, estimator in estimators.items():
            try:
                estimate = _estimate(estimator, ppg)
            except Exception as error:  # a user's model may raise anything
                failures[method], estimate = reason_for(error), np.full(len(ppg.raw), np.nan)
            wave = estimate.pressure if isinstance(estimate, Estimate) else estimate
            scored = reference.score(wave, follow_delay=self.follow_delay)
            if isinstance(estimator, (UnchangedPpg, *OWN_ESTIMATORS)):
                notes += scored.notes  # on the delay, of which an unknown model is no witness
            if isinstance(estimator, UnchangedPpg):  # it comes first, and sets the stage
                reading = first_reading(recording.pressure, recording.fs, scored)
                cuff = after_reading(reading, recording.pressure, recording.fs, scored)
                with optional("The overlay, residuals and beats", notes):
                    excerpt = TypicalStretch(recording, wave, scored)
            if excerpt:
                aligned[method] = excerpt.align(wave, scored)
            if cuff and not isinstance(estimator, OWN_ESTIMATORS):
                wave = _normalised(wave, ppg)
            measures[method] = {
                "fit": scored.fit,
                "r": scored.r,
                "shape_error_mmhg": scored.shape_error_mmhg,
                "calibrated_error_mmhg": cuff.error_mmhg(wave, scored) if cuff else np.nan,
            }
            if isinstance(estimate, Estimate) and estimate.mean_expected_fit is not None:
                assert isinstance(estimator, Bank)
                with optional("The band's coverage and a cuff's gain", notes):
                    measures[method] |= check_bank(
                        estimator, recording, channels, estimate, scored, reading, self.seed
                    )
            del estimate, wave

        closeups = subwaves = None
        if excerpt:
            with optional("The residuals", notes):
                closeups = excerpt.closeups(aligned)
            if closeups:
                with optional("The pulse wave indices", notes):
                    closeups = excerpt.with_indices(closeups, aligned)
            if closeups and self.subwaves:
                with optional("The subwaves", notes):
                    fit = self.subwaves if isinstance(self.subwaves, str) else STABLE
                    subwaves = excerpt.subwaves(aligned, fit)
        given = {m: e for m, e in estimators.items() if m not in METHODS and isinstance(e, Bank)}
        return replace(
            result,
            notes=tuple(dict.fromkeys(notes)),
            windows=len(scored.fits),
            measures=measures,
            failures=failures,
            overlaps={m: seen for m, b in given.items() if (seen := overlap(b, record, recording))},
            simulated=recording.simulated,
            closeups=closeups,
            subwaves=subwaves,
        )


def channels_of(recording: Recording, invert: bool | None) -> Channels:
    """Both channels, made ready once for any number of methods."""
    pressure = reference_pressure(recording)
    ppg = AnalysedPpg(recording.ppg, recording.fs, invert)
    return Reference(pressure, recording.fs, unit=recording.pressure_unit), ppg


@contextmanager
def optional(what: str, notes: list[str]) -> Iterator[None]:
    """Around a diagnostic. Whatever goes wrong is noted, and must not cost the study."""
    try:
        yield
    except Exception as error:
        if debugging():
            raise
        notes.append(f"{what} could not be computed: {str(error) or type(error).__name__}")


def reason_for(error: Exception) -> str:
    return str(error) if isinstance(error, TfbankError) else f"{type(error).__name__}: {error}"


def _estimate(estimator: Estimator, ppg: AnalysedPpg) -> Estimate | Floats:
    if isinstance(estimator, OWN_ESTIMATORS):
        return estimator.estimate(ppg, ppg.fs)
    upright = -ppg.raw if ppg.inverted else ppg.raw
    if isinstance(estimator, UnchangedPpg):
        return estimator.estimate(upright, ppg.fs)
    # A copy, so that a model that works in place cannot change what the others see.
    given = estimator.estimate(upright.copy(), ppg.fs)
    wave = as_signal(given.pressure if isinstance(given, Waveform) else given, "Its waveform")
    if len(wave) != len(ppg.raw):
        raise TfbankError(
            f"Its waveform has {len(wave)} samples for a PPG of {len(ppg.raw)}. "
            "Return one value for each sample."
        )
    if np.isnan(wave).all() and not np.isnan(ppg.raw).all():
        raise TfbankError("Its waveform holds no number. Check how it treats NaN in the PPG.")
    return wave


def _normalised(wave: Floats, ppg: AnalysedPpg) -> Floats:
    """A wave in any unit, scaled as a bank scales its own, so that a cuff can calibrate it."""
    shape = np.empty(len(wave))
    for block, pulse in ppg.blocks():
        part = wave[block.seen]
        steady = remove_baseline(condition(part, ppg.fs).wave)
        scaled = normalised_response(lambda _: steady, pulse)  # noqa: B023  (called at once)
        shape[block.own] = at_rate_of(part, ppg.fs, scaled)[block.kept]
    return shape


def check_bank(
    bank: Bank,
    recording: Recording,
    channels: Channels,
    estimate: Estimate,
    scored: Score,
    exact: Calibration | None,
    seed: int,
) -> dict[str, float]:
    """`CHECKS`, with one delay for the record. A long one is checked around its middle window.

    `exact` is the record's first simulated cuff reading.
    """
    reference, ppg = channels
    long = recording.duration_s > LONGEST_S
    if long:
        start_s = max(scored.start_s[len(scored.start_s) // 2] - LONGEST_S / 2, 0)
        recording = recording.between(start_s, start_s + LONGEST_S)
        reference, ppg = channels_of(recording, ppg.inverted)
        estimate = bank.estimate(ppg)
    if long or np.ptp(scored.window_delays_s):
        scored = reference.score(estimate.pressure)
    measured = recording.pressure
    assert measured is not None
    assert estimate.mean_expected_fit is not None
    share, width = band_coverage(estimate, measured, scored)
    gains = [np.nan, np.nan]
    if exact := first_reading(measured, recording.fs, scored) if long else exact:
        noisy = with_cuff_error(exact, np.random.default_rng([seed, name_seed(recording.name)]))
        corrected = (bank.estimate(ppg, calibration=reading) for reading in (exact, noisy))
        gains = [reference.score(each.pressure).fit - scored.fit for each in corrected]
    return dict(zip(CHECKS, (estimate.mean_expected_fit, 100 * share, width, *gains), strict=True))


def band_coverage(estimate: Waveform, measured: Floats, scored: Score) -> tuple[float, float]:
    """The share of scored samples that lie in the band, and its mean width there.

    Both are NaN if the estimate has no band. A sample that it lacks counts as outside.
    """
    if estimate.upper is None:
        return np.nan, np.nan
    fs, samples = estimate.fs, scored_samples(scored, estimate.fs)
    half = (estimate.upper - estimate.pressure)[samples]
    aligned = on_estimates_clock(measured, fs, scored)
    errors = shape_errors(band_pass(estimate.pressure, fs), band_pass(aligned, fs), samples)
    known = half[np.isfinite(half)]
    return float(np.mean(np.abs(errors) <= half)), 2 * float(known.mean()) if len(known) else np.nan
