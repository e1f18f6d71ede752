"""Array types, and the one conversion from whatever a caller passes to a signal."""

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from decomposition.base import Bools as Bools
from decomposition.base import Floats as Floats
from decomposition.base import Ints as Ints
from decomposition.base import as_floats
from tfbank.errors import TfbankError

Codes: TypeAlias = NDArray[np.uint8]
Complexes: TypeAlias = NDArray[np.complex128]


def as_signal(values: ArrayLike, name: str) -> Floats:
    """Copy one channel into a read-only float vector, with NaN for every missing sample.

    A vector that is already like that, and that nobody can write to, is shared instead.
    """
    if isinstance(values, np.ndarray) and _is_frozen_signal(values):
        return values
    signal = as_floats(values, name, "Use NaN for missing samples.")
    if signal.size == 0:
        raise TfbankError(f"{name} is empty. Pass at least one sample.")
    if signal.ndim == 0 or signal.size != max(signal.shape):
        raise TfbankError(f"{name} has shape {signal.shape}. Pass one channel, as a vector.")
    signal[np.isinf(signal)] = np.nan
    signal.flags.writeable = False  # before reshaping, so that the memory's owner is frozen too
    return signal.reshape(-1)


def _is_frozen_signal(values: Floats) -> bool:
    owner = values.base
    return (
        type(values) is type(owner) is np.ndarray
        and owner.flags.owndata
        and not (owner.flags.writeable or values.flags.writeable)
        and values.dtype == np.float64
        and values.ndim == 1
        and values.size > 0
        and values.flags.c_contiguous
        and not np.isinf(values).any()
    )


def spread_evenly(total: int, most: int) -> Ints:
    """Up to `most` indices below `total`, evenly spaced."""
    count = min(total, most)
    return ((np.arange(count) + 0.5) * total / max(count, 1)).astype(np.int64)


def runs(mask: Bools) -> tuple[Ints, Ints]:
    """The start and the exclusive stop of each run of True."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    edges = (padded[1:] != padded[:-1]).nonzero()[0]
    return edges[::2], edges[1::2]


def percentiles(values: Floats, *percents: float) -> Floats:
    """NumPy's, of a vector without NaN. Its sort is several times faster than its selection."""
    return linear(np.sort(values), np.array(percents) / 100 * (len(values) - 1))


def linear(values: Floats, positions: Floats) -> Floats:
    """Straight lines through the values, read at these indices and level beyond the ends."""
    result = np.maximum(positions, 0.0)
    before = np.fmin(result, len(values) - 1).astype(np.int64)  # a position of NaN gives NaN
    left, rise = values.take(before, mode="clip"), values.take(before + 1, mode="clip")
    rise -= left
    result -= before
    result *= rise
    result += left
    return result


def through(knots: Floats, values: Floats, samples: range) -> Floats:
    """`np.interp` at successive samples. It needs no search, and so a third of the time."""
    with np.errstate(divide="ignore", invalid="ignore"):  # no sample lies between equal knots
        slopes = np.concatenate([[0], np.diff(values) / np.diff(knots), [0]])
    edges = np.concatenate([[samples.start], np.ceil(knots), [samples.stop]]).astype(np.int64)
    lengths = np.diff(np.minimum(np.maximum.accumulate(edges), samples.stop))
    curve = np.arange(samples.start, samples.stop, dtype=float)
    curve -= np.append(0, knots).repeat(lengths)
    curve *= slopes.repeat(lengths)
    curve += np.append(values[0], values).repeat(lengths)
    return curve


def check_shape(name: str, values: Floats, shape: tuple[int | None, ...]) -> None:
    """Refuse an array of another shape. None stands for any size above zero."""
    sizes_fit = all(want in (None, have) for want, have in zip(shape, values.shape, strict=False))
    if values.ndim != len(shape) or not values.size or not sizes_fit:
        wanted = " x ".join("n" if size is None else str(size) for size in shape)
        raise TfbankError(f"{name} has shape {values.shape}, where {wanted} is needed.")
