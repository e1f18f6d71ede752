"""A table of cuff readings, of one person or of a cohort, and the rows that belong to a record."""

from __future__ import annotations

import math
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from tfbank.cuff.calibration import CUFF_ERROR_MMHG, Calibration, check_error
from tfbank.cuff.clocks import Span, placed_seconds, placed_stamps, span_of
from tfbank.errors import TfbankError, about, check_type, warn
from tfbank.readers import Source
from tfbank.readers.names import split_unit, stem, words
from tfbank.readers.record_files import locate, record_name
from tfbank.readers.subjects import TITLES, subject_key
from tfbank.readers.tables import cells
from tfbank.readers.tables.decoding import text_stream
from tfbank.readers.tables.small import parse_small_table
from tfbank.readers.tables.stamps import is_clock, is_date
from tfbank.readers.units import MMHG_PER_UNIT, SECONDS_PER_UNIT, canonical_unit
from tfbank.recording import PulseChannel, Recording, as_channel, cut_from_s

_PRESSURE = "(?:bp|(?:blood)?pressure)?"
_VALUES = {
    "time_s": ("time|t|seconds|minutes|elapsed", SECONDS_PER_UNIT),
    "sbp": (f"sbp|(?:sys|systolic){_PRESSURE}", MMHG_PER_UNIT),
    "dbp": (f"dbp|(?:dia|diastolic){_PRESSURE}", MMHG_PER_UNIT),
    "map": (f"map|mbp|mean(?:arterial)?{_PRESSURE}", MMHG_PER_UNIT),
}
_LABELS = {
    "record": TITLES["record"],
    "subject": (*TITLES["subject"], "id"),
    "date": ("date", "day"),
}
_STAMPS = ("datetime", "timestamp", "clock", "clocktime", "charttime", "timeofday")
_NEEDED = ("time_s", "sbp", "dbp")
_MAX_CHARACTERS = 1 << 28


class _Row(NamedTuple):
    """One line, as text. A column that the table lacks is empty."""

    line: int
    time_s: str = ""
    sbp: str = ""
    dbp: str = ""
    map: str = ""
    record: str = ""
    subject: str = ""
    date: str = ""


class _Owner(NamedTuple):
    name: str
    subject: str
    path: Path | None


class _Labels:
    """The names in one column, under each of the `_KEYS`."""

    def __init__(self, labels: Iterable[str]) -> None:
        self._indices: list[dict[str, set[str]]] = [{} for _ in _KEYS]
        for label in filter(None, labels):
            for key, index in zip(_KEYS, self._indices, strict=True):
                index.setdefault(key(label), set()).add(label)

    def matching(self, spellings: Sequence[str]) -> set[str]:
        """Those that give the first of these spellings that any does."""
        found = (
            index.get(key(spelling))
            for key, index in zip(_KEYS, self._indices, strict=True)
            for spelling in spellings
        )
        return next(filter(None, found), set())


def _without_suffix(label: str) -> str:
    *folders, file = label.replace("\\", "/").strip("/").removeprefix("./").split("/")
    return subject_key("/".join([*folders, record_name(Path(file))]))


# From strict to loose. Spreadsheets drop the zeros of 007.
_KEYS: tuple[Callable[[str], str], ...] = (
    subject_key,
    _without_suffix,
    lambda label: _without_suffix(label).lstrip("0"),
)


@dataclass(frozen=True, kw_only=True)
class CuffTable:
    """Rows become numbers only for their own record, so that a faulty one costs no other.

    Attributes:
        name: What messages call it.
        groups: The rows of each record and subject, as the table spells those.
        factors: From each column's unit to seconds or mmHg.
        decimal_commas: Whether commas mark decimals.
        error_mmhg: As in `Calibration`.
    """

    name: str
    groups: Mapping[tuple[str, str], Sequence[_Row]]
    factors: Mapping[str, float]
    decimal_commas: bool
    error_mmhg: ArrayLike

    def whole(self) -> Calibration:
        """Every reading, where there is no recording to choose and place them by."""
        if not self._is_of_one_person():
            raise TfbankError(
                f"{self.name} has the readings of several records or subjects, and nothing says "
                "whose are wanted. Give the recording, or a table of one person."
            )
        return self._calibration(self._rows(), None)

    def of(self, owner: Source | _Owner, span: Span) -> Calibration | None:
        """The readings of one record, in seconds from its first sample."""
        if rows := self._rows_of(owner):
            return self._calibration(rows, span)
        also = "" if owner.subject == owner.name else f" or the subject {owner.subject!r}"
        warn(
            f"{self.name} has no reading for the record {owner.name!r}{also}, "
            "so its estimate stays normalised."
        )
        return None

    def serving(self, sources: Sequence[Source]) -> CuffTable:
        """The table as these records use it, with a warning if they would share readings."""
        users = defaultdict(list)
        for source in sources:
            if rows := self._rows_of(source):
                users[rows[0]].append(source)
        if sources and not users and self._is_of_one_person(may_count_rows=len(sources) == 1):
            warn(
                f"{self.name} names none of the records, and seems to be of one person. "
                "All of its readings were used: check that they are this person's."
            )
            return replace(self, groups={("", ""): self._rows()}).serving(sources)
        for row, sharing in users.items():
            if len({source.subject for source in sharing}) > 1:
                warn_of_sharing(sharing)
                break
            if len(sharing) > 1 and cells.is_number(row.time_s):
                warn(
                    f"{sharing[0].name} and {sharing[1].name} get the same cuff readings, since "
                    f"{self.name} does not tell them apart. Unless its times are on a clock that "
                    "they share, give it a column `record`."
                )
                break
        return self

    @cached_property
    def _labels(self) -> list[_Labels]:
        return [_Labels(column) for column in zip(*self.groups, strict=True)]

    def _rows(self) -> list[_Row]:
        return sorted(row for rows in self.groups.values() for row in rows)

    def _is_of_one_person(self, *, may_count_rows: bool = False) -> bool:
        """A device may number its readings in a column called `record` or `id`."""
        if len(self.groups) == 1 or not may_count_rows:
            return len(self.groups) == 1
        rows = self._rows()
        if not all(cells.is_number(row.time_s) for row in rows):
            return False
        rising = all(a < b for a, b in pairwise(self._numbers(rows, "time_s")))
        columns = [set(labels) for labels in zip(*self.groups, strict=True)]
        return rising and all(
            len(labels) == 1 or (len(labels) == len(rows) and all(map(str.isdecimal, labels)))
            for labels in columns
        )

    def _rows_of(self, owner: Source | _Owner) -> list[_Row]:
        """Those that name the record, and those that name only its subject."""
        if ("", "") in self.groups:
            return self._rows()
        records, subjects = self._labels
        spellings = list(_spellings(owner))
        names = records.matching(spellings)
        people = subjects.matching(spellings if owner.subject == owner.name else [owner.subject])
        own = [key for key in self.groups if key[0] in names]
        # Everybody may have a record called "rest", perhaps in a folder of their own.
        if len({subject_key(subject) for _, subject in own if subject}) > 1:
            people = people or subjects.matching([owner.path.parent.name] if owner.path else [])
            own = [key for key in own if key[1] in people]
        elif people and owner.subject != owner.name:
            own = [key for key in own if key[1] in {"", *people}]
        own += [key for key in self.groups if not key[0] and key[1] in people]
        return sorted(row for key in own for row in self.groups[key])

    def _calibration(self, rows: Sequence[_Row], span: Span | None) -> Calibration:
        try:
            sbp, dbp = (self._numbers(rows, name) for name in ("sbp", "dbp"))
            table = np.array([self._times(rows, span), sbp, dbp, self._means(rows, sbp, dbp)])
            _, distinct = np.unique(np.nan_to_num(table), axis=1, return_index=True)
            columns = dict(zip(_VALUES, table[:, distinct], strict=True))
            return Calibration(**columns, error_mmhg=self.error_mmhg)
        except TfbankError as error:
            raise TfbankError(f"{self.name}: {error}") from None

    def _times(self, rows: Sequence[_Row], span: Span | None) -> ArrayLike:
        if "time_s" not in self.factors:
            if len(rows) > 1:
                raise TfbankError(
                    f"Lines {rows[0].line} and {rows[1].line} are of one record, but there is no "
                    "column time_s. Add one, or keep one reading for each record."
                )
            return [0.0]
        if is_clock(rows[0].time_s):
            dates = [row.date if is_date(row.date) else "" for row in rows]
            stamps = {r.line: f"{d} {r.time_s}".strip() for d, r in zip(dates, rows, strict=True)}
            return placed_stamps(stamps, span)
        return placed_seconds(np.array(self._numbers(rows, "time_s")), span)

    def _means(self, rows: Sequence[_Row], sbp: list[float], dbp: list[float]) -> list[float]:
        """Those that lie within their readings. Monitors write 0 or -1 where they have none."""
        try:
            means = self._numbers(rows, "map") if "map" in self.factors else []
        except TfbankError as error:  # the readings stand without it
            warn(f"The cuff's map was left out. {error}")
            means = []
        if not means:
            return [math.nan] * len(rows)
        fits = [low < mean < high for mean, high, low in zip(means, sbp, dbp, strict=True)]
        if odd := [mean for mean, fit in zip(means, fits, strict=True) if mean > 0 and not fit]:
            warn(f"A cuff's map of {odd[0]:g} is not between its dbp and sbp. Such are left out.")
        return [mean if fit else math.nan for mean, fit in zip(means, fits, strict=True)]

    def _numbers(self, rows: Sequence[_Row], name: str) -> list[float]:
        parse = cells.comma_number if self.decimal_commas else cells.point_number
        values = []
        for row in rows:
            cell = getattr(row, name)
            try:
                values.append(self.factors[name] * parse(cell))
                if name in _NEEDED and not math.isfinite(values[-1]):
                    raise ValueError("is missing")
            except ValueError as reason:
                raise TfbankError(
                    f"On line {row.line}, {name} is {cell[:40]!r}, which {reason}. Give a plain "
                    "number; a record's times may instead all be clock times."
                ) from None
        return values


Cuff: TypeAlias = Calibration | CuffTable | None


def read_calibration(
    path: str | os.PathLike[str],
    recording: Recording | None = None,
    *,
    error_mmhg: ArrayLike = CUFF_ERROR_MMHG,
) -> Calibration | None:
    r"""Read a recording's cuff readings from a table, which may be that of a whole cohort.

    Args:
        path: A table with the columns time_s, sbp and dbp, and perhaps map. A column `record` or
            `subject` says whose each reading is. Times are seconds from the first sample, or on
            the recording's own clock.
        recording: Whose readings to take, and on whose clock. Without it, the table must be of
            one person, with times from the first sample.
        error_mmhg: As in `Calibration`.

    Returns:
        The readings, in seconds from the recording's first sample. If the table has none for
        it, None with a warning: given that, an estimate stays normalised.

    Examples:
        >>> import pathlib, tempfile, tfbank
        >>> recording = tfbank.Recording(ppg=[0.0, 1.0] * 250, fs=125, name="b")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "cuff.csv")
        ...     _ = path.write_text("record,time_s,sbp,dbp\na,0,149,71\nb,2,104,60\n")
        ...     tfbank.read_calibration(path, recording).to_frame()
           time_s    sbp   dbp
        0     2.0  104.0  60.0
    """
    table = read_cuff_table(path, error_mmhg)
    if recording is None:
        return table.whole()
    check_type("recording", recording, Recording, "what tfbank.read_recording returns")
    return readings_of(table, recording)


def readings_of(
    cuff: Cuff, record: Recording | Source, ppg: PulseChannel | None = None
) -> Calibration | None:
    """What calibrates a recording, or a source of which `ppg` was read."""
    if not isinstance(cuff, CuffTable):
        return cuff
    if isinstance(record, Source):
        return cuff.of(record, span_of(ppg or record.read_pulse("ppg", ecg=False)))
    files = [Path(note.value.rsplit(":", 2)[0]) for note in about("origin", record.notes)]
    owner = _Owner(record.name, record.subject or record.name, next(iter(files), None))
    return cuff.of(owner, span_of(as_channel(record, None, "ppg"), cut_from_s(record)))


def serving(cuff: Cuff, sources: Sequence[Source]) -> Cuff:
    """The readings as these records use them, with a warning if several people would share any."""
    if isinstance(cuff, CuffTable):
        return cuff.serving(sources)
    if cuff is not None and len({source.subject for source in sources}) > 1:
        warn_of_sharing(sources)
    return cuff


def warn_of_sharing(sources: Sequence[Source]) -> None:
    warn(
        f"{len(sources):,} records, such as {sources[0].name} and {sources[-1].name}, get the same "
        "cuff readings, which can be true of one person only. To give each their own, use a table "
        "(--calibration) with a column `record` or `subject` that tells them apart."
    )


def read_cuff_table(
    path: str | os.PathLike[str], error_mmhg: ArrayLike = CUFF_ERROR_MMHG
) -> CuffTable:
    """Units may stand in the titles or in a row below them."""
    file, errors = locate(path), check_error(error_mmhg)
    try:
        with text_stream(file) as stream:
            text = stream.read(_MAX_CHARACTERS)
            if stream.read(1):
                raise TfbankError("It is too long for a table of readings. Split it by record.")
        rows, factors = _parse(text)
    except TfbankError as error:
        raise TfbankError(f"{path}: {error}") from None
    groups = defaultdict(list)
    for row in rows:
        groups[row.record, row.subject].append(row)
    nobodys = groups.pop(("", ""), []) if len(groups) > 1 else []
    if len(groups) == 1:  # one person's name may stand on the first line alone
        groups[next(iter(groups))] += nobodys
    elif nobodys:
        warn(
            f"{path} names no record or subject on {len(nobodys):,} line(s), such as line "
            f"{nobodys[0].line}. Those readings were left out."
        )
    numbers = (getattr(row, name) for row in rows for name in _VALUES)
    return CuffTable(
        name=str(path),
        groups=dict(groups),
        factors=factors,
        decimal_commas=any(cells.proves_decimal_mark(cell, ",") for cell in numbers),
        error_mmhg=errors,
    )


def _parse(text: str) -> tuple[list[_Row], dict[str, float]]:
    """The rows that hold a reading, and the factor of each column of values."""
    titles, columns, lacking, lines = parse_small_table(text, _find_columns, _NEEDED)
    if lacking == ["time_s"] and columns.keys() & {"record", "subject"}:
        lacking = []  # one reading each needs no time
    if len(lacking) == 1:
        raise TfbankError(f"It has no column {lacking[0]}. Name it in the line of titles.")
    if lacking:
        raise TfbankError(
            f"It has no columns time_s, sbp and dbp together, but lacks {' and '.join(lacking)}. "
            "Name them in its first line."
        )
    units = [split_unit(title).unit for title in titles]
    if lines and not any(map(cells.is_value, lines[0][1])):
        below = lines.pop(0)[1]
        units = [unit or cell.strip("()[]-") for unit, cell in zip(units, below, strict=False)]
    rows = []
    for number, line in lines:
        if any(map(cells.is_number, line[len(titles) :])):
            raise TfbankError(
                f"Line {number} has more cells than titles. "
                "If commas mark decimals, separate the cells with semicolons."
            )
        row = _Row(number, **{name: line[indices[0]] for name, indices in columns.items()})
        if not (_is_unmeasured(row.sbp) and _is_unmeasured(row.dbp)):
            rows.append(row)
    if not rows:
        raise TfbankError("It has no readings. Give one on each line after the titles.")
    factors = {}
    for name in (name for name in _VALUES if name in columns):
        try:
            factors[name] = _factor(name, [units[i] for i in columns[name]], rows[0])
        except TfbankError as error:
            if name in _NEEDED:
                raise
            warn(f"The cuff's map was left out. {error}")
    return rows, factors


def _is_unmeasured(cell: str) -> bool:
    """What a monitor writes between readings."""
    return cells.is_missing(cell) or re.fullmatch(r"(?:0|-1)(?:[.,]0*)?", cell) is not None


def _find_columns(row: Sequence[str], _separator: str) -> dict[str, list[int]]:
    titles, plain = list(map(split_unit, row)), ["".join(words(cell)) for cell in row]
    found = {
        name: [index for index, title in enumerate(titles) if re.fullmatch(pattern, stem(title))]
        for name, (pattern, _) in _VALUES.items()
    }
    # A time with a unit is the one that is meant, beside a time of day.
    found["time_s"] = (
        [i for i in found["time_s"] if titles[i].unit]
        or found["time_s"]
        or [i for i, title in enumerate(titles) if stem(title) in _STAMPS or plain[i] in _STAMPS]
    )
    if found["sbp"] or found["dbp"]:  # a heading above the titles may name a patient and a date
        for name, usual in _LABELS.items():
            found[name] = [plain.index(title) for title in usual if title in plain]
    return {name: indices for name, indices in found.items() if indices}


def _factor(name: str, units: Sequence[str], first: _Row) -> float:
    if len(units) > 1:
        raise TfbankError(f"It has {len(units)} columns for {name}. Keep one.")
    factors, unit = _VALUES[name][1], units[0]
    if unit and canonical_unit(unit) not in factors and not is_clock(getattr(first, name)):
        raise TfbankError(f"The unit of {name} is {unit!r}. Use one of: {', '.join(factors)}.")
    return factors.get(canonical_unit(unit) or "", 1.0)


def _spellings(owner: Source | _Owner) -> Iterator[str]:
    """What a table may call the record, from the most exact name to the least."""
    own = owner.name.rpartition("/")[2]
    folders = () if owner.path is None else owner.path.parts[1:-1]
    yield from ("/".join([*folders[start:], own]) for start in range(len(folders)))
    yield from (owner.name, own)
