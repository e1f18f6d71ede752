"""The fitting options and their defaults. Each field is also a flag, so NumPy stays out of here."""

from argparse import ArgumentTypeError
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

from tfbank.registry import PAPER_METHOD

Value = TypeVar("Value")


def option(default: Value, metavar: str, text: str, **more: Any) -> Value:
    """A field that the command line offers as a flag. `parse` may name how its text is read."""
    return field(default=default, metadata={"metavar": metavar, "help": text, **more})


def count_or(word: str) -> Callable[[str], int | str]:
    """The type of a flag that takes a whole number or this one word."""

    def parse(text: str) -> int | str:
        if text != word and not text.removeprefix("-").isdecimal():
            raise ArgumentTypeError(f"{text!r} is neither a whole number nor {word!r}")
        return text if text == word else int(text)

    return parse


_COUNT_OR_AUTO = count_or("auto")


def order_or_auto(text: str) -> tuple[int, int] | int | str:
    """Read a flag that takes a whole number, a pair such as 4,2, or "auto"."""
    na, comma, nb = text.partition(",")
    return (int(na), int(nb)) if comma else _COUNT_OR_AUTO(text)


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """The part of `FitSettings` that is plain values. `fit_bank` describes each."""

    method: str = PAPER_METHOD
    clusters: int | str = option(3, "N", "1 to 12, or auto", parse=_COUNT_OR_AUTO)
    order: tuple[int, int] | int | str = option(
        6, "N", "1 to 12; NA,NB for poles and numerator terms apart; or auto", parse=order_or_auto
    )
    criterion: str = option("aic", "NAME", "how auto chooses: aic, fpe, mdl, held_out or spread")
    correlated_residuals: bool = option(
        False, "", "let aic, fpe and mdl count only as many samples as are independent"
    )
    seed: int = option(0, "N", "fixes every random choice")
    max_radius: float = option(0.97, "R", "how far from the origin a searched pole may lie")
    fuzziness: float = option(1.6, "M", "the exponent of fuzzy C-means")
    vary_monitor: bool = option(
        True, "", "train a scheduled bank on the PPG as recorded, without filtered copies"
    )
    copies: int = option(1, "N", "simulated copies of each excerpt that train a scheduled bank")
    invert: bool | None = None
