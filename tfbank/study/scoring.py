"""Scoring one held-out record with every method, on the same windows."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from tfbank.arrays import Floats, as_signal
from tfbank.bank.bank import Bank
from tfbank.errors import TfbankError, collect_warnings
from tfbank.estimation.analysed import AnalysedPpg
from tfbank.estimation.core import at_rate_of, normalised_response
from tfbank.estimation.estimate import Estimate, Waveform
from tfbank.methods.banks import overlap
from tfbank.methods.baselines import TemplateEstimator, UnchangedPpg
from tfbank.methods.protocol import Estimator
from tfbank.metrics import Reference
from tfbank.recording import Recording
from tfbank.registry import METHODS, PPG
from tfbank.signals.conditioning import condition, remove_baseline
from tfbank.signals.diagnosis import SWAPPED_NOTE, looks_swapped
from tfbank.study.closeup import Excerpt
from tfbank.study.cuff import simulate_cuff
from tfbank.study.record_result import RecordResult
from tfbank.study.uncertainty import check_bank
from tfbank.training.records import Record
from tfbank.training.settings import FitSettings

OWN_ESTIMATORS = (Bank, TemplateEstimator)  # they share one analysis, and give normalised waves


@dataclass(frozen=True, kw_only=True)
class Scorer:
    """The options of scoring; `compare` describes them."""

    invert: bool | None
    follow_delay: bool
    subwaves: bool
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
        reference, ppg = channels_of(recording, invert)
        assert recording.pressure is not None
        notes, measures, failures, aligned = list(result.notes), {}, {}, {}
        cuff = excerpt = None
        # One method at a time, since a day's waves would not fit in memory together.
        for method, estimator in estimators.items():
            try:
                estimate = _estimate(estimator, ppg)
            except Exception as error:  # a user's model may raise anything
                failures[method], estimate = reason_for(error), np.full(len(ppg.raw), np.nan)
            wave = estimate.pressure if isinstance(estimate, Estimate) else estimate
            scored = reference.score(wave, follow_delay=self.follow_delay)
            if method == PPG or isinstance(estimator, OWN_ESTIMATORS):
                notes += scored.notes  # on the delay, of which an unknown model is no witness
            if method == PPG:  # it comes first, and sets the stage for the others
                cuff = simulate_cuff(recording.pressure, recording.fs, scored)
                with optional("The overlay, residuals and beats", notes):
                    excerpt = Excerpt(recording, wave, scored)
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
                        estimator, recording, ppg, estimate, scored, self.seed
                    )
            del estimate, wave

        closeups = None
        if excerpt:
            with optional("The residuals", notes):
                closeups = excerpt.closeups(aligned)
            if closeups:
                with optional("The pulse wave indices", notes):
                    closeups = excerpt.with_indices(closeups, aligned)
            if closeups and self.subwaves:
                with optional("The subwaves", notes):
                    closeups = excerpt.with_subwaves(closeups, aligned)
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
        )


def channels_of(recording: Recording, invert: bool | None) -> tuple[Reference, AnalysedPpg]:
    """Both channels, made ready once for any number of methods."""
    if recording.pressure is None:
        raise TfbankError("There is no pressure channel. Name it with pressure (--pressure).")
    if looks_swapped(recording):
        raise TfbankError(SWAPPED_NOTE)
    ppg = AnalysedPpg(recording.ppg, recording.fs, invert)
    return Reference(recording.pressure, recording.fs, unit=recording.pressure_unit), ppg


@contextmanager
def optional(what: str, notes: list[str]) -> Iterator[None]:
    """Around a diagnostic. Whatever goes wrong is noted, and must not cost the study."""
    try:
        yield
    except Exception as error:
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
