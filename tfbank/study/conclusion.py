"""The answer in words. Every claim is read off the tables, whichever way they fall."""

from typing import Literal

import pandas as pd

from tfbank.study.methods import BASELINE, in_prose
from tfbank.study.statistics import ALPHA

TIE_POINTS = 0.5  # of fit: a difference that is surely smaller than this is of no practical use
MAIN_PARAMETERS = [f"{name}_{n}" for name in ("height", "time", "width") for n in (1, 2, 3)]

Verdict = Literal["ties", "wins", "loses", "unclear"]
_CLAIMS = {
    "ties": "{method} ties with {versus}",
    "wins": "{method} beats {versus}",
    "loses": "{method} loses to {versus}",
    "unclear": "there is no evidence of a difference between {method} and {versus}",
}


def conclude(fits: pd.DataFrame, differences: pd.DataFrame) -> tuple[str, ...]:
    """Sentences, the main question first, from the fit by subject and its paired tests."""
    means = fits.mean()
    best = best_method(means)
    ranking = _sentence(
        f"{in_prose(best)} has the highest mean fit, {means[best]:.1f}, against "
        f"{means[BASELINE]:.1f} for the unchanged PPG"
        if means[best] > means[BASELINE]
        else f"no fitted method has a higher mean fit than the unchanged PPG's "
        f"{means[BASELINE]:.1f}; the nearest is {in_prose(best)} at {means[best]:.1f}"
    )
    pairs = main_pairs(means)
    if len(fits) == 1:
        return (*_without_tests(means, pairs[0]), ranking)

    tests = {pair: oriented_test(differences, *pair) for pair in pairs}
    sentences = {pair: _claim(test) for pair, test in tests.items()}
    verdicts = {
        versus: verdict(test) for (method, versus), test in tests.items() if method == "pso"
    }
    if verdicts.get("arx") == "wins" and verdicts.get("gradient") == "ties":
        sentences["pso", "gradient"] += (
            " So the gain over ARX comes from minimising the free-run error, "
            "not from the swarm's global search."
        )
    first, *others = sentences.values()
    return first, ranking, *others


def conclude_subwaves(fits: pd.DataFrame, subwaves: pd.DataFrame) -> tuple[str, ...]:
    """How far the best method's subwaves can be trusted, in a beat and between people."""
    best = best_method(fits.mean())
    shown = subwaves[subwaves["parameter"].isin(MAIN_PARAMETERS)]
    ours, baseline = (shown[shown["method"] == m].set_index("parameter") for m in (best, BASELINE))
    if ours.empty or ours["sd"].isna().any():
        return ()
    low, high = 1000 * ours.loc["time_2", ["lower_limit", "upper_limit"]]
    words = (
        f"in a single beat, {in_prose(best)} mistimes the second subwave by {low:+z.0f} to "
        f"{high:+z.0f} ms (95% limits of agreement)"
    )
    if ours["r"].notna().all() and baseline["r"].notna().all():
        words += (
            ". Over subjects, its subwave heights, times and widths follow the measured ones with "
            f"r from {ours['r'].min():z.2f} to {ours['r'].max():z.2f} (median "
            f"{ours['r'].median():z.2f}; unchanged PPG {baseline['r'].median():z.2f})"
        )
    return (_sentence(words),)


def best_method(mean_fits: pd.Series) -> str:
    """The fitted method with the highest mean fit."""
    return str(mean_fits.drop(BASELINE).idxmax())


def main_pairs(mean_fits: pd.Series) -> list[tuple[str, str]]:
    """The comparisons that a reader asks about, among the methods that were scored."""
    questions = [("pso", versus) for versus in ("arx", "gradient", "pooled", BASELINE)]
    questions += [("scheduled", "pso"), (best_method(mean_fits), BASELINE)]
    return [pair for pair in dict.fromkeys(questions) if set(pair) <= set(mean_fits.index)]


def oriented_test(differences: pd.DataFrame, method: str, versus: str) -> pd.Series:
    """The test of `method` minus `versus` in fit, whichever way round the table has it."""
    fits = differences[differences["measure"] == "fit"]
    pair = [method, versus]
    test = fits[fits["method"].isin(pair) & fits["versus"].isin(pair)].iloc[0].copy()
    if test["method"] != method:
        test[["method", "versus", "better", "worse"]] = *pair, test["worse"], test["better"]
        signed = ["difference", "ci_low", "ci_high"]
        test[signed] = -test["difference"], -test["ci_high"], -test["ci_low"]
    return test


def verdict(test: pd.Series) -> Verdict:
    """A tie needs evidence too: the whole interval must be negligible."""
    if test["ci_low"] > -TIE_POINTS and test["ci_high"] < TIE_POINTS:
        return "ties"
    if test["p_holm"] < ALPHA:
        return "wins" if test["difference"] > 0 else "loses"
    return "unclear"


def format_p(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _claim(test: pd.Series) -> str:
    claim = _CLAIMS[verdict(test)].format(
        method=in_prose(test["method"]), versus=in_prose(test["versus"])
    )
    interval = f"95% CI {test['ci_low']:+z.2f} to {test['ci_high']:+z.2f}"
    p = format_p(test["p_holm"])
    evidence = (
        f"{interval}, all within {TIE_POINTS:g} of zero"
        if verdict(test) == "ties"
        else f"{interval}; corrected p {p if p.startswith('<') else f'= {p}'}; "
        f"better in {test['better']} of {test['subjects']} subjects"
    )
    return _sentence(f"{claim}: {test['difference']:+z.2f} points of fit ({evidence})")


def _without_tests(means: pd.Series, pair: tuple[str, str]) -> tuple[str, str]:
    method, versus = (f"{means[name]:.1f} for {in_prose(name)}" for name in pair)
    return (
        f"In the one subject that was scored, the fit is {method} and {versus}.",
        "One subject allows no test, and says nothing of other people.",
    )


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."
