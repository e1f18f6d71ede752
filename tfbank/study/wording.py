"""The answer in words. Every claim is read off the tables, whichever way they fall."""

from collections.abc import Mapping

import pandas as pd

from tfbank.registry import METHODS, PPG, Legend
from tfbank.study.contrasts import TIE_POINTS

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
) -> str:
    """One sentence on the primary contrast, from the fit by subject and its paired test."""
    method, versus = (in_prose(name, legends) for name in primary)
    if contrasts.empty:
        ours, theirs = fits[list(primary)].mean()
        return (
            f"The fit is {ours:.1f} for {method} and {theirs:.1f} for {versus}, in one subject, "
            "which allows no test and says nothing of other people."
        )
    test = contrasts.iloc[0]
    interval = f"95% CI {test['ci_low']:+z.2f} to {test['ci_high']:+z.2f}"
    p = format_p(test["p"])
    evidence = (
        f"{interval}, all within {TIE_POINTS:g} of zero"
        if test["verdict"] == "ties"
        else f"{interval}; p {p if p.startswith('<') else f'= {p}'}; "
        f"better in {test['better']} of {test['subjects']} subjects"
    )
    claim = _CLAIMS[test["verdict"]].format(method=method, versus=versus)
    return sentence(f"{claim}: {test['difference']:+z.2f} points of fit ({evidence})")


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


def format_p(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."
