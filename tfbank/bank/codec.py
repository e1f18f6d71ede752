"""Dataclasses to plain JSON values and back, by msgspec, with NumPy arrays and plain errors.

The annotations alone say what is built, so a file can never name a class or run code.
"""

import re
from dataclasses import fields, is_dataclass
from typing import Any

import msgspec
import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError

LARGEST = 1e100  # beyond any real value, and safe to square
_WORDS = {
    "array": "a list",
    "bool": "true or false",
    "float": "a finite number",
    "int": "a whole number",
    "object": "an object",
    "str": "text",
}


def encode(value: Any) -> Any:
    """Plain dicts, sequences, numbers and text. Private fields go under their bare names."""
    if is_dataclass(value):
        value = {f.name.lstrip("_"): getattr(value, f.name) for f in fields(value)}
    return msgspec.to_builtins(value, enc_hook=lambda array: array.tolist())


def decode(kind: Any, value: Any, where: str) -> Any:
    """Build a `kind` from what `encode` gave, or raise TfbankError naming the faulty place."""
    try:
        return msgspec.convert(value, kind, dec_hook=_as_array)
    except msgspec.ValidationError as error:
        fault, _, path = str(error).partition(" - at `$")
        raise TfbankError(where + path.removesuffix("`") + _in_words(fault)) from None


def _as_array(_: type, value: Any) -> Floats:
    try:
        array = np.array(value)
    except ValueError:
        raise ValueError("should have rows of equal length.") from None
    if not (array.ndim and array.dtype.kind in "if" and (abs(array) < LARGEST).all()):
        raise ValueError("should be finite numbers, in a list.")
    return array.astype(np.float64)


def _in_words(fault: str) -> str:
    """What follows the name of the place."""
    if missing := re.match("Object missing required field `(.*)`", fault):
        return f".{missing[1]} should be present."
    if wanted := re.match("Expected `(.*?)`", fault):
        return f" should be {' or '.join(_WORDS.get(w, w) for w in wanted[1].split(' | '))}."
    return f" {fault}" if fault.startswith("should") else f": {fault.removesuffix('.')}."
