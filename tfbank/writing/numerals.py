"""CSV text for millions of numbers: exactly what `f"{x:.6f}"` gives, made by looking up digits.

A column becomes four-byte words, padded with zero bytes that are dropped when rows are joined.
"""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tfbank.arrays import Codes, Floats

Words: TypeAlias = NDArray[np.uint32]  # words x rows

_WORD_BYTES = 4
_GROUP = 1000  # a word holds three digits, and a sign, point or separator
_SCALE = _GROUP**2
_LARGEST = 1e9  # beyond it, a float has no half-millionths to round
_SPLITTER = 2.0**27 + 1


def _words(texts: Iterable[str]) -> Words:
    encoded = np.array([text.encode() for text in texts])
    width = -(-encoded.itemsize // _WORD_BYTES)
    return encoded.astype(f"S{width * _WORD_BYTES}").view(np.uint32).reshape(-1, width).T


def _groups(form: str) -> Words:
    return _words(map(form.format, range(_GROUP))).ravel()


_WHOLE = np.concatenate([_groups("{}"), _groups("-{}"), _groups("{:03}"), _groups("")])
_NEGATIVE, _INNER, _BLANK = _GROUP, 2 * _GROUP, 3 * _GROUP
_THOUSANDTHS = _groups(".{:03}")
_MILLIONTHS = {end: _groups("{:03}" + end) for end in ",\n"}


def number_cells(values: Floats, end: str) -> Words:
    """Each value with six decimals, or nothing for NaN, followed by a comma or a newline."""
    missing = np.isnan(values)
    sizes = np.abs(values)
    sizes[missing] = 0
    if sizes.max() >= _LARGEST:
        return _words(f"{value:.6f}{end}".replace("nan", "") for value in values.tolist())
    millionths = _round_millionths(sizes)
    whole = millionths // _SCALE
    fraction = millionths - whole * _SCALE
    thousandths = fraction // _GROUP
    words = [_MILLIONTHS[end][fraction - thousandths * _GROUP], _THOUSANDTHS[thousandths]]
    leading = np.signbit(values) * _NEGATIVE
    while (higher := whole // _GROUP).any():
        words.append(_WHOLE[whole - higher * _GROUP + np.where(higher, _INNER, leading)])
        whole, leading = higher, np.where(higher, leading, _BLANK)
    words.append(_WHOLE[whole + leading])
    cells = np.array(words[::-1])
    cells[:, missing] = 0
    cells[-1, missing] = ord(end)
    return cells


def label_cells(codes: Codes, labels: Sequence[str]) -> Words:
    """The label that each code stands for."""
    return _words(labels[: int(codes.max()) + 1]).take(codes, axis=1)


def join_cells(columns: Sequence[Words]) -> bytes:
    """The rows' text."""
    return np.concatenate(columns).T.tobytes().translate(None, b"\0")


def _round_millionths(sizes: Floats) -> NDArray[np.int64]:
    scaled = sizes * _SCALE
    rounded = np.rint(scaled)
    ties = np.flatnonzero(np.abs(scaled - rounded) == 0.5)
    # A tie may be the product's own rounding. Each half of a split float multiplies exactly.
    stretched = sizes[ties] * _SPLITTER
    high = stretched - (stretched - sizes[ties])
    excess = (high * _SCALE - scaled[ties]) + (sizes[ties] - high) * _SCALE
    rounded[ties] = np.rint(scaled[ties] + np.sign(excess) / 2)
    return rounded.astype(np.int64)
