"""Excerpts after a bank's poles, in a basis in which one step size suits every term."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from tfbank.arrays import Bools, Floats
from tfbank.identification.statistics import delays
from tfbank.models.knots import POSITIONS, taps
from tfbank.signals.conditioning import RATE_HZ
from tfbank.training.excerpts import Excerpt, Halves
from tfbank.training.loss import LENGTH, STRIDE, Batch, Singles

TYPICAL_BAND_HZ = (0.4, 2.5)
NOISE_FLOOR = 1e-3  # of the power in that band
TYPICAL_SPREAD = 1 / 3  # of a pulse of unit amplitude


@dataclass(frozen=True, kw_only=True, eq=False)
class Example:
    """An `Excerpt` whose inputs have become what each term multiplies (samples x terms)."""

    signals: Halves
    beats: Halves
    positions: NDArray[np.float32]
    usable: Bools
    pressure: Halves


def whitening_basis(denominator: Floats) -> Floats:
    """Rows of (numerator, offset, second numerator) whose outputs are nearly uncorrelated.

    The taps themselves are almost collinear. These mixtures of them are uncorrelated for a
    typical PPG spectrum above a floor of white noise.
    """
    order, bins = len(denominator) - 1, 500
    hertz = np.linspace(0, RATE_HZ / 2, bins)
    typical = (hertz > TYPICAL_BAND_HZ[0]) / (1 + (hertz / TYPICAL_BAND_HZ[1]) ** 2) ** 2
    shifts = delays(bins, order + 1)
    spectrum = np.sqrt((typical + NOISE_FLOOR) / typical.sum())
    gains = shifts[:order] / (denominator @ shifts) * spectrum
    factor = np.linalg.qr(np.vstack([gains.real.T, gains.imag.T]), mode="r")
    mixtures = linalg.inv(factor).T / TYPICAL_SPREAD
    return np.asarray(linalg.block_diag(mixtures, 1.0, mixtures))


def as_example(
    excerpt: Excerpt, beats: Floats, denominator: Floats, lead: int, basis: Floats
) -> Example:
    """`beats` replaces the excerpt's rows. A narrow `basis` leaves out the second input."""
    first, second = (
        taps(wave.astype(float), denominator, lead)[:LENGTH:STRIDE] for wave in excerpt.inputs
    )
    signals = np.column_stack([first, np.ones(len(first)), second])[:, : len(basis)] @ basis.T
    return Example(
        signals=signals.astype(np.float16),
        beats=beats.astype(np.float16),
        positions=excerpt.positions,
        usable=excerpt.usable,
        pressure=excerpt.pressure,
    )


def as_batch(examples: Sequence[Example]) -> tuple[Batch, Singles]:
    """The examples side by side, and all their beats' rows."""
    beats_before = np.cumsum([0, *(len(example.beats) for example in examples[:-1])])
    first_knots = (len(POSITIONS) * beats_before[:, None]).astype(np.float32)
    batch = Batch(
        signals=np.array([example.signals for example in examples], np.float32),
        positions=np.array([example.positions for example in examples]) + first_knots,
        usable=np.array([example.usable for example in examples]),
        pressures=np.array([example.pressure for example in examples], np.float32),
    )
    return batch, np.concatenate([example.beats for example in examples], dtype=np.float32)
