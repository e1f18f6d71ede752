"""A whole PPG, checked and upright, which any number of models can be run on."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from tfbank.arrays import Floats, as_signal
from tfbank.errors import TfbankError
from tfbank.estimation.core import at_rate_of, normalised_response
from tfbank.recording import Recording, check_rate, check_size
from tfbank.signals.blocks import Block, blocks
from tfbank.signals.diagnosis import check_duration
from tfbank.signals.polarity import find_polarity
from tfbank.signals.pulse import Pulse, analyse


class AnalysedPpg:
    """The last block's beats are kept, so a PPG of one block is analysed only once."""

    def __init__(self, ppg: ArrayLike, fs: float, invert: bool | None = None) -> None:
        self.raw, self.fs = as_signal(ppg, "ppg"), check_rate(fs)
        check_size(len(self.raw))
        check_duration(len(self.raw), self.fs)
        self.inverted, notes = find_polarity(self.raw, self.fs, invert)
        self.notes = list(notes)
        self._last: tuple[Block, Pulse] | None = None

    def blocks(self) -> Iterator[tuple[Block, Pulse]]:
        """Each block, with the pulse of all that it sees."""
        return ((block, self.pulse(block)) for block in blocks(len(self.raw), self.fs))

    def pulse(self, block: Block) -> Pulse:
        if self._last is None or self._last[0] != block:
            self._last = block, analyse(self.raw[block.seen], self.fs, inverted=self.inverted)
        return self._last[1]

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
    """Whatever `Bank.estimate` was given. Of a recording, only the PPG is taken."""
    if not isinstance(ppg, Recording | AnalysedPpg):
        if fs is None:
            raise TfbankError("The PPG's rate is missing. Give fs in Hz, or pass a Recording.")
        return AnalysedPpg(ppg, fs, invert)
    if fs is not None and check_rate(fs) != ppg.fs:
        raise TfbankError(f"fs is {fs} but the recording's rate is {ppg.fs:g} Hz. Leave fs out.")
    return AnalysedPpg(ppg.ppg, ppg.fs, invert) if isinstance(ppg, Recording) else ppg
