"""Choosing an order by information criteria."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import TfbankError, check_whole, warn
from tfbank.identification.methods import MAX_ORDER

ALL_ORDERS = tuple(range(1, MAX_ORDER + 1))


@dataclass(frozen=True, kw_only=True)
class OrderSelection:
    """The criteria for each order tried. For loss V, d parameters and N samples:

    AIC = ln V + 2d/N, FPE = V (N + d)/(N - d), and MDL = ln V + d ln(N)/N.

    Attributes:
        orders: The orders tried, rising.
        losses: V for each, as a share of the output's power.
        parameters: d for each.
        samples: N.
    """

    orders: tuple[int, ...]
    losses: tuple[float, ...]
    parameters: tuple[int, ...]
    samples: int

    def __post_init__(self) -> None:
        if not 0 < len(self.orders) == len(self.losses) == len(self.parameters):
            raise TfbankError("An order selection needs one loss and one count for each order.")
        if self.samples <= max(self.parameters):
            raise TfbankError("There are fewer samples than parameters. Try lower orders.")

    @property
    def aic(self) -> Floats:
        """Akaike's information criterion."""
        return np.asarray(np.log(self._losses) + 2 * self._load)

    @property
    def fpe(self) -> Floats:
        """The final prediction error."""
        return np.asarray(self._losses * (1 + self._load) / (1 - self._load), np.float64)

    @property
    def mdl(self) -> Floats:
        """The minimum description length."""
        return np.asarray(np.log(self._losses) + np.log(self.samples) * self._load)

    @property
    def best(self) -> int:
        """The order with the lowest AIC."""
        return self.orders[int(self.aic.argmin())]

    @property
    def at_edge(self) -> bool:
        """Whether a better order might lie just outside those tried."""
        return self.best == self.orders[-1] or self.best == self.orders[0] > 1

    @property
    def _losses(self) -> Floats:
        return np.asarray(np.maximum(self.losses, 1e-24))  # below this a loss is rounding noise

    @property
    def _load(self) -> Floats:
        return np.divide(self.parameters, self.samples, dtype=np.float64)


def check_orders(order: int | str, orders: Iterable[int]) -> tuple[int, ...]:
    """The orders to fit: the one given, or for "auto" all of `orders`."""
    if order != "auto":
        return (check_whole('order (unless "auto")', order, 1, MAX_ORDER),)
    given = orders if isinstance(orders, Iterable) else ()
    checked = sorted({check_whole("An order in orders", n, 1, MAX_ORDER) for n in given})
    if len(checked) < 2:
        raise TfbankError(f"orders is {orders!r}. Give at least two, such as range(2, 9).")
    return tuple(checked)


def requested_orders(order: int | str, orders: Iterable[int]) -> tuple[int, ...]:
    """`check_orders` for a user's call, where a range that would be ignored is a mistake."""
    if order != "auto" and orders is not ALL_ORDERS:
        raise TfbankError(
            'orders (--orders) needs order="auto" (--order auto). Add it, or omit both.'
        )
    return check_orders(order, orders)


def warn_at_edge(selection: OrderSelection) -> tuple[str, ...]:
    """Warn if AIC ran to the end of the range, and return the warning to be kept."""
    if not selection.at_edge:
        return ()
    message = (
        f"AIC chose order {selection.best}, at the edge of the range {selection.orders[0]} to "
        f"{selection.orders[-1]}, so it found no minimum. Compare orders by held-out fit instead."
    )
    warn(message)
    return (message,)
