"""A folder's subjects.csv, which says whose each record is."""

import unicodedata
from pathlib import Path

from tfbank.errors import TfbankError
from tfbank.readers.names import words
from tfbank.readers.tables.cells import is_missing
from tfbank.readers.tables.decoding import text_stream
from tfbank.readers.tables.dialect import SEPARATOR_NAMES, is_comment, split

FILE_NAME = "subjects.csv"

_RECORD_TITLES = ("record", "recordname", "recordid", "recording", "file", "filename")
_SUBJECT_TITLES = ("subject", "subjectid", "patient", "patientid", "participant", "participantid")
_MAX_CHARACTERS = 1 << 26


def subject_key(subject: str) -> str:
    """What two spellings of one subject share: S01 and s01 must not span two folds."""
    return " ".join(unicodedata.normalize("NFKC", subject).casefold().split())


def read_subjects(folder: Path) -> dict[str, str] | None:
    """Each listed record's subject (empty if none is given), or None without a subjects.csv."""
    path = next((file for file in folder.iterdir() if file.name.lower() == FILE_NAME), None)
    if path is None:
        return None
    try:
        with text_stream(path) as stream:
            return _parse(stream.read(_MAX_CHARACTERS).split("\n"))
    except TfbankError as error:
        raise TfbankError(f"{path}: {error}") from None
    except Exception as error:
        raise TfbankError(f"{path} cannot be read ({error}). Save it again as CSV.") from error


def _parse(lines: list[str]) -> dict[str, str]:
    header, separator, columns = _find_header(lines)
    subjects: dict[str, str] = {}
    spellings: dict[str, str] = {}  # S01 and s01 are one person, who must not span two folds
    for number, line in enumerate(lines[header + 1 :], header + 2):
        row = split(line, separator) + [""] * (max(columns) + 1)
        record, subject = (row[column] for column in columns)
        if not record or is_comment(line) or line == lines[header]:
            continue
        subject = "" if is_missing(subject) else spellings.setdefault(subject.casefold(), subject)
        if subjects.setdefault(record, subject) != subject:
            raise TfbankError(
                f"Line {number} gives record {record!r} a second subject, {subject!r}. "
                "List each record once."
            )
    return subjects


def _find_header(lines: list[str]) -> tuple[int, str, tuple[int, int]]:
    for index, line in enumerate(lines[:100]):
        for separator in SEPARATOR_NAMES:
            titles = ["".join(words(cell)) for cell in split(line, separator)]
            records = [titles.index(title) for title in _RECORD_TITLES if title in titles]
            subjects = [titles.index(title) for title in _SUBJECT_TITLES if title in titles]
            # Between spaces, only a line of little else is a header and not a title.
            if records and subjects and (separator != " " or len(titles) == 2):
                return index, separator, (records[0], subjects[0])
    raise TfbankError("It has no columns 'record' and 'subject'. Name them in its first line.")
