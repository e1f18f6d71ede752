"""Dataclasses to plain JSON values and back, checked against their annotations.

The annotations alone say what is built, so a file can never name a class or run code.
"""

import types
from dataclasses import fields, is_dataclass
from typing import Any, get_args, get_origin, get_type_hints

import numpy as np

from tfbank.errors import TfbankError

LARGEST = 1e100  # beyond any real value, and safe to square
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def encode(value: Any) -> Any:
    """Plain dicts, lists, numbers and text. A private field is stored under its bare name."""
    if is_dataclass(value):
        return {f.name.lstrip("_"): encode(getattr(value, f.name)) for f in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [encode(item) for item in value]
    if isinstance(value, dict):
        return {key: encode(item) for key, item in value.items()}
    return value


def decode(kind: Any, value: Any, where: str) -> Any:
    """Build a `kind` from what `encode` gave, or raise TfbankError naming the faulty place."""
    origin, arguments = get_origin(kind), get_args(kind)
    if origin is types.UnionType:
        return _decode_either(arguments, value, where)
    if is_dataclass(kind):
        return _decode_object(kind, value, where)
    if origin is tuple:
        _require(isinstance(value, list), where, "a list")
        return tuple(decode(arguments[0], item, f"{where}[{n}]") for n, item in enumerate(value))
    if origin is dict:
        _require(isinstance(value, dict), where, "an object")
        return {key: decode(arguments[1], item, f"{where}.{key}") for key, item in value.items()}
    if kind in _WORDS:
        _require(type(value) is kind or (kind is float and type(value) is int), where, _WORDS[kind])
        _require(kind is not float or abs(value) < LARGEST, where, "a finite number")
        return kind(value)
    return _decode_array(value, where)


def _decode_either(kinds: tuple[Any, ...], value: Any, where: str) -> Any:
    if value is None and types.NoneType in kinds:
        return None

    def likeness(kind: Any) -> int:
        if is_dataclass(kind) and isinstance(value, dict):
            return sum(field.name in value for field in fields(kind))
        return type(value) is kind

    return decode(max((k for k in kinds if k is not types.NoneType), key=likeness), value, where)


def _decode_object(kind: Any, value: Any, where: str) -> Any:
    _require(isinstance(value, dict), where, "an object")
    hints, given = get_type_hints(kind), {}
    for field in fields(kind):
        key = field.name.lstrip("_")
        _require(key in value, f"{where}.{key}", "present")
        given[field.name] = decode(hints[field.name], value[key], f"{where}.{key}")
    try:
        return kind(**given)
    except ValueError as error:
        raise TfbankError(f"{where}: {error}") from None


def _decode_array(value: Any, where: str) -> Any:
    _require(isinstance(value, list), where, "a list of numbers")
    try:
        array = np.array(value)
    except ValueError:
        raise TfbankError(f"{where} should have rows of equal length.") from None
    _require(
        array.dtype.kind in "if" and bool((abs(array) < LARGEST).all()), where, "finite numbers"
    )
    return array.astype(np.float64)


def _require(condition: bool, where: str, wanted: str) -> None:
    if not condition:
        raise TfbankError(f"{where} should be {wanted}.")
