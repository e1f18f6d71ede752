"""A scheduled model as a linear regression, reduced to its normal equations window by window.

The clusters change little within a window, so its equations can be kept before the clusters are
known, and weighted by membership afterwards.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, signal

from tfbank.arrays import Floats, Ints
from tfbank.identification.statistics import delays
from tfbank.models.gates import GATES, knots
from tfbank.signals.beats import find_beats
from tfbank.signals.conditioning import RATE_HZ, Trace
from tfbank.signals.pairing import Pair
from tfbank.signals.pulse import RUN_IN, Pulse
from tfbank.training.monitors import through_random_monitor
from tfbank.training.reduction import unit_variance, window_profiles

STRIDE = 3  # every third sample still holds everything below 20 Hz
SHIFTS = np.arange(-12, 13)  # samples by which the pressure may be moved to meet the model
SLOW_HZ = 0.5
SLOW_WEIGHT = 0.15  # errors slower than a pulse matter little, but must not be free
MOST_LEAD = int(RATE_HZ / 4)
CONTEXT = int(8 * RATE_HZ)


@dataclass(frozen=True, kw_only=True, eq=False)
class Windows:
    """The normal equations of several windows, for a pressure of unit variance.

    Attributes:
        grams: Windows x terms x terms; single precision, as they are most of a fit's memory.
        moments: Windows x `SHIFTS` x terms.
        profiles: The typical beat profile in each.
        copied: Whether the PPG went through a random monitor first.
    """

    grams: NDArray[np.float32]
    moments: NDArray[np.float32]
    profiles: Floats
    copied: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.copied)


@dataclass(frozen=True, kw_only=True, eq=False)
class Excerpts:
    """The signals of several windows. They do not depend on the poles, so folds can share them.

    Attributes:
        inputs: Windows x samples of the model's input, from `RUN_IN` samples before each.
        gates: Windows x `GATES` x every `STRIDE`th sample.
        pressures: Windows x samples, with room for `SHIFTS` at both ends.
        profiles: The typical beat profile in each.
        copied: Whether the PPG went through a random monitor first.
    """

    inputs: NDArray[np.float32]
    gates: NDArray[np.float32]
    pressures: NDArray[np.float32]
    profiles: Floats
    copied: NDArray[np.bool_]


Joined = TypeVar("Joined", Windows, Excerpts)


def join(parts: list[Joined]) -> Joined:
    """Put several sets of windows end to end."""
    names = [field.name for field in fields(parts[0])]
    return type(parts[0])(**{n: np.concatenate([getattr(p, n) for p in parts]) for n in names})


@dataclass(frozen=True, eq=False)
class Regressors:
    """The terms of the regression: each gate times each whitened tap, and times 1."""

    denominator: Floats
    lead: int

    @property
    def size(self) -> int:
        return GATES * len(self.denominator)

    @cached_property
    def whitening(self) -> Floats:
        """Maps weights to a numerator and an offset, such that one ridge suits them all.

        The taps are nearly collinear. These mixtures of them are uncorrelated for a typical
        PPG spectrum above a floor of white noise.
        """
        order, bins = len(self.denominator) - 1, 500
        hertz = np.linspace(0, RATE_HZ / 2, bins)
        typical = (hertz > 0.4) / (1 + (hertz / 2.5) ** 2) ** 2
        shifts = delays(bins, order + 1)
        gains = (
            shifts[:order] / (self.denominator @ shifts) * np.sqrt((typical + 1e-3) / typical.sum())
        )
        factor = np.linalg.qr(np.vstack([gains.real.T, gains.imag.T]), mode="r")
        return np.asarray(linalg.block_diag(3 * linalg.inv(factor), 1.0))

    def to_terms(self, weights: Floats) -> Floats:
        """Rows of regression weights as a model's gates x (numerator, offset)."""
        return weights.reshape(len(weights), GATES, -1) @ self.whitening.T

    def to_weights(self, terms: Floats) -> Floats:
        """The inverse of `to_terms`."""
        return np.asarray(terms @ linalg.inv(self.whitening).T).reshape(len(terms), self.size)

    def windows(self, excerpts: Excerpts) -> Windows:
        """The equations of each excerpt, for these poles."""
        count, _, steps = excerpts.gates.shape
        samples, order = STRIDE * np.arange(steps), len(self.denominator) - 1
        filtered = signal.lfilter([1.0], self.denominator, excerpts.inputs.astype(np.float64))
        lagged = filtered[:, RUN_IN + self.lead + samples - np.arange(order)[:, None]]
        inputs = self.whitening.T @ np.concatenate([lagged, np.ones((count, 1, steps))], axis=1)
        terms = excerpts.gates[:, :, None] * inputs.astype(np.float32)[:, None]
        x = _weighted_spectrum(terms.reshape(count, self.size, steps))
        y = _weighted_spectrum(excerpts.pressures[:, samples + (SHIFTS - SHIFTS[0])[:, None]])
        y /= np.maximum(np.linalg.norm(y, axis=2, keepdims=True), 1e-20)
        return Windows(
            grams=x @ x.transpose(0, 2, 1),
            moments=y @ x.transpose(0, 2, 1),
            profiles=excerpts.profiles,
            copied=excerpts.copied,
        )


def cut_excerpts(
    pulse: Pulse, pressure: Floats, starts: Ints, size: int, *, copied: bool = False
) -> Excerpts:
    """The windows of `size` samples that begin at `starts`."""
    samples = starts[:, None] + np.arange(0, size, STRIDE)
    knot_samples, at_knots = knots(pulse)
    gates = [np.interp(samples, knot_samples, gate) for gate in at_knots.reshape(-1, GATES).T]
    with_run_in = starts[:, None] + np.arange(RUN_IN + size + MOST_LEAD)
    pressures = pressure[starts[:, None] + np.arange(SHIFTS[0], size + SHIFTS[-1])]
    return Excerpts(
        inputs=pulse.model_input(each_beat=True)[with_run_in].astype(np.float32),
        gates=np.stack(gates, axis=1).astype(np.float32),
        pressures=unit_variance(pressures - pressures.mean(axis=1)[:, None]).astype(np.float32),
        profiles=window_profiles(pulse, starts, size),
        copied=np.full(len(starts), copied),
    )


def copied_excerpt(
    paired: Pair, start: int, size: int, rng: np.random.Generator
) -> Excerpts | None:
    """One window again, as another monitor might have shown it; None if it loses its beats."""
    around = slice(max(start - CONTEXT, 0), start + size + CONTEXT)
    original = paired.pulse.trace
    trace = Trace(through_random_monitor(original.wave[around], rng), original.faults[around])
    beats = find_beats(trace)
    if not len(beats):
        return None
    starts = np.array([start - around.start])
    return cut_excerpts(Pulse(trace, beats), paired.pressure[around], starts, size, copied=True)


def correlations(windows: Windows, weights: Floats) -> tuple[Floats, Floats]:
    """For one row of weights per window: the correlation at each shift, and the output's size."""
    column = weights.astype(np.float32)[:, :, None]
    sizes = np.sqrt(np.maximum(np.sum(column * (windows.grams @ column), axis=(1, 2)), 1e-12))
    return (windows.moments @ column)[:, :, 0] / sizes[:, None], sizes


def _weighted_spectrum(signals: NDArray[np.float32]) -> NDArray[np.float32]:
    """Cosine coefficients along the last axis, without the mean, and with slow ones played down."""
    count = signals.shape[-1]
    hertz = np.arange(1, count) * RATE_HZ / STRIDE / (2 * count)
    weight = np.maximum(1 / (1 + (SLOW_HZ / hertz) ** 4), SLOW_WEIGHT) / np.sqrt(count)
    return np.asarray(fft.dct(signals, norm="ortho")[..., 1:] * weight.astype(np.float32))
