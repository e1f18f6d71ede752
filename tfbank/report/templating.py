"""The templates of the HTML pages. Everything that they print is escaped."""

from collections.abc import Callable
from functools import cache
from math import isfinite

from jinja2 import Environment, PackageLoader, StrictUndefined, Template


@cache
def load_template(name: str, **filters: Callable[..., object]) -> Template:
    """A template of this package, with the filter `number` and any others."""
    environment = Environment(
        loader=PackageLoader("tfbank.report", ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(filters, number=_number)
    return environment.get_template(name)


def _number(value: float, places: int = 2, sign: str = "") -> str:
    if not isfinite(value):
        return "\N{EN DASH}"
    return f"{value:{sign}z.{places}f}".replace("-", "\N{MINUS SIGN}")
