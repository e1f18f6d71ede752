"""The answer and the notes in words. Every claim is read off the tables, however they fall."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from tfbank.bank.bank import Bank
from tfbank.registry import METHODS, PPG, Legend
from tfbank.results import p_text
from tfbank.study.contrasts import TIE_POINTS, deciding_subject, is_lopsided
from tfbank.study.screening import RecordResult

_CLAIMS = {
    "ties": "{method} ties with {versus}",
    "wins": "{method} beats {versus}",
    "loses": "{method} loses to {versus}",
    "unclear": "there is no evidence of a difference between {method} and {versus}",
}


def conclude(
    fits: pd.DataFrame,
    contrasts: pd.DataFrame,
    primary: tuple[str, str],
    legends: Mapping[str, Legend],
    failed: Collection[str] = (),
) -> str:
    """The primary contrast by its paired test, and any one subject who decides it."""
    method, versus = (in_prose(name, legends) for name in primary)
    if broken := [in_prose(name, legends) for name in primary if name in failed]:
        return sentence(f"{' and '.join(broken)} failed on every record, so there is no comparison")
    if contrasts.empty:
        ours, theirs = fits[list(primary)].mean()
        return (
            f"The fit is {ours:.1f} for {method} and {theirs:.1f} for {versus}, in one subject, "
            "which allows no test and says nothing of other people."
        )
    test = contrasts.iloc[0]
    interval = f"95% CI {test['ci_low']:+z.2f} to {test['ci_high']:+z.2f}"
    better, worse, count = test["better"], test["worse"], test["subjects"]
    claim = _CLAIMS[test["verdict"]].format(method=method, versus=versus)
    evidence = f"{interval}; {p_text(test['p'])}"
    decider = deciding_subject(fits[primary[0]] - fits[primary[1]])
    if test["verdict"] == "ties":
        evidence = f"{interval}, all within {TIE_POINTS:g} of zero"
    elif test["verdict"] == "unclear" and (decider or is_lopsided(better, worse)):
        claim = (
            f"{method} is {'better' if better >= worse else 'worse'} than {versus} in "
            f"{max(better, worse)} of {count} subjects, but their mean difference is uncertain"
        )
    else:
        evidence += f"; better in {better} of {count} subjects"
    answer = sentence(f"{claim}: {test['difference']:+z.2f} points of fit ({evidence})")
    if decider is None:
        return answer
    rest = decider.without
    return (
        f"{answer} One subject decides that mean: {decider.subject}, at {decider.change:+z.1f}. "
        f"The others average {rest.mean:+z.2f} ({rest.ci_low:+z.2f} to {rest.ci_high:+z.2f}), "
        "but the declared test keeps everyone."
    )


def in_prose(method: str, legends: Mapping[str, Legend]) -> str:
    """A method's name inside a sentence. A user's name is left as it was given."""
    label = legends[method].label
    if label == method and method not in METHODS:
        return f'"{label}"'
    first = label.split()[0]
    return f"the {label if first.isupper() else label[0].lower() + label[1:]}"


def best_method(mean_fits: pd.Series) -> str:
    """The method with the highest mean fit, the unchanged PPG aside."""
    return str(mean_fits.drop(PPG).idxmax())


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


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
    places = [(note, result.name) for result in results for note in result.notes]
    places += [
        (note, f"{METHODS[method].label} of fold {fold}")
        for fold, fitted in banks.items()
        for method, bank in fitted.items()
        for note in bank.provenance.notes
    ]
    yield from notes_by_place(places)


def notes_by_place(notes: Iterable[tuple[str, str]]) -> Iterator[str]:
    """From pairs of a note and where it arose, each distinct note once."""
    places = defaultdict(list)
    for note, place in notes:
        places[note].append(place)
    return (f"{_first_of(names)}: {note}" for note, names in places.items())


def unfair_scores(results: Sequence[RecordResult], methods: Iterable[str]) -> Iterator[str]:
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
