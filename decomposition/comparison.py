"""`compare`: the subwaves of estimated beats against those of the measured beats."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from decomposition.agreement import Agreement as Agreement
from decomposition.base import Bools, Described
from decomposition.beats import BeatsLike, as_samples, rows_of
from decomposition.checks import TfbankError
from decomposition.drawing import given_or_new
from decomposition.fitting import decompose
from decomposition.result import (
    Decomposition,
    above_baseline,
    draw_subwaves,
    label_beat_axes,
    quantities,
)

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Described):
    """Two decompositions of the same heartbeats, row for row.

    Attributes:
        estimated: The decomposition of the estimated beats.
        measured: That of the measured beats.
    """

    estimated: Decomposition
    measured: Decomposition

    def __post_init__(self) -> None:
        _check_pairs(len(self.estimated), len(self.measured))
        kinds = [
            f"{side.height.shape[1]} {side.basis} subwaves in {side.unit} and {side.time_unit}"
            for side in (self.estimated, self.measured)
        ]
        if kinds[0] != kinds[1]:
            raise TfbankError(f"Cannot compare {kinds[0]} with {kinds[1]}. Decompose both alike.")

    def __len__(self) -> int:
        return len(self.estimated)

    @property
    def ok(self) -> Bools:
        """Whether both beats of each pair were fitted."""
        return self.estimated.ok & self.measured.ok

    @property
    def matched(self) -> Bools:
        """Whether each subwave peaks nearer to its namesake than to any other of the other beat.

        Where this fails, subwaves with one number may not be the same feature of the pulse. Such
        pairs stay in the statistics, because leaving them out would flatter the estimate.
        """
        ours, theirs = self.estimated.time, self.measured.time
        gaps = np.nan_to_num(np.abs(ours[:, :, None] - theirs[:, None, :]), nan=np.inf)
        nearest = np.minimum(gaps.min(axis=1), gaps.min(axis=2))
        return np.asarray(self.ok & (gaps.diagonal(axis1=1, axis2=2) <= nearest).all(axis=1))

    @property
    def agreement(self) -> dict[str, Agreement]:
        """The agreement in each parameter, by names such as "time_1" and "reflection_index_2"."""
        measured = quantities(self.measured)
        return {
            name: Agreement(name=name, unit=unit, estimated=values, measured=measured[name].values)
            for name, (values, unit) in quantities(self.estimated).items()
        }

    def plot(self, pair: int | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw both beats of one pair, with their subwaves.

        Args:
            pair: Which pair, counting from 0. None takes the one whose subwaves' heights differ
                by the median amount.
            ax: Where to draw; new axes if None.

        Returns:
            The axes.
        """
        if pair is None and (fitted := np.flatnonzero(self.ok)).size:
            apart = np.nansum(np.abs(self.estimated.height - self.measured.height), axis=1)
            pair = int(fitted[apart[fitted].argsort()[fitted.size // 2]])
        return plot_pair(self, pair or 0, ax=ax)

    def table(self) -> pd.DataFrame:
        """The same as `to_frame`."""
        return self.to_frame()

    def to_frame(self) -> pd.DataFrame:
        """Tabulate both sides of every parameter, and their difference.

        Returns:
            One row for each pair. Its `attrs["units"]` gives the units of the columns.
        """
        import pandas as pd

        columns: dict[str, object] = {}
        units = {}
        for name, agreement in self.agreement.items():
            for part in ("estimated", "measured", "difference"):
                columns[f"{name}_{part}"] = getattr(agreement, part)
                units[f"{name}_{part}"] = agreement.unit
        for label, side in (("estimated", self.estimated), ("measured", self.measured)):
            columns[f"mae_{label}"], units[f"mae_{label}"] = side.mae, "%"
            columns[f"converged_{label}"] = side.converged
            columns[f"at_bound_{label}"] = side.at_bound.any(axis=1)
            columns[f"reason_{label}"] = [reason or "" for reason in side.reasons]
        table = pd.DataFrame(columns | {"matched": self.matched}).rename_axis("pair")
        table.attrs["units"] = units
        return table

    def summary(self, *, full: bool = False) -> pd.DataFrame:
        """Tabulate the agreement in every parameter.

        Args:
            full: Whether to give all of `Agreement.statistics`, proportional bias included.

        Returns:
            A row for each parameter: `unit`, `n`, `bias`, `sd`, `lower_limit` and `upper_limit`.
        """
        import pandas as pd

        rows = {name: {"unit": a.unit, **a.statistics()} for name, a in self.agreement.items()}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
        return table if full else table[["unit", "n", "bias", "sd", "lower_limit", "upper_limit"]]

    def _facts(self) -> dict[str, str]:
        facts = {
            "Pairs": f"{self.ok.sum()} of {len(self)} fitted, {self.matched.sum()} matched",
            "Model": f"{self.measured.height.shape[1]} {self.measured.basis} subwaves",
        }
        agreements = self.agreement
        for name in ("height_1", "time_1", "reflection_index_2", "delay_2"):
            if found := agreements.get(name):
                facts[name] = f"bias {found.bias:.3g}, SD {found.sd:.3g} ({found.unit})"
        return facts


def compare(
    estimated_beats: BeatsLike,
    measured_beats: BeatsLike,
    *,
    n_waves: int = 3,
    basis: str = "gaussian",
    fs: float | None = None,
    unit: str = "a.u.",
    baseline: str = "minimum",
    method: str = "least-squares",
    workers: int | None = None,
    **options: Any,
) -> Comparison:
    """Decompose both beats of each pair alike, neither seeing the other, and set them side by side.

    Args:
        estimated_beats: As the `beats` of `decompose`.
        measured_beats: The same heartbeats in the same order and unit; their lengths may differ.
        n_waves, basis, fs, unit, baseline, workers: As for `decompose`.
        method: Likewise. With four or more subwaves pass "anchored", or they will often trade
            places.
        **options: The other options of `decompose`.

    Returns:
        Both decompositions, and their agreement in every parameter.

    Examples:
        >>> import numpy as np, decomposition
        >>> beat = 40 * np.exp(-200 * (np.linspace(0, 1, 100) - 0.4) ** 2)  # simulated
        >>> comparison = decomposition.compare(1.1 * beat, beat, n_waves=1, unit="mmHg")
        >>> round(comparison.agreement["height_1"].bias, 2)
        4.0
    """
    if method == "adaptive":
        raise TfbankError(
            "The adaptive method may give the two beats different numbers of subwaves. "
            "Compare four or five with the anchored method."
        )
    sides = estimated_beats, measured_beats
    _check_pairs(*(len(rows_of(as_samples(side))) for side in sides))
    options |= {"fs": fs, "unit": unit, "baseline": baseline, "method": method, "workers": workers}
    estimated, measured = (decompose(side, n_waves, basis, **options) for side in sides)
    return Comparison(estimated=estimated, measured=measured)


def _check_pairs(estimated: int, measured: int) -> None:
    if estimated != measured:
        raise TfbankError(
            f"There are {estimated} estimated beats and {measured} measured ones. "
            "Pass one of each for every heartbeat."
        )


def plot_pair(comparison: Comparison, pair: int = 0, *, ax: Axes | None = None) -> Axes:
    """Draw a measured beat and its subwaves in solid lines, and the estimated ones in dashes.

    Args:
        comparison: The result of `compare`.
        pair: Which pair, counting from 0.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    sides = [("Estimated", comparison.estimated, "--"), ("Measured", comparison.measured, "-")]
    beats = [above_baseline(side, pair) for _, side, _ in sides]
    ax = given_or_new(ax)
    for (label, side, linestyle), (times, samples, _) in zip(sides, beats, strict=True):
        ax.plot(times, samples, color="black", linewidth=2, linestyle=linestyle, label=label)
        draw_subwaves(ax, side, pair, times, linestyle=linestyle, labelled=label == "Measured")
    return label_beat_axes(ax, comparison.measured)
