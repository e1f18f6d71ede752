"""Estimating a whole recording, block by block. Any number of models can share its analysis."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from tfbank.arrays import Floats
from tfbank.cuff.calibration import (
    Calibration,
    calibrated,
    check_calibration,
    timing_notes,
    unit_of,
)
from tfbank.cuff.correction import ShapeCorrection
from tfbank.errors import TfbankError, warn
from tfbank.estimation.core import (
    Response,
    at_rate_of,
    compare_with_readings,
    estimate_block,
    normalised_response,
)
from tfbank.estimation.waveform import Estimate
from tfbank.models.expected_error import joined
from tfbank.models.parts import FittedParts
from tfbank.parallel import single_threaded_blas
from tfbank.recording import Recording, as_channel
from tfbank.signals.blocks import Block, blocks
from tfbank.signals.channel import check_duration, pulse_problem
from tfbank.signals.flags import BeatTable, Flag
from tfbank.signals.polarity import find_polarity
from tfbank.signals.pulse import Pulse, analyse

LEAST_OK_SHARE = 0.03  # of the samples; with less, and no pulse, nothing can be used


class AnalysedPpg:
    """The last block's beats and response are kept, so a PPG of one block needs each only once."""

    def __init__(
        self, ppg: ArrayLike | Recording, fs: float | None, invert: bool | None = None
    ) -> None:
        self.raw, self.fs, *_ = as_channel(ppg, fs, "ppg", name="ppg")
        check_duration(len(self.raw), self.fs)
        self.inverted, notes = find_polarity(self.raw, self.fs, invert)
        self.notes = list(notes)
        self._last: tuple[Block, Pulse] | None = None
        self._response: Response | None = None
        self._pulsates = False

    def blocks(self) -> Iterator[tuple[Block, Pulse]]:
        """Each block, with the pulse of all that it sees."""
        return ((block, self.pulse(block)) for block in blocks(len(self.raw), self.fs))

    def pulse(self, block: Block) -> Pulse:
        if self._last is None or self._last[0] != block:
            self._last = block, analyse(self.raw[block.seen], self.fs, inverted=self.inverted)
        return self._last[1]

    def response(self, parts: FittedParts, block: Block) -> Response:
        pulse, last = self.pulse(block), self._response
        if last is None or last.parts is not parts or last.pulse is not pulse:
            last = self._response = Response(parts, pulse, block.seen.start / self.fs)
        return last

    def problem(self, beats: BeatTable) -> str | None:
        """`pulse_problem`. Whether there is one does not depend on which bank flagged the beats."""
        problem = None if self._pulsates else pulse_problem(self.raw, self.fs, beats)
        self._pulsates = problem is None
        return problem

    def waveform(self, respond: Callable[[Pulse], Floats]) -> Floats:
        """What `respond` makes of the pulse, normalised like an estimate and at the PPG's rate."""
        wave = np.empty(len(self.raw))
        for block, pulse in self.blocks():
            shape = normalised_response(respond, pulse)
            wave[block.own] = at_rate_of(self.raw[block.seen], self.fs, shape)[block.kept]
        return wave


def as_analysed(
    ppg: ArrayLike | Recording | AnalysedPpg, fs: float | None, invert: bool | None
) -> AnalysedPpg:
    """Whatever `Bank.estimate` was given."""
    return ppg if isinstance(ppg, AnalysedPpg) else AnalysedPpg(ppg, fs, invert)


def estimate_whole(
    parts: FittedParts, ppg: AnalysedPpg, *, calibration: Calibration | None, require_pulse: bool
) -> Estimate:
    """See `Bank.estimate`."""
    check_calibration(calibration)
    raw, fs = ppg.raw, ppg.fs
    pressure, flags = np.empty(len(raw)), np.empty(len(raw), np.uint8)
    starts_s, stops_s, beat_flags, memberships, uncertainties = [], [], [], [], []
    expected = []
    remarks = list(ppg.notes)
    with single_threaded_blas():
        correction = _correction(parts, ppg, calibration)
        for block, pulse in ppg.blocks():
            kept, first_s = block.kept, block.seen.start / fs
            part = estimate_block(ppg.response(parts, block), raw[block.seen], fs, correction)
            pressure[block.own] = calibrated(part.shape[kept], block.own.start, fs, calibration)
            flags[block.own] = part.flags[kept]
            own = slice(*np.searchsorted(part.beats.start_s, [kept.start / fs, kept.stop / fs]))
            starts_s.append(first_s + part.beats.start_s[own])
            stops_s.append(first_s + part.beats.stop_s[own])
            beat_flags.append(part.beats.flags[own])
            memberships.append(part.memberships[own])
            if (by_beat := parts.expected_indices(pulse)) is not None:
                expected.append(by_beat[own])
            remarks += [note for note in pulse.beats.notes if note not in remarks]
            if part.uncertainty is not None:
                uncertainties.append(part.uncertainty.of_samples(block.own, fs, calibration))

    beats = BeatTable(
        start_s=np.concatenate(starts_s),
        stop_s=np.concatenate(stops_s),
        flags=np.concatenate(beat_flags),
    )
    problem = ppg.problem(beats)
    if problem and require_pulse and np.mean(flags == Flag.OK) < LEAST_OK_SHARE:
        raise TfbankError(problem)
    notes = ([problem] if problem else remarks) + timing_notes(calibration, len(raw) / fs)
    for note in notes:
        warn(note)
    return Estimate(
        pressure=pressure,
        unit=unit_of(calibration),
        flags=flags,
        fs=fs,
        beats=beats,
        memberships=np.concatenate(memberships),
        notes=tuple(notes),
        calibration=calibration,
        index_agreement=parts.index_agreement,
        expected_indices=np.concatenate(expected) if expected else None,
        _uncertainty=joined(uncertainties) if uncertainties else None,
    )


def _correction(
    parts: FittedParts, ppg: AnalysedPpg, calibration: Calibration | None
) -> ShapeCorrection | None:
    """A first pass over the blocks near readings, so that every block is corrected alike."""
    correction = parts.correction(calibration, len(ppg.raw) / ppg.fs)
    for block in blocks(len(ppg.raw), ppg.fs):
        span_s = block.own.start / ppg.fs, block.own.stop / ppg.fs
        if correction is not None and correction.needs(*span_s):
            compare_with_readings(ppg.response(parts, block), correction, span_s)
    return correction
