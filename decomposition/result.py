"""What a decomposition returns."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from decomposition.base import Bools, Described, Floats, Ints
from decomposition.beats import BeatSamples, baseline_samples, rows_of
from decomposition.checks import TfbankError
from decomposition.drawing import ACCENT, GREY, PALE, given_or_new, subwave_colour
from decomposition.model import Model
from decomposition.stable import STABLE

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# Beats are alike if their RMS difference is under the first, and a subwave jumps between them if
# its height changes by over the second. Both are in amplitudes.
ALIKE, JUMP = 0.05, 0.15
_MOST_COMPARED = 2000  # pairs of successive beats, spread over the batch


class Quantity(NamedTuple):
    """One parameter of one subwave, for every beat."""

    values: Floats
    unit: str


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Decomposition(Described):
    """Beats as sums of subwaves.

    `beats` and `fitted` have the layout that was passed in. Every other array has one row for each
    beat, also when there is only one, and subwaves run along the columns in order of peak time.
    A beat that could not be fitted has NaN throughout, and its entry in `reasons` says why.

    Attributes:
        method: How the beats were fitted.
        basis: The family of the subwaves.
        unit: The unit of the beats.
        time_unit: "s" if the sampling rate was given, otherwise "beat": 1 is the whole beat.
        beats: A copy of the beats.
        height: Peak of each subwave above the baseline, in `unit`.
        time: From the first sample of the beat to that peak, in `time_unit`.
        width: Full width at 60.7% of the height (two sigma for a Gaussian), in `time_unit`. A
            Gaussian's width at half height is 1.177 times this.
        area: Area of the whole subwave, tails outside the beat included, in `unit` x `time_unit`.
        spread: The basis's own shape parameter, without unit.
        baseline: Its level at the first and last sample, in `unit`; shape (beats, 2).
        amplitude: Highest sample above the baseline, in `unit`.
        duration: From first sample to last, in `time_unit`.
        mae: Mean absolute residual, in percent of `amplitude`.
        max_residual: Largest absolute residual, in percent of `amplitude`.
        nrmse: Root-mean-square residual, in percent of that of the beat above its baseline.
        converged: Whether the solver settled or, if it was given a target, met it. That does not
            prove that the optimum is the best one.
        at_bound: Whether a parameter of the subwave lies on a bound, so is not set by the data.
        evaluations: Cost evaluations spent by the methods with a budget; otherwise None.
        second_stage_evaluations: How many of those were in the two-stage swarm's second stage.
        reasons: Why each beat was not fitted, or None where it was.
    """

    method: str = "least-squares"
    basis: str
    unit: str
    time_unit: str
    beats: BeatSamples
    height: Floats
    time: Floats
    width: Floats
    area: Floats
    spread: Floats
    baseline: Floats
    amplitude: Floats
    duration: Floats
    mae: Floats
    max_residual: Floats
    nrmse: Floats
    converged: Bools
    at_bound: Bools
    evaluations: Ints | None
    second_stage_evaluations: Ints | None = None
    reasons: tuple[str | None, ...]

    def __len__(self) -> int:
        return len(self.reasons)

    @property
    def ok(self) -> Bools:
        """Whether each beat was fitted."""
        return np.array([reason is None for reason in self.reasons], dtype=bool)

    @cached_property
    def fitted(self) -> BeatSamples:
        """Baseline plus subwaves at the samples of `beats`, in `unit`. Computed on first use."""
        if not isinstance(self.beats, tuple):
            every = np.arange(len(self))
            return self._fits(every, self.beats.shape[-1]).reshape(self.beats.shape)
        lengths = np.array([beat.size for beat in self.beats])
        fits: dict[int, Floats] = {}
        for samples in np.unique(lengths):
            alike = np.flatnonzero(lengths == samples)
            fits.update(zip(alike, self._fits(alike, int(samples)), strict=True))
        return tuple(fits[index] for index in range(len(self)))

    @property
    def reflection_index(self) -> Floats:
        """Height of each later subwave over that of the first; NaN if the first has none."""
        first = self.height[:, :1]
        return self.height[:, 1:] / np.where(first > 0, first, np.nan)

    @property
    def delay(self) -> Floats:
        """From the peak of the first subwave to that of each later one, in `time_unit`."""
        return self.time[:, 1:] - self.time[:, :1]

    @property
    def jump_share(self) -> float:
        """The share, from 0 to 1, of like successive beats between which a subwave jumps.

        Beats are alike within an RMS of 0.05 amplitudes, and a jump is a change of over 0.15
        amplitudes in a height. NaN if no two successive beats are alike.
        """
        jumps, alike = count_jumps(self)
        return jumps / alike if alike else np.nan

    @property
    def typical(self) -> int:
        """The fitted beat with the median error; 0 if none was fitted."""
        fitted = np.flatnonzero(self.ok)
        return int(fitted[self.mae[fitted].argsort()[fitted.size // 2]]) if fitted.size else 0

    def subwaves(self, beat: int = 0) -> Floats:
        """Compute the curves of one beat's subwaves.

        Args:
            beat: Which beat, counting from 0.

        Returns:
            Their heights above the baseline in `unit`; shape (subwaves, samples).
        """
        samples = rows_of(self.beats)[beat].size
        curves = Model(self.basis, "+").curves(self._waves(np.array([beat]))[0], samples)
        curves[np.isnan(self.height[beat])] = np.nan
        return curves

    def plot(self, beat: int | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw one beat with its fit, subwaves and residual.

        Args:
            beat: Which beat, counting from 0; the `typical` one if None.
            ax: Where to draw; new axes if None.

        Returns:
            The axes.
        """
        return plot_beat(self, self.typical if beat is None else beat, ax=ax)

    def table(self) -> pd.DataFrame:
        """The same as `to_frame`."""
        return self.to_frame()

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the subwaves and errors.

        Returns:
            One row for each beat. Its `attrs["units"]` gives the units of the columns.
        """
        import pandas as pd

        measures = quantities(self) | {
            "amplitude": Quantity(self.amplitude, self.unit),
            "duration": Quantity(self.duration, self.time_unit),
            "mae": Quantity(self.mae, "%"),
            "max_residual": Quantity(self.max_residual, "%"),
            "nrmse": Quantity(self.nrmse, "%"),
        }
        table = pd.DataFrame({name: measure.values for name, measure in measures.items()})
        table["converged"] = self.converged
        table["at_bound"] = self.at_bound.any(axis=1)
        if self.evaluations is not None:
            table["evaluations"] = self.evaluations
        table["reason"] = [reason or "" for reason in self.reasons]
        table.index.name = "beat"
        table.attrs["units"] = {name: measure.unit for name, measure in measures.items()}
        return table

    def _waves(self, beats: Ints) -> Floats:
        """Rows of height, peak and spread for the kernels. An absent subwave has no height."""
        peak = self.time[beats] / self.duration[beats, None]
        waves = np.stack([self.height[beats], peak, self.spread[beats]], axis=-1)
        return np.where(np.isnan(waves), [0.0, 0.5, 0.5], waves)

    def _fits(self, beats: Ints, samples: int) -> Floats:
        n_waves = self.height.shape[1]
        points = self._waves(beats).reshape(len(beats), 3 * n_waves)
        curves = Model(self.basis, "+" * n_waves).curves(points, samples)
        curves += baseline_samples(self.baseline[beats], samples)
        curves.flags.writeable = False
        return curves

    def _facts(self) -> dict[str, str]:
        ok = self.ok
        facts = {"Beats": f"{ok.sum()} of {len(self)} fitted", "Basis": self.basis}
        facts["Method"] = self.method
        if ok.any():
            facts["Mean MAE"] = f"{self.mae[ok].mean():.2f}% of the amplitude"
            facts["Median heights"] = f"{_medians(self.height)} {self.unit}"
            facts["Median times"] = f"{_medians(self.time)} {self.time_unit}"
            facts["On a bound"] = f"{self.at_bound.any(axis=1).sum()} beats"
        if np.isfinite(share := self.jump_share):
            facts["Jumps"] = f"between {share:.1%} of like beats"
        return facts


def split(result: Decomposition, parts: int) -> list[Decomposition]:
    """The decompositions of equally many successive beats. One batch is faster to fit than many."""
    size = len(result) // parts
    values = {field.name: getattr(result, field.name) for field in fields(result)}
    by_beat = {name: rows for name, rows in values.items() if not isinstance(rows, str | None)}
    return [
        replace(result, **{name: rows[start : start + size] for name, rows in by_beat.items()})
        for start in range(0, len(result), size)
    ]


def count_jumps(result: Decomposition) -> tuple[int, int]:
    """Of the successive beats that are alike: how many pairs have a jump, and how many in all."""
    later = np.flatnonzero(result.ok[1:] & result.ok[:-1]) + 1
    later = later[:: len(later) // _MOST_COMPARED + 1]
    heights = np.nan_to_num(result.height / result.amplitude[:, None])
    jumps = np.abs(heights[later] - heights[later - 1]).max(axis=1) > JUMP
    rows, levels = rows_of(result.beats), result.baseline.mean(axis=1)

    def gap(beat: int) -> float:
        size = min(rows[beat].size, rows[beat - 1].size)
        step = size // 100 + 1
        now, last = (
            (rows[n][:size:step] - levels[n]) / result.amplitude[n] for n in (beat, beat - 1)
        )
        return float((now - last) @ (now - last) / now.size)

    alike = np.array([gap(beat) < ALIKE**2 for beat in later.tolist()], dtype=bool)
    return int(np.sum(jumps & alike)), int(alike.sum())


def identity_remedy(method: str, n_waves: int) -> str:
    """What to do about subwaves that do not keep their identity."""
    if method != STABLE:
        return (
            'To compare beats, use method="stable" (--method stable), which fits three, four or '
            "five Gaussians."
        )
    fewer = ", or use three subwaves" if n_waves > 3 else ""
    return f"Look at the beats for artefacts, misplaced feet or unlike upstrokes{fewer}."


def _medians(values: Floats) -> str:
    known = (column[np.isfinite(column)] for column in values.T)
    return ", ".join(f"{np.median(column):.3g}" for column in known if column.size)


def quantities(result: Decomposition) -> dict[str, Quantity]:
    """Every subwave parameter by its name in tables, such as "height_1" or "delay_2"."""
    families = [
        ("height", 1, result.height, result.unit),
        ("time", 1, result.time, result.time_unit),
        ("width", 1, result.width, result.time_unit),
        ("area", 1, result.area, f"{result.unit} {result.time_unit}"),
        ("reflection_index", 2, result.reflection_index, "ratio"),
        ("delay", 2, result.delay, result.time_unit),
    ]
    return {
        f"{family}_{number}": Quantity(column, unit)
        for family, first, values, unit in families
        for number, column in enumerate(values.T, start=first)
    }


def plot_beat(result: Decomposition, beat: int = 0, *, ax: Axes | None = None) -> Axes:
    """Draw one beat above its baseline, with its fit, subwaves and residual.

    Args:
        result: A decomposition.
        beat: Which beat, counting from 0.
        ax: Where to draw; new axes if None.

    Returns:
        The axes.
    """
    times, samples = above_baseline(result, beat)
    fitted = np.nansum(result.subwaves(beat), axis=0)
    ax = given_or_new(ax)
    ax.plot(times, samples, color="black", linewidth=2, label="Beat")
    ax.plot(times, fitted, color=ACCENT, linestyle="--", label=f"Fit, MAE {result.mae[beat]:.1f}%")
    draw_subwaves(ax, result, beat, times, linestyle="-", labelled=True)
    ax.plot(times, samples - fitted, color=GREY, linestyle=":", label="Residual")
    return label_beat_axes(ax, result)


def above_baseline(result: Decomposition, beat: int) -> tuple[Floats, Floats]:
    """A fitted beat's times and samples."""
    if not -len(result) <= beat < len(result):
        raise IndexError(f"There is no beat {beat} among {len(result)}. Beats count from 0.")
    if result.reasons[beat] is not None:
        raise TfbankError(f"Beat {beat} was not fitted ({result.reasons[beat]}). Plot another.")
    samples = rows_of(result.beats)[beat]
    baseline = baseline_samples(result.baseline[beat], samples.size)
    times = np.linspace(0, float(result.duration[beat]), samples.size)
    return times, samples - baseline


def draw_subwaves(
    ax: Axes, result: Decomposition, beat: int, times: Floats, *, linestyle: str, labelled: bool
) -> None:
    for number, curve in enumerate(result.subwaves(beat)):
        if np.isfinite(curve).all():
            colour = subwave_colour(number)
            label = f"Subwave {number + 1}" if labelled and colour != PALE else None
            ax.plot(times, curve, color=colour, linestyle=linestyle, label=label)


def label_beat_axes(ax: Axes, result: Decomposition, legend_title: str | None = None) -> Axes:
    ax.set_xlabel("Time (s)" if result.time_unit == "s" else "Time (fraction of the beat)")
    ax.set_ylabel(f"Height above baseline ({result.unit})")
    ax.legend(
        frameon=False,
        fontsize="small",
        loc="upper right",
        title=legend_title,
        title_fontsize="small",
    )
    return ax
