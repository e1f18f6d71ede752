"""`compare`: the subwaves of estimated beats against those of the measured beats."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from decomposition.agreement import Agreement as Agreement
from decomposition.arrays import Bools
from decomposition.beats import Batch, BeatsLike
from decomposition.fitting import decompose
from decomposition.result import Decomposition, quantities

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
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
            raise ValueError(f"Cannot compare {kinds[0]} with {kinds[1]}. Decompose both alike.")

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

    def table(self) -> "pd.DataFrame":
        """One row for each pair. `table.attrs["units"]` gives the units of the columns."""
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

    def summary(self) -> "pd.DataFrame":
        """One row for each parameter: unit, pairs, bias, SD and limits of agreement."""
        import pandas as pd

        return pd.DataFrame(
            [(a.name, a.unit, a.n, a.bias, a.sd, *a.limits) for a in self.agreement.values()],
            columns=["parameter", "unit", "n", "bias", "sd", "lower_limit", "upper_limit"],
        ).set_index("parameter")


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
) -> Comparison:
    """Decompose both beats of each pair alike, neither seeing the other, and set them side by side.

    Beat i of each side must be the same heartbeat, in the same unit; their lengths may differ.
    With four or more subwaves pass `method="anchored"`, or they will often trade places. The
    options are those of `decompose`.
    """
    sides = [Batch.checked(beats, fs, baseline) for beats in (estimated_beats, measured_beats)]
    _check_pairs(*map(len, sides))
    alike = partial(decompose, fs=fs, unit=unit, baseline=baseline, method=method, workers=workers)
    estimated, measured = (alike(side.samples, n_waves, basis) for side in sides)
    return Comparison(estimated=estimated, measured=measured)


def _check_pairs(estimated: int, measured: int) -> None:
    if estimated != measured:
        raise ValueError(
            f"There are {estimated} estimated beats and {measured} measured ones. "
            "Pass one of each for every heartbeat."
        )
