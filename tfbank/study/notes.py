"""What the reader of a study should know, gathered from its records and banks."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from tfbank.bank.bank import Bank
from tfbank.registry import METHODS, PPG
from tfbank.study.record_result import RecordResult
from tfbank.study.wording import counted


def record_notes(
    results: Sequence[RecordResult], banks: Mapping[int, Mapping[str, Bank]]
) -> Iterator[str]:
    """Each distinct note once, with where it arose."""
    scored = [result for result in results if result.measures]
    if unitless := [r.name for r in scored if np.isnan(r.measures[PPG]["shape_error_mmhg"])]:
        yield (
            f"{_first_of(unitless)}: The pressure is not in mmHg, so it gives fit and r but no "
            "error in mmHg. Those errors are empty, or rest on the other records alone."
        )
    places = defaultdict(list)
    for result in results:
        for note in result.notes:
            places[note].append(result.name)
    for fold, fitted in banks.items():
        for method, bank in fitted.items():
            for note in bank.provenance.notes:
                places[note].append(f"{METHODS[method].label} of fold {fold}")
    for note, names in places.items():
        yield f"{_first_of(names)}: {note}"


def cautions(results: Sequence[RecordResult], methods: Iterable[str]) -> Iterator[str]:
    """What makes a method's score unfair to it or to the others."""
    for method in methods:
        if failed := [result for result in results if method in result.failures]:
            yield (
                f"{method!r} failed on {counted(len(failed), 'record')}, where it is scored as a "
                f"wave unrelated to the pressure; the study lists each. {failed[0].name}: "
                f"{failed[0].failures[method]}"
            )
        seen = defaultdict(list)
        for result in results:
            if method in result.overlaps:
                seen[result.overlaps[method]].append(result.name)
        for what, names in seen.items():
            yield (
                f"{_first_of(names)}: {method!r} was trained on {what}, which flatters its score. "
                "Score it on subjects that it has not seen."
            )


def rejections(results: Sequence[RecordResult]) -> Iterator[str]:
    if left_out := [result for result in results if result.not_scored or result.not_trained]:
        first = left_out[0]
        yield (
            f"Training or scoring left out {counted(len(left_out), 'record')}; the study lists "
            f"each. {first.name}: {first.not_scored or first.not_trained}"
        )


def _first_of(names: Sequence[str]) -> str:
    return f"{names[0]} and {len(names) - 1} more" if len(names) > 1 else names[0]
