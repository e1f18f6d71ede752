"""`compare`: the subwaves of estimated beats against those of the measured beats."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from decomposition.agreement import Agreement as Agreement
from decomposition.base import Bools, Described
from decomposition.beats import BeatsLike, as_samples, rows_of
from decomposition.checks import TfbankError, warn
from decomposition.drawing import given_or_new
from decomposition.fitting import decompose
from decomposition.model import Model
from decomposition.result import (
    Decomposition,
    above_baseline,
    draw_subwaves,
    identity_remedy,
    label_beat_axes,
    quantities,
)
from decomposition.stable import STABLE, has_prior

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

LOW_MATCH = 0.9  # a smaller share of matched pairs gets a warning


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Comparison(Described):
    """Two decompositions of the same heartbeats, row for row.

    It issues a warning if under 90% of its fitted pairs are `matched`.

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
        if self.matched_share < LOW_MATCH:
            warn(
                f"Only {self._matched_words()}. In the rest, one number may not be the same "
                f"feature of the pulse on both sides. "
                + identity_remedy(self.measured.method, self.measured.height.shape[1])
            )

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
    def matched_share(self) -> float:
        """The share, from 0 to 1, of the fitted pairs that are `matched`; NaN if there are none."""
        ok = self.ok
        return float(self.matched[ok].mean()) if ok.any() else np.nan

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
            Its `attrs["matched_share"]` belongs beside any figure that is quoted from it.
        """
        import pandas as pd

        rows = {name: {"unit": a.unit, **a.statistics()} for name, a in self.agreement.items()}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("parameter")
        table.attrs["matched_share"] = self.matched_share
        return table if full else table[["unit", "n", "bias", "sd", "lower_limit", "upper_limit"]]

    def _matched_words(self) -> str:
        return matched_words(int(self.matched.sum()), int(self.ok.sum()))

    def _facts(self) -> dict[str, str]:
        side, matched = self.measured, self.matched.sum()
        facts = {
            "Pairs": f"{self.ok.sum()} of {len(self)} fitted, {matched} matched"
            + (f" ({as_percent(self.matched_share)})" if self.ok.any() else ""),
            "Model": f"{side.height.shape[1]} {side.basis} subwaves, {side.method}",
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
    method: str | None = None,
    workers: int | None = None,
    **options: Any,
) -> Comparison:
    """Decompose both beats of each pair alike, neither seeing the other, and set them side by side.

    Args:
        estimated_beats: As the `beats` of `decompose`.
        measured_beats: The same heartbeats in the same order and unit; their lengths may differ.
        n_waves, basis, fs, unit, baseline, workers: As for `decompose`.
        method: Likewise. By default it is "stable" for three, four or five positive Gaussians, so
            that subwaves do not trade places, and "least-squares" for any other model.
        **options: The other options of `decompose`.

    Returns:
        Both decompositions, and their agreement in every parameter.

    Warns:
        TfbankWarning: Under 90% of the pairs are matched, or as for `decompose`.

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
            "Compare four or five with the stable or the anchored method."
        )
    method = comparison_method(method, n_waves, basis, **options)
    sides = estimated_beats, measured_beats
    _check_pairs(*(len(rows_of(as_samples(side))) for side in sides))
    options |= {"fs": fs, "unit": unit, "baseline": baseline, "method": method, "workers": workers}
    estimated, measured = (decompose(side, n_waves, basis, **options) for side in sides)
    return Comparison(estimated=estimated, measured=measured)


def comparison_method(
    method: str | None = None,
    n_waves: int = 3,
    basis: str = "gaussian",
    polarity: str | None = None,
    **_: object,
) -> str:
    """The method that `compare` uses under these options."""
    if method is not None:
        return method
    return STABLE if has_prior(Model.checked(n_waves, basis, polarity)) else "least-squares"


def as_percent(share: float) -> str:
    """Rounded down, so that 100% means every one, and a low share never reads as high enough."""
    return f"{np.floor(1000 * np.nan_to_num(share) + 1e-9) / 10:g}%"


def matched_words(matched: int, pairs: int) -> str:
    if not pairs:
        return "no pair was fitted"
    return f"{matched:,} of {pairs:,} pairs are matched ({as_percent(matched / pairs)})"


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
    for (label, side, linestyle), (times, samples) in zip(sides, beats, strict=True):
        ax.plot(times, samples, color="black", linewidth=2, linestyle=linestyle, label=label)
        draw_subwaves(ax, side, pair, times, linestyle=linestyle, labelled=label == "Measured")
    matched = f"{as_percent(comparison.matched_share)} of pairs matched"
    return label_beat_axes(ax, comparison.measured, legend_title=matched)
