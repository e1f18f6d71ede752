"""Which character parts the cells of a text table."""

import csv
import re
from collections.abc import Sequence

from tfbank.readers.tables import cells

SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
ONE_COLUMN = "\x1f"  # a separator that no table holds

# Between spaces, a unit stays with its name and a date with its time.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d+[-/.]\d+[-/.]\d+ \d+:\S+|[^\s\d]\S*\s[(\[][^()\[\]]*[)\]]|\S+)'
)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, without quotes or the spaces around them."""
    if separator == " ":
        return [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
    if line == '""':  # how pandas writes a missing sample of a single column
        return ["NaN"]
    if '"' in line:
        parts = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        parts = line.split(separator)
    return [part.strip() for part in parts]


def find_separator(lines: Sequence[str]) -> str:
    """The separator under which the last of these lines read best as values."""
    filled = [
        line for line in lines if re.search(r"\d|\b(?i:nan?)\b", line) and not is_comment(line)
    ]
    sample = filled[len(filled) // 2 :][-20:]
    scores = {separator: _score(sample, separator) for separator in SEPARATOR_NAMES}
    best = max(scores, key=scores.__getitem__)
    if scores[best] == 0 or (best == "," and _is_one_column_with_decimal_commas(lines, sample)):
        return ONE_COLUMN
    return best


def is_comment(line: str) -> bool:
    """Whether the line is a remark. A spreadsheet error such as #N/A is not."""
    start = line.lstrip()
    return start.startswith(("#", "%", "//", "```")) and not cells.is_missing(
        re.split(r"[,;|\s]", start, maxsplit=1)[0]
    )


def _score(lines: Sequence[str], separator: str) -> float:
    rows = [row for line in lines if len(row := split(line, separator)) > 1]
    if 2 * len(rows) <= len(lines):
        return 0.0
    filled = [cell for row in rows for cell in row[:50] if cell]
    return sum(not cells.is_text(cell) for cell in filled) / max(len(filled), 1)


def _is_one_column_with_decimal_commas(lines: Sequence[str], sample: Sequence[str]) -> bool:
    """Tell 1,93 from two columns of whole numbers, by the title or by leading zeros."""
    if not all(map(cells.is_number, sample)):
        return False
    titles = [line for line in lines if cells.is_text(line) and not is_comment(line)]
    if any("," in title for title in titles):
        return False
    if any(re.search(r",0\d", line) for line in lines if cells.is_number(line)):
        return True
    return bool(titles) and len(split(titles[-1], " ")) == 1
