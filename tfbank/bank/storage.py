"""The bank file: versioned, plain JSON.

The fields of the stored dataclasses are the file's keys, and conditioning is part of a bank's
meaning. A change to either needs a new `VERSION`, and a migration in `read`.
"""

import json
import os
import re
from pathlib import Path
from typing import Any, TypeVar

from tfbank.bank.codec import decode, encode
from tfbank.errors import TfbankError
from tfbank.writing import write_text

Stored = TypeVar("Stored")

FORMAT = "tfbank"
VERSION = 1
MAX_BYTES = 64_000_000
_LIST_OF_NUMBERS = re.compile(r"\[\n[-+.,\deE\s]+\]")


def write(bank: object, path: str | os.PathLike[str]) -> None:
    """Numbers are written exactly, so that the bank read back gives identical estimates."""
    document = {"format": FORMAT, "version": VERSION} | encode(bank)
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
        bank: Stored = decode(kind, document, "bank")
    except TfbankError as error:
        raise TfbankError(f"{path} is damaged: {error} Restore it, or fit it again.") from None
    return bank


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
        return json.loads(content)
    except (ValueError, RecursionError) as error:
        raise TfbankError(
            f"{path} is damaged or not a bank: it is not valid JSON ({error}). "
            "Give a file written by `tfbank fit`."
        ) from None
