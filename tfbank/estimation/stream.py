"""Estimating on-line, by running the offline estimate over the recent past at fixed moments."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tfbank.arrays import Codes, Floats, as_signal
from tfbank.cuff.calibration import (
    Calibration,
    calibrated,
    check_calibration,
    timing_notes,
    unit_of,
)
from tfbank.errors import TfbankError, warn
from tfbank.estimation.core import BlockEstimate, Response, compare_with_readings, estimate_block
from tfbank.estimation.waveform import Waveform
from tfbank.models.expected_error import WITHOUT_PULSE, Uncertainty, joined
from tfbank.models.parts import FittedParts
from tfbank.parallel import single_threaded_blas
from tfbank.recording import check_rate
from tfbank.signals.channel import SHORTEST_S, pulse_problem
from tfbank.signals.flags import Flag
from tfbank.signals.polarity import EXCERPT_S, Vote, check_invert, verdict, votes_of
from tfbank.signals.pulse import analyse

HOP_S = 0.5
LOOK_AHEAD_S = 1.5
HISTORY_S = 24.0
POLARITY_HOPS = 120
CHECK_EVERY_HOPS = 40
LONGEST_EXPECTED_S = 12 * 3600


class _Hop(NamedTuple):
    shape: Floats
    flags: Codes
    uncertainty: Uncertainty


class Stream:
    """Turns chunks of PPG into chunks of pressure. Get one from `Bank.stream`.

    The output does not depend on how the input is cut up, and memory does not grow with time.

    Examples:
        >>> import tfbank
        >>> stream = tfbank.load_bank().stream(125)
        >>> ppg = tfbank.simulate_recording(duration_s=5).ppg
        >>> len(stream.push(ppg).pressure), len(stream.finish().pressure)
        (434, 191)
    """

    def __init__(
        self,
        parts: FittedParts,
        fs: float,
        *,
        calibration: Calibration | None,
        invert: bool | None,
    ) -> None:
        check_calibration(calibration)
        self._parts, self._calibration = parts, calibration
        self._correction = parts.correction(calibration, duration_s=np.inf)
        self._fs, self._invert = check_rate(fs), check_invert(invert)
        self._hop, self._look_ahead = int(HOP_S * self._fs), int(LOOK_AHEAD_S * self._fs)
        self._past: Floats = np.empty(0)  # PPG that has been answered
        self._waiting: Floats = np.empty(0)  # PPG that has not
        self._forecast: Floats = np.empty(0)  # the last run's view of the next hop
        self._polarity: deque[Vote] = deque(maxlen=POLARITY_HOPS)
        self._answered = 0
        self._warned: set[str] = set()
        self._finished = False
        self._check_timing(LONGEST_EXPECTED_S)

    @property
    def latency_s(self) -> float:
        """The longest that a sample waits for later samples before it is answered."""
        return (self._hop + self._look_ahead) / self._fs

    def push(self, ppg: ArrayLike) -> Waveform:
        """Take more of the PPG.

        Args:
            ppg: Any number of samples, with NaN for missing ones.

        Returns:
            The samples that can now be answered; there may be none.
        """
        self._check_open()
        if np.size(ppg):
            chunk = as_signal(np.atleast_1d(ppg), "ppg")
            self._waiting = np.concatenate([self._waiting, chunk])
        first, hops = self._answered, []
        while len(self._waiting) >= self._hop + self._look_ahead:
            hops.append(self._answer(self._hop))
        self._waiting = self._waiting.copy()  # a view would keep a large chunk alive
        return self._waveform(first, hops)

    def finish(self) -> Waveform:
        """End the stream.

        Returns:
            The samples that were still waiting.
        """
        self._check_open()
        self._finished, first = True, self._answered
        self._check_timing((first + len(self._waiting)) / self._fs)
        return self._waveform(
            first, [self._answer(len(self._waiting))] if len(self._waiting) else []
        )

    def _check_timing(self, duration_s: float) -> None:
        for note in timing_notes(self._calibration, duration_s):
            self._warn_once("cuff", note)

    def _check_open(self) -> None:
        if self._finished:
            raise TfbankError("This stream has finished. Start another with bank.stream(fs).")

    def _answer(self, count: int) -> _Hop:
        seen = np.concatenate([self._past, self._waiting[: count + self._look_ahead]])
        now, uncertainty = len(self._past), WITHOUT_PULSE
        if len(seen) < self._fs / 2:  # a stream that ends at once
            missing = np.isnan(seen)
            shape = np.where(missing, np.nan, 0.0)
            flags = np.where(missing, Flag.GAP, Flag.NO_PULSE).astype(np.uint8)
        else:
            part = self._estimate(seen, first_s=(self._answered - now) / self._fs)
            shape, flags = part.shape[now:], part.flags[now:]
            uncertainty = part.uncertainty or uncertainty
            due = (self._answered // self._hop + 1) % CHECK_EVERY_HOPS == 0 or self._finished
            if due and np.isfinite(seen).sum() > max(0.9 * len(seen), 2 * SHORTEST_S * self._fs):
                self._warn_once("pulse", pulse_problem(seen, self._fs, part.beats))
        # Each run sees a little more than the last; fading between them leaves no step.
        fade = np.linspace(1, 0, len(self._forecast), endpoint=False)
        shape[: len(fade)] += fade * (self._forecast - shape[: len(fade)])
        self._forecast = shape[count : count + self._hop // 2]
        self._past = seen[: now + count][-int(HISTORY_S * self._fs) :]
        self._waiting = self._waiting[count:]
        answered = slice(self._answered, self._answered + count)
        self._answered += count
        uncertainty = uncertainty.of_samples(answered, self._fs, self._calibration)
        return _Hop(shape[:count].copy(), flags[:count].copy(), uncertainty)

    def _estimate(self, seen: Floats, first_s: float) -> BlockEstimate:
        correction = self._correction
        span_s = first_s, first_s + len(seen) / self._fs
        with single_threaded_blas():
            pulse = analyse(seen, self._fs, inverted=self._inverted(seen))
            if self._answered >= HISTORY_S * self._fs / 2:  # a few beats cannot tell
                self._warn_once("count", " ".join(pulse.beats.notes) or None)
            response = Response(self._parts, pulse, first_s)
            if correction is not None and correction.needs(*span_s):
                compare_with_readings(response, correction, span_s)
            return estimate_block(response, seen, self._fs, correction)

    def _inverted(self, seen: Floats) -> bool:
        if self._invert is not None:
            return self._invert
        self._polarity.extend(votes_of([seen[-int(EXCERPT_S * self._fs) :]], self._fs))
        inverted, notes = verdict(self._polarity, overlap=EXCERPT_S / HOP_S)
        if notes and (inverted or len(self._polarity) == POLARITY_HOPS):  # early doubt is normal
            self._warn_once(notes[0], notes[0])
        return inverted

    def _warn_once(self, topic: str, message: str | None) -> None:
        if message is not None and topic not in self._warned:
            self._warned.add(topic)
            warn(message)

    def _waveform(self, first: int, hops: list[_Hop]) -> Waveform:
        shape = np.concatenate([np.empty(0), *(hop.shape for hop in hops)])
        learned = self._parts.expected_error is not None
        return Waveform(
            pressure=calibrated(shape, first, self._fs, self._calibration),
            unit=unit_of(self._calibration),
            flags=np.concatenate([np.empty(0, np.uint8), *(hop.flags for hop in hops)]),
            fs=self._fs,
            start_s=first / self._fs,
            calibration=self._calibration,
            _uncertainty=joined([hop.uncertainty for hop in hops]) if learned else None,
        )
