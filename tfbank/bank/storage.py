"""The bank file: versioned, plain JSON.

The fields of the stored dataclasses are the file's keys, and conditioning is part of a bank's
meaning. A change to either needs a new `VERSION`. An added field needs only a default that means
what older banks meant; any other change also needs a step in `_migrated`.

The annotations alone say what is built, so a file can never name a class or run code.
"""

import json
import os
import re
from dataclasses import MISSING, fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar, get_type_hints

import msgspec
import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import Note, TfbankError, check_choice
from tfbank.models.parts import Model
from tfbank.models.plain import PlainModel
from tfbank.models.scheduled import ScheduledModel
from tfbank.models.scheduled_v1 import ScheduledModelV1
from tfbank.writing import write_text

Stored = TypeVar("Stored")

FORMAT = "tfbank"
VERSION = 3
MAX_BYTES = 64_000_000
# The file's names, which never change. Format 1 had taken "scheduled" for the older model.
MODEL_KINDS = {"plain": PlainModel, "learned": ScheduledModel, "scheduled": ScheduledModelV1}
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+.,\deE\s]+\]")

LARGEST = 1e100  # beyond any real value, and safe to square
_WORDS = {
    "array": "a list",
    "bool": "true or false",
    "float": "a finite number",
    "int": "a whole number",
    "object": "an object",
    "str": "text",
}


def write(bank: object, model: Model, path: str | os.PathLike[str]) -> None:
    """Numbers are written exactly, so that the bank read back gives identical estimates."""
    document = {"format": FORMAT, "version": VERSION} | encode(bank)
    kind = next(name for name, kind in MODEL_KINDS.items() if type(model) is kind)
    document["model"] = {"kind": kind} | document["model"]
    text = json.dumps(document, indent=1, allow_nan=False)
    write_text(path, _LIST_OF_NUMBERS.sub(lambda row: "".join(row[0].split()), text) + "\n")


def read(kind: type[Stored], path: str | os.PathLike[str]) -> Stored:
    """Open a bank of this or any earlier version."""
    document = _parse(path)
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise TfbankError(f"{path} is not a bank. Give a file written by `tfbank fit`.")
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise TfbankError(
            f"{path} has format version {version}, newer than this tfbank's {VERSION}. "
            "Upgrade tfbank to open it."
        )
    try:
        if type(version) is not int or version < 1:
            raise TfbankError("bank.version should be a whole number from 1.")
        return kind(**_decode_fields(kind, _migrated(document)))
    except TfbankError as error:
        raise TfbankError(f"{path} is damaged: {error} Restore it, or fit it again.") from None


def _migrated(document: dict[str, Any]) -> dict[str, Any]:
    """A document of any version, as the current version would hold it."""
    model = decode(dict, document.get("model"), "bank.model")
    if document["version"] == 1:
        model = {"kind": "plain" if "functions" in model else "scheduled"} | model
    return document | {"model": model}


def _decode_fields(kind: Any, document: dict[str, Any]) -> dict[str, Any]:
    """Field by field, since msgspec knows neither private names nor a choice of dataclasses."""
    model_kind = document["model"].get("kind")
    check_choice("bank.model.kind", model_kind, MODEL_KINDS)
    hints = get_type_hints(kind) | {"_model": MODEL_KINDS[model_kind]}
    return {
        field.name: decode(hints[field.name], document.get(key), f"bank.{key}")
        for field in fields(kind)
        if (key := field.name.lstrip("_")) in document or field.default is MISSING
    }


def _parse(path: str | os.PathLike[str]) -> Any:
    if not isinstance(path, str | os.PathLike):
        raise TfbankError(f"{path!r} is not a path. Give the name of a bank file.")
    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise TfbankError(f"Cannot read the bank {path}: {reason}. Check the path.") from None
    if len(content) > MAX_BYTES:
        raise TfbankError(f"{path} is over {MAX_BYTES // 10**6} MB, so not a bank. Check the path.")
    try:
        return json.loads(content, parse_float=_bounded, parse_constant=_bounded)
    except (ValueError, RecursionError) as error:
        raise TfbankError(
            f"{path} is damaged or not a bank: it is not valid JSON ({error}). "
            "Give a file written by `tfbank fit`."
        ) from None


def _bounded(text: str) -> float | None:
    """NaN and huge numbers become null, which is then refused with the name of its place."""
    return float(text) if abs(float(text)) < LARGEST else None


def encode(value: Any) -> Any:
    """Plain dicts, sequences, numbers and text. Private fields go under their bare names."""
    if is_dataclass(value):
        value = {f.name.lstrip("_"): getattr(value, f.name) for f in fields(value)}
    return msgspec.to_builtins(value, enc_hook=_as_builtin)


def _as_builtin(value: Any) -> Any:
    return str(value) if isinstance(value, Note) else value.tolist()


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
