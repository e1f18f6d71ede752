"""Learning a schedule: the score's loss, its gradient by backpropagation, and AdamW.

As in `score`, slow errors hardly count, each excerpt has its best delay, and each window its own
mean and spread. A window's loss is then 1 - fit / 100 = sqrt(2 (1 - r)). For estimated and measured
waves x and y of unit length, its gradient is (r x - y) / loss, over the length that x had before.

That loss hardly sees the late systolic wave, which holds little of the power. So the same loss on
the waves' first differences is added to it.

The optimiser is Adam (Kingma and Ba, arXiv:1412.6980) with decoupled weight decay (Loshchilov and
Hutter, arXiv:1711.05101), a linear warm-up and linear annealing.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from decomposition.compiling import compiled_exactly
from tfbank.arrays import Bools, Floats, spread_evenly
from tfbank.identification.statistics import delays
from tfbank.models.scheduled import Schedule, rectified, taps
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.phase import POSITIONS
from tfbank.training.excerpts import (
    LENGTH,
    MOST_SHIFT,
    STRIDE,
    Excerpt,
    Halves,
    Singles,
    without_slow_part,
)

WINDOWS = 4
LEAST_ERROR = 0.01
SLOPE_WEIGHT = 0.35  # more, or losses on the average beat, cost fit and gave no better indices

TYPICAL_BAND_HZ = (0.4, 2.5)
NOISE_FLOOR = 1e-3  # of the power in that band
TYPICAL_SPREAD = 1 / 3  # of a pulse of unit amplitude

HIDDEN_UNITS, RULES = 64, 32
BATCH_SIZE = 12
EPOCHS = 2  # over the examples; more fit the cohort no better, and unlike people worse
FEWEST_STEPS = 160
LEARNING_RATE, RATE_POWER = 0.012, 0.3  # for the fewest steps; a longer descent takes smaller ones
WARM_UP_STEPS = 10
ANNEALING_SHARE = 0.7  # of the steps, over which the rate falls to zero
BETAS = (0.9, 0.99)  # Adam's decay rates, of the gradient's first and second moments
WEIGHT_DECAY, SMALL_SET_WEIGHT_DECAY = (
    0.1,
    1.0,
)  # few examples are held nearer to one filter for everybody
RULE_SCALE = 0.3  # the rules' terms move this much more slowly than the shared ones
STARTING_EXAMPLES = 50


@dataclass(frozen=True, kw_only=True, eq=False)
class Minibatch:
    """Excerpts side by side.

    Attributes:
        signals: Excerpts x samples x what each term multiplies.
        positions: Of each sample among the knots of the whole batch.
        usable: Whether it counts.
        pressures: At every sample and not each `STRIDE`-th, with room for the shifts.
    """

    signals: Singles
    positions: Singles
    usable: Bools
    pressures: Singles


def outputs(terms: Singles, batch: Minibatch) -> Singles:
    """The model's output at the batch's samples. `terms` has a row for each knot."""
    output = np.empty(batch.positions.shape, np.float32)
    _respond(terms, batch.signals, batch.positions, output)
    return output


def loss_and_gradient(terms: Singles, batch: Minibatch, weights: Floats) -> tuple[float, Singles]:
    """`terms` has a row for each knot, and `weights` one number for each excerpt."""
    count, rate_hz = len(batch.usable), RATE_HZ / STRIDE
    usable = batch.usable.reshape(count, WINDOWS, -1).astype(np.float32)
    estimated = without_slow_part(outputs(terms, batch), rate_hz)
    shifted = np.lib.stride_tricks.sliding_window_view(batch.pressures, LENGTH, axis=1)
    shifted = shifted[:, :, ::STRIDE]
    alike = np.einsum("est,et->es", shifted, _standardised(estimated, usable)[0].reshape(count, -1))
    measured = shifted[np.arange(count), alike.argmax(axis=1)]
    shares = usable.mean(axis=2, keepdims=True) * weights.astype(np.float32)[:, None, None]
    shares /= shares.sum()

    loss, by_sample = _misfit(estimated, measured, usable, shares)
    ours, theirs = (wave - np.roll(wave, 1, axis=1) for wave in (estimated, measured))
    slope_loss, by_slope = _misfit(ours, theirs, usable, shares)
    by_sample += SLOPE_WEIGHT * (by_slope - np.roll(by_slope, -1, axis=1))
    gradient = np.zeros_like(terms)
    _respond_adjoint(
        without_slow_part(by_sample, rate_hz), batch.signals, batch.positions, gradient
    )
    return loss + SLOPE_WEIGHT * slope_loss, gradient


def _misfit(
    estimated: Singles, measured: Singles, usable: Singles, shares: Singles
) -> tuple[float, Singles]:
    """The windows' mean of sqrt(2 (1 - r)), and its gradient for each estimated sample."""
    (x, sizes), (y, _) = _standardised(estimated, usable), _standardised(measured, usable)
    r = np.sum(x * y, axis=2, keepdims=True)
    errors = np.sqrt(np.maximum(2 * (1 - r), LEAST_ERROR**2))
    by_sample = (r * x - y) * (shares / errors / sizes)
    return float(np.sum(shares * errors, dtype=float)), by_sample.reshape(estimated.shape)


def _standardised(waves: Singles, usable: Singles) -> tuple[Singles, Singles]:
    """Each window's usable samples without their mean and of unit length, and that length."""
    windows = waves.reshape(usable.shape) * usable
    windows -= usable * (windows.sum(axis=2) / np.maximum(usable.sum(axis=2), 1))[:, :, None]
    lengths = np.sqrt(np.sum(windows**2, axis=2, keepdims=True) + 1e-6)
    return windows / lengths, lengths


@compiled_exactly
def _respond(terms: Singles, signals: Singles, positions: Singles, output: Singles) -> None:
    for e in range(signals.shape[0]):
        for t in range(signals.shape[1]):
            knot = min(int(positions[e, t]), len(terms) - 2)
            before = after = np.float32(0)
            for j in range(signals.shape[2]):
                before += terms[knot, j] * signals[e, t, j]
                after += terms[knot + 1, j] * signals[e, t, j]
            output[e, t] = before + (positions[e, t] - np.float32(knot)) * (after - before)


@compiled_exactly
def _respond_adjoint(
    by_sample: Singles, signals: Singles, positions: Singles, gradient: Singles
) -> None:
    """The transpose of `_respond`."""
    for e in range(signals.shape[0]):
        for t in range(signals.shape[1]):
            knot = min(int(positions[e, t]), len(gradient) - 2)
            after = (positions[e, t] - np.float32(knot)) * by_sample[e, t]
            before = by_sample[e, t] - after
            for j in range(signals.shape[2]):
                gradient[knot, j] += before * signals[e, t, j]
                gradient[knot + 1, j] += after * signals[e, t, j]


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


def as_batch(examples: Sequence[Example]) -> tuple[Minibatch, Singles]:
    """The examples side by side, and all their beats' rows."""
    beats_before = np.cumsum([0, *(len(example.beats) for example in examples[:-1])])
    first_knots = (len(POSITIONS) * beats_before[:, None]).astype(np.float32)
    batch = Minibatch(
        signals=widened(np.array([example.signals for example in examples])),
        positions=np.array([example.positions for example in examples]) + first_knots,
        usable=np.array([example.usable for example in examples]),
        pressures=widened(np.array([example.pressure for example in examples])),
    )
    return batch, widened(np.concatenate([example.beats for example in examples]))


def widened(halves: Halves) -> Singles:
    """Finite half-precision numbers in single precision, five times as fast as NumPy's cast."""
    bits = halves.view(np.int16).astype(np.int32)
    bits <<= 13  # the fraction is that many bits longer
    bits &= ~(0b111 << 28)  # and the exponent three, which the sign has filled
    singles = bits.view(np.float32)
    singles *= np.float32(2.0 ** (127 - 15))  # the exponents' biases
    return singles


def learn_schedule(
    examples: list[Example], weights: Floats, linear: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Schedule]:
    """The shared terms, those of the first `linear` features, and the schedule.

    Examples are drawn in proportion to `weights`.
    """
    width = examples[0].signals.shape[1]
    first, second = (
        random_layer(examples[0].beats.shape[1], HIDDEN_UNITS, rng),
        random_layer(HIDDEN_UNITS, RULES, rng),
    )
    terms = np.zeros((linear + RULES + 1, len(POSITIONS) * width), np.float32)
    terms[-1] = np.tile(_one_filter(examples), len(POSITIONS))
    layers = [first, second, terms]
    steps = max(EPOCHS * len(examples) // BATCH_SIZE, FEWEST_STEPS)
    top_rate = LEARNING_RATE * (FEWEST_STEPS / steps) ** RATE_POWER
    decay = SMALL_SET_WEIGHT_DECAY if steps == FEWEST_STEPS else WEIGHT_DECAY
    draws = rng.choice(len(examples), (steps, BATCH_SIZE), p=weights / weights.sum())
    batches = (as_batch([examples[n] for n in drawn]) for drawn in draws)
    adamw(layers, (backpropagate(layers, *batch)[1] for batch in batches), steps, top_rate, decay)

    by_rule = RULE_SCALE * terms[:-1].reshape(-1, len(POSITIONS), width)
    schedule = Schedule(
        first=rounded(first), second=rounded(second), terms=rounded(by_rule[linear:])
    )
    return terms[-1].reshape(-1, width).astype(float), by_rule[:linear].astype(float), schedule


def adamw(
    layers: list[Any], gradients: Iterable[list[Any]], steps: int, top_rate: float, decay: float
) -> None:
    """Descend in place. `gradients` must be lazy, since each is taken where the last step ended."""
    first_moments, second_moments = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    for step, by_layer in enumerate(gradients, 1):
        rate = top_rate * min(step / WARM_UP_STEPS, 1, (1 - (step - 1) / steps) / ANNEALING_SHARE)
        bias_correction = (1 - BETAS[1] ** step) ** 0.5 / (1 - BETAS[0] ** step)
        for layer, gradient, m, v in zip(
            layers, by_layer, first_moments, second_moments, strict=True
        ):
            m += (1 - BETAS[0]) * (gradient - m)
            v += (1 - BETAS[1]) * (gradient**2 - v)
            layer[:-1] *= 1 - rate * decay
            layer -= rate * bias_correction * m / (np.sqrt(v) + 1e-9)


def backpropagate(
    layers: list[Any], batch: Minibatch, features: Any
) -> tuple[float, list[Singles]]:
    """The loss, and its gradient for each layer, by backpropagation. Last rows are biases."""
    first, second, terms = layers
    units = rectified(features, first)
    rules = rectified(units, second)
    linear = len(terms) - 1 - rules.shape[1]
    strengths = RULE_SCALE * np.hstack([features[:, :linear], rules])
    at_knots = (strengths @ terms[:-1] + terms[-1]).reshape(len(features) * len(POSITIONS), -1)
    loss, by_knot = loss_and_gradient(at_knots, batch, np.ones(len(batch.usable)))
    by_term = by_knot.reshape(len(features), -1)
    by_rule = by_term @ (RULE_SCALE * terms[linear:-1].T) * (rules > 0)
    by_unit = by_rule @ second[:-1].T * (units > 0)
    inputs, by_outputs = (features, units, strengths), (by_unit, by_rule, by_term)
    return loss, list(map(layer_gradient, inputs, by_outputs))


def layer_gradient(inputs: Any, by_output: Any) -> Singles:
    """Of a layer's weights and then its biases, from the gradient of its outputs."""
    return np.vstack([inputs.T @ by_output, by_output.sum(axis=0)])


def random_layer(inputs: int, outputs: int, rng: np.random.Generator) -> Singles:
    """Weights of variance 1 / inputs (LeCun's rule), and a last row of zero biases."""
    weights = rng.normal(0, inputs**-0.5, (inputs, outputs))
    return np.vstack([weights, np.zeros(outputs)]).astype(np.float32)


def _one_filter(examples: list[Example]) -> Floats:
    """The best fixed filter of the PPG, which keeps the estimate in step with it."""
    batch, _ = as_batch([examples[n] for n in spread_evenly(len(examples), STARTING_EXAMPLES)])
    width = batch.signals.shape[2]
    signals = batch.signals[batch.usable][:, : width // 2].astype(float)
    pressure = batch.pressures[:, MOST_SHIFT:-MOST_SHIFT:STRIDE][batch.usable]
    gram = signals.T @ signals / len(signals) + 1e-3 * np.eye(width // 2)
    numerator = np.linalg.solve(gram, signals.T @ pressure / len(signals))
    return np.pad(numerator, (0, width - len(numerator)))


def rounded(layer: NDArray[np.floating], decimals: int = 4) -> Floats:
    """Far below what the data determine, so that a bank's file stays small."""
    return np.round(layer.astype(float), decimals)
