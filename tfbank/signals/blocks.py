"""Working through a long signal in overlapping blocks, so that memory does not grow with it."""

from collections.abc import Iterator
from dataclasses import dataclass

BLOCK_S = 1200
MARGIN_S = 60  # further than any average over beats reaches, so that blocks meet without a seam
SPAN = 1 << 14  # samples


@dataclass(frozen=True)
class Block:
    """The samples that a block answers for (`own`), and those with its margins (`seen`)."""

    own: slice
    seen: slice

    @property
    def kept(self) -> slice:
        """Where `own` lies in a result that was computed on `seen`."""
        return slice(self.own.start - self.seen.start, self.own.stop - self.seen.start)


def blocks(length: int, fs: float, *, block_s: float = BLOCK_S) -> Iterator[Block]:
    """Cover `length` samples at `fs` Hz. What a block sees is short enough to be one block."""
    size, margin = round(block_s * fs), round(MARGIN_S * fs)
    if length <= size + 3 * margin:
        size = max(length, 1)
    for start in range(0, length, size):
        stop = min(start + size, length)
        yield Block(slice(start, stop), slice(max(start - margin, 0), min(stop + margin, length)))


def spans(length: int) -> Iterator[slice]:
    """Cover `length` samples in pieces so short that many passes over one stay in the cache."""
    return (slice(start, min(start + SPAN, length)) for start in range(0, length, SPAN))
