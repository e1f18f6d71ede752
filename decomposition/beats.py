"""From whatever a caller passes to checked beats, and on to 1000 points between 0 and 1."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from decomposition.base import Floats, Ints, as_floats
from decomposition.checks import TfbankError, check_choice, check_number
from decomposition.model import POINTS, even_grid

BeatsLike: TypeAlias = ArrayLike | Sequence[ArrayLike]
_REMEDY = "Pass an array, or a list of beats."

BeatSamples: TypeAlias = Floats | tuple[Floats, ...]

BASELINES = ("minimum", "feet", "zero")
_FEWEST_SAMPLES = 10
# Variation this small beside the level of a beat is rounding error.
_FLAT = 1e-12


class Normalised(NamedTuple):
    """Beats of 1000 points that peak at 1, with the way back to their units."""

    beats: Floats
    amplitude: Floats
    baseline: Floats


@dataclass(frozen=True)
class Batch:
    """A private copy of the caller's beats, and how to read them."""

    samples: BeatSamples
    fs: float | None
    baseline: str

    @classmethod
    def checked(cls, beats: BeatsLike, fs: float | None, baseline: str) -> "Batch":
        if fs is not None:
            check_number("fs", fs, positive=True)
        check_choice("baseline", baseline, BASELINES)
        return cls(as_samples(beats), fs, baseline)

    def __len__(self) -> int:
        return len(rows_of(self.samples))

    def durations(self) -> Floats:
        """From first sample to last: seconds, or 1 when the rate is unknown."""
        if self.fs is None:
            return np.ones(len(self))
        return np.array([max(beat.size - 1, 0) / self.fs for beat in rows_of(self.samples)])

    def reasons(self, n_waves: int) -> tuple[str | None, ...]:
        """Why each beat cannot be fitted, or None if it can."""
        fewest = max(_FEWEST_SAMPLES, 3 * n_waves + 1)
        return tuple(_reason(beat, fewest, self.baseline) for beat in rows_of(self.samples))

    def by_length(self, indices: Ints) -> Iterator[tuple[int, slice]]:
        """Runs of `indices` whose beats are equally long, and so can be handled as one array."""
        rows = rows_of(self.samples)
        start = 0
        for length, run in groupby(rows[index].size for index in indices):
            stop = start + len(list(run))
            yield length, slice(start, stop)
            start = stop

    def normalise(self, indices: Ints) -> Normalised:
        """Resample, level and scale the beats at `indices`, which must all be usable."""
        rows = rows_of(self.samples)
        amplitude, baseline, runs = np.empty(len(indices)), np.empty((len(indices), 2)), []
        for _, run in self.by_length(indices):
            raw = np.array([rows[index] for index in indices[run]])
            baseline[run] = _baseline_ends(raw, self.baseline)
            raw -= baseline_samples(baseline[run], raw.shape[1])
            amplitude[run] = raw.max(axis=1)
            raw /= amplitude[run, None]
            runs.append(_resample(raw))
        return Normalised(runs[0] if len(runs) == 1 else np.vstack(runs), amplitude, baseline)


def rows_of(samples: BeatSamples) -> BeatSamples:
    """A view with one entry for each beat, even when there is only one."""
    return samples if isinstance(samples, tuple) else np.atleast_2d(samples)


def baseline_samples(ends: Floats, samples: int) -> Floats:
    """Straight lines from their first and last values, which lie along the last axis."""
    first, rise = ends[..., :1], np.diff(ends)
    if not rise.any():  # the usual case needs no memory
        return np.broadcast_to(first, (*ends.shape[:-1], samples))
    return np.asarray(first + rise * even_grid(samples)[0])


def _baseline_ends(beats: Floats, kind: str) -> Floats:
    if kind == "feet":
        return beats[..., [0, -1]]
    level = beats.min(axis=-1) if kind == "minimum" else np.zeros(beats.shape[:-1])
    return np.stack([level, level], axis=-1)


def _resample(beats: Floats) -> Floats:
    if beats.shape[1] == POINTS:
        return beats
    from scipy.interpolate import CubicSpline  # slow to import

    spline = CubicSpline(even_grid(beats.shape[1])[0], beats, axis=1)
    return np.ascontiguousarray(spline(even_grid(POINTS)[0]))


def _reason(beat: Floats, fewest: int, baseline: str) -> str | None:
    if beat.size == 0:
        return "empty"
    if beat.size < fewest:
        return f"too short: fewer than {fewest} samples"
    low, high = float(beat.min()), float(beat.max())
    if not math.isfinite(high - low):
        return "missing or infinite samples"
    rounding = _FLAT * max(abs(low), abs(high))
    if high - low <= rounding:
        return "flat"
    if baseline != "minimum":
        line = baseline_samples(_baseline_ends(beat, baseline), beat.size)
        if (beat - line).max() <= rounding:
            return "never rises above its baseline"
    return None


def as_samples(beats: Any) -> BeatSamples:
    """A copy of the beats: an array if they are equally long, else a tuple of vectors."""
    if isinstance(beats, np.ndarray) and beats.dtype == object and beats.ndim == 1:
        beats = list(beats)
    if isinstance(beats, list | tuple) and (not beats or hasattr(beats[0], "__len__")):
        rows = tuple(as_floats(beat, "beats", _REMEDY) for beat in beats)
        for index, row in enumerate(rows):
            if row.ndim != 1:
                raise TfbankError(
                    f"Beat {index} has shape {row.shape}. Pass each beat as a vector."
                )
        return np.array(rows) if len({row.size for row in rows}) == 1 else rows
    samples = as_floats(beats, "beats", _REMEDY)
    if samples.ndim not in (1, 2) or (samples.shape[1:] == (1,) and len(samples) > 1):
        raise TfbankError(
            f"beats has shape {samples.shape}. "
            "Pass one beat as a vector, an array of beats x samples, or a list of beats."
        )
    return samples
