"""Choosing an order: by information criteria, by held-out fit, or by the spread over runs."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError, check_choice, check_whole, warn
from tfbank.identification.transfer_function import Order, na_nb
from tfbank.registry import METHODS
from tfbank.results import Described, plot_method

if TYPE_CHECKING:
    import pandas as pd

MAX_ORDER = 12
ALL_ORDERS = tuple(range(1, MAX_ORDER + 1))
CRITERIA = {
    "aic": "AIC",
    "fpe": "FPE",
    "mdl": "MDL",
    "held_out": "Held-out fit",
    "spread": "Spread",
}
SPREAD_RUNS = 10  # as in the paper's Figure 1
SAME_FIT = 0.1  # points; a higher order must gain more than this
SAME_LOSS = 1e-5  # runs whose losses differ by a smaller share have found one optimum


@dataclass(frozen=True, kw_only=True, repr=False)
class OrderSelection(Described):
    """The criteria for each order tried. For loss V, d parameters and N samples:

    AIC = ln V + 2d/N, FPE = V (N + d)/(N - d), and MDL = ln V + d ln(N)/N.

    Attributes:
        orders: The orders tried, rising. Each is a number, or a pair (na, nb).
        losses: V for each, as a share of the output's power.
        parameters: d for each.
        samples: N.
        criterion: What chose `best`: "aic", "fpe", "mdl", "held_out" or "spread".
        effective_samples: What stands for N if the criteria allow for correlated residuals.
        held_out_fits: For "held_out", each order's fit in percent on data it was not fitted to.
        spreads: For "spread", the standard deviation of each order's loss over repeated runs, as
            a share of its mean.
    """

    orders: tuple[Order, ...]
    losses: tuple[float, ...]
    parameters: tuple[int, ...]
    samples: int
    criterion: str = "aic"
    effective_samples: float | None = None
    held_out_fits: tuple[float, ...] = ()
    spreads: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, CRITERIA)
        own = {"held_out": self.held_out_fits, "spread": self.spreads}
        columns = (self.losses, self.parameters, own.get(self.criterion, self.losses))
        if not self.orders or any(len(column) != len(self.orders) for column in columns):
            raise TfbankError("An order selection needs one loss and one count for each order.")
        if self.samples <= max(self.parameters):
            raise TfbankError("There are fewer samples than parameters. Try lower orders.")

    @property
    def aic(self) -> Floats:
        """Akaike's information criterion."""
        return np.asarray(np.log(self._losses) + 2 * self._load)

    @property
    def fpe(self) -> Floats:
        """The final prediction error; infinite with as many parameters as effective samples."""
        with np.errstate(divide="ignore"):
            return np.asarray(self._losses * (1 + self._load) / np.maximum(1 - self._load, 0))

    @property
    def mdl(self) -> Floats:
        """The minimum description length."""
        return np.asarray(np.log(self._losses) + np.log(self._samples) * self._load)

    @property
    def best(self) -> Order:
        """The order that `criterion` chooses."""
        if self.criterion == "held_out":
            fits = np.array(self.held_out_fits)
            return self.orders[int(np.argmax(fits >= fits.max() - SAME_FIT))]
        if self.criterion == "spread":
            return self.orders[_last_before_rise(np.log(np.maximum(self.spreads, SAME_LOSS)))]
        return self.orders[int(getattr(self, self.criterion).argmin())]

    @property
    def at_edge(self) -> bool:
        """Whether a better order might lie just outside those tried."""
        tried, best = np.array([na_nb(order) for order in self.orders]), na_nb(self.best)
        low, high = tried.min(axis=0), tried.max(axis=0)
        return bool(np.any((low < high) & ((high == best) | ((low == best) & (low > 1)))))

    def to_frame(self) -> pd.DataFrame:
        """One row for each order, with its loss and criteria."""
        import pandas as pd

        columns = {
            "parameters": self.parameters,
            "loss": self.losses,
            "aic": self.aic,
            "fpe": self.fpe,
            "mdl": self.mdl,
            "held_out_fit": self.held_out_fits,
            "spread": self.spreads,
        }
        orders = pd.Index(self.orders, name="order", tupleize_cols=False)
        return pd.DataFrame({k: list(v) for k, v in columns.items() if len(v)}, index=orders)

    plot = plot_method("plot_criterion")

    def _facts(self) -> dict[str, str]:
        worth = "" if self.effective_samples is None else f", worth {self._samples:,.0f}"
        return {
            "best": f"{self.best}" + (", at the edge" if self.at_edge else ""),
            "criterion": CRITERIA[self.criterion],
            "orders": f"{len(self.orders)}, from {self.orders[0]} to {self.orders[-1]}",
            "samples": f"{self.samples:,}{worth}",
        }

    @property
    def _losses(self) -> Floats:
        return np.asarray(np.maximum(self.losses, 1e-24))  # below this a loss is rounding noise

    @property
    def _samples(self) -> float:
        return self.samples if self.effective_samples is None else self.effective_samples

    @property
    def _load(self) -> Floats:
        return np.divide(self.parameters, self._samples, dtype=np.float64)


def order_table(selection: OrderSelection) -> str:
    """`to_frame` as text."""
    titles = CRITERIA | {"held_out_fit": CRITERIA["held_out"]}
    table = selection.to_frame().reset_index().rename(columns=lambda c: titles.get(c, c.title()))
    return str(table.to_string(index=False, float_format="{:.5g}".format))


def relative_spread(losses: Sequence[float]) -> float:
    """The standard deviation of repeated runs' losses, as a share of their mean."""
    return float(np.std(losses, ddof=1) / max(float(np.mean(losses)), 1e-300))


def _last_before_rise(values: Floats) -> int:
    """Where one upward step fits the values best, or the last index if none does."""
    size = len(values)
    rises = [
        (values[n:].mean() - values[:n].mean()) * np.sqrt(n * (size - n)) for n in range(1, size)
    ]
    return int(np.argmax(rises)) if max(rises, default=0) > 1e-9 else size - 1


def check_order(name: str, order: object) -> Order:
    """A whole number, or a pair of them. An equal pair becomes one number."""
    if isinstance(order, str) or not np.iterable(order):
        return check_whole(name, order, 1, MAX_ORDER)
    if len(pair := list(order)) != 2:
        raise TfbankError(f"{name} is {order!r}. Give one number, or a pair (na, nb).")
    na, nb = check_whole("na", pair[0], 0, MAX_ORDER), check_whole("nb", pair[1], 1, MAX_ORDER)
    return na if na == nb else (na, nb)


def is_auto(option: object) -> bool:
    """Whether an option, which may be an array, says "auto"."""
    return isinstance(option, str) and option == "auto"


def check_orders(order: Order | str, orders: Iterable[Order]) -> tuple[Order, ...]:
    """The orders to fit: the one given, or for "auto" all of `orders`."""
    if not is_auto(order):
        return (check_order('order (unless "auto")', order),)
    given = orders if isinstance(orders, Iterable) else ()
    checked = {check_order("An order in orders", n) for n in given}
    if len(checked) < 2:
        raise TfbankError(f"orders is {orders!r}. Give at least two, such as range(2, 9).")
    return tuple(sorted(checked, key=lambda order: (sum(na_nb(order)), na_nb(order))))


def requested_orders(order: Order | str, orders: Iterable[Order]) -> tuple[Order, ...]:
    """`check_orders` for a user's call, where a range that would be ignored is a mistake."""
    if not is_auto(order) and orders is not ALL_ORDERS:
        raise TfbankError(
            'orders (--orders) needs order="auto" (--order auto). Add it, or omit both.'
        )
    return check_orders(order, orders)


def check_criterion(
    criterion: str, correlated_residuals: bool, *, order: Order | str, method: str
) -> None:
    """Refuse a way of choosing the order that would be ignored, or that `method` cannot follow."""
    check_choice("criterion", criterion, CRITERIA)
    if not is_auto(order) and (criterion != "aic" or correlated_residuals):
        raise TfbankError(
            "criterion (--criterion) and correlated_residuals (--correlated-residuals) choose "
            'an order, so they need order="auto" (--order auto). Add it, or omit them.'
        )
    if criterion == "spread" and not METHODS[method].stochastic:
        raise TfbankError(
            f"Every run of {method!r} gives the same loss, so it has no spread. "
            'Use method="pso", or another criterion.'
        )


def warn_at_edge(selection: OrderSelection) -> tuple[str, ...]:
    """Warn if the choice ran to the end of the range, and return the warning to be kept."""
    if not selection.at_edge:
        return ()
    remedy = "Widen the range if you can."
    if selection.criterion in ("aic", "fpe", "mdl") and selection.effective_samples is None:
        remedy = (
            "It takes the residuals for white noise: try correlated_residuals=True "
            '(--correlated-residuals), or criterion="held_out".'
        )
    message = (
        f"{CRITERIA[selection.criterion]} chose order {selection.best}, at the edge of the range "
        f"{selection.orders[0]} to {selection.orders[-1]}, so it found no optimum. {remedy}"
    )
    warn(message)
    return (message,)
