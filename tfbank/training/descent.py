"""Learning one schedule, and the linear terms beside it, by stochastic descent (AdamW)."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from tfbank.arrays import Floats, spread_evenly
from tfbank.models.knots import POSITIONS
from tfbank.models.learned import Schedule, rectified
from tfbank.training.examples import Example, as_batch
from tfbank.training.loss import MOST_SHIFT, STRIDE, Batch, Singles, loss_and_slope

UNITS, RULES = 64, 32
BATCH = 12
PASSES = 2  # over the examples; more fit the cohort no better, and unlike people worse
FEWEST_STEPS = 160
RATE, RATE_POWER = 0.012, 0.3  # for the fewest steps; a longer descent takes smaller ones
WARM_UP_STEPS = 10
COOLING_SHARE = 0.7  # of the steps, over which the rate falls to zero
MEMORIES = (0.9, 0.99)  # of the slope and of its square
DECAY, SMALL_SET_DECAY = 0.1, 1.0  # few examples are held nearer to one filter for everybody
RULE_SCALE = 0.3  # the rules' terms move this much more slowly than the shared ones
STARTING_EXAMPLES = 50


def learn_schedule(
    examples: list[Example], weights: Floats, linear: int, rng: np.random.Generator
) -> tuple[Floats, Floats, Schedule]:
    """The shared terms, those of the first `linear` features, and the schedule.

    Examples are drawn in proportion to `weights`.
    """
    width = examples[0].signals.shape[1]
    first, second = _layer(examples[0].beats.shape[1], UNITS, rng), _layer(UNITS, RULES, rng)
    terms = np.zeros((linear + RULES + 1, len(POSITIONS) * width), np.float32)
    terms[-1] = np.tile(_one_filter(examples), len(POSITIONS))
    layers = [first, second, terms]
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    steps = max(PASSES * len(examples) // BATCH, FEWEST_STEPS)
    top_rate = RATE * (FEWEST_STEPS / steps) ** RATE_POWER
    decay = SMALL_SET_DECAY if steps == FEWEST_STEPS else DECAY
    draws = rng.choice(len(examples), (steps, BATCH), p=weights / weights.sum())
    for step, drawn in enumerate(draws, 1):
        slopes = layer_slopes(layers, *as_batch([examples[n] for n in drawn]))[1]
        rate = top_rate * min(step / WARM_UP_STEPS, 1, (1 - (step - 1) / steps) / COOLING_SHARE)
        unbiased = (1 - MEMORIES[1] ** step) ** 0.5 / (1 - MEMORIES[0] ** step)
        for layer, slope, mean, square in zip(layers, slopes, means, squares, strict=True):
            mean += (1 - MEMORIES[0]) * (slope - mean)
            square += (1 - MEMORIES[1]) * (slope**2 - square)
            layer[:-1] *= 1 - rate * decay
            layer -= rate * unbiased * mean / (np.sqrt(square) + 1e-9)

    by_rule = RULE_SCALE * terms[:-1].reshape(-1, len(POSITIONS), width)
    schedule = Schedule(
        first=_rounded(first), second=_rounded(second), terms=_rounded(by_rule[linear:])
    )
    return terms[-1].reshape(-1, width).astype(float), by_rule[:linear].astype(float), schedule


def layer_slopes(layers: list[Any], batch: Batch, features: Any) -> tuple[float, list[Singles]]:
    """The loss, and its slope for each layer, by the chain rule. Last rows are biases."""
    first, second, terms = layers
    units = rectified(features, first)
    rules = rectified(units, second)
    linear = len(terms) - 1 - rules.shape[1]
    strengths = RULE_SCALE * np.hstack([features[:, :linear], rules])
    at_knots = (strengths @ terms[:-1] + terms[-1]).reshape(len(features) * len(POSITIONS), -1)
    loss, by_knot = loss_and_slope(at_knots, batch, np.ones(len(batch.usable)))
    by_term = by_knot.reshape(len(features), -1)
    by_rule = by_term @ (RULE_SCALE * terms[linear:-1].T) * (rules > 0)
    by_unit = by_rule @ second[:-1].T * (units > 0)
    return loss, [
        np.vstack([inputs.T @ by_output, by_output.sum(axis=0)])
        for inputs, by_output in ((features, by_unit), (units, by_rule), (strengths, by_term))
    ]


def _layer(inputs: int, outputs: int, rng: np.random.Generator) -> Singles:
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


def _rounded(layer: NDArray[np.floating]) -> Floats:
    """To four decimals, far below what the data determine, so that a bank's file stays small."""
    return np.round(layer.astype(float), 4)
