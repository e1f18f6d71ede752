"""Reasons not to trust an identified function, each with its cause and remedy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import fft, signal, special

from tfbank.arrays import Floats
from tfbank.identification.experiments import MOST_DEGREE, Timeline
from tfbank.identification.noise import NOISELESS, fit_noise, local_sizes
from tfbank.identification.prediction import FreeRun, Innovations, best_numerator, innovations
from tfbank.identification.transfer_function import (
    AT_LIMIT,
    TransferFunction,
    held_poles,
    order_of,
    pole_radius,
    response_jacobian,
    with_poles,
)

NO_FIT = 3.0  # percent
MOST_UNCERTAINTY = 0.15  # of the response to a white input
IN_LINES = 0.99  # of the input's power
LINE_BINS = 4  # half of the width of a line under the Blackman-Harris taper
LINE_PROMINENCE = 30.0  # in power, over the bins either side
FEEDBACK_LAGS = 10
FEEDBACK_SCORE = 4.5  # standard errors: one false alarm in 15,000
FEEDBACK_CORRELATION = 0.05  # less than this does no harm
GROWTH = 5.0  # e-foldings over all samples, which chance does not give a drifting output
NEEDED_POLE = 0.1  # the share by which the error's power grows without it
HARMFUL_POLE = 0.05  # the share by which a spare one changes the response
DRIFT_DEGREES = (1, 3)  # beyond those already removed
SAMPLES_PER_TERM = 20
LEAST_DRIFT = 0.05  # of the output's RMS
DRIFT_SHARES = (0.05, 0.5)  # of the residual's power: if it is beyond chance, and in any case
DRIFT_CHANCE = 1e-9  # so small, since the noise's slowest part is underestimated
RADIANS = np.pi * (np.arange(1024) + 0.5) / 1024


def diagnose(
    function: TransferFunction,
    timeline: Timeline,
    run: FreeRun | None,
    *,
    max_radius: float | None,
) -> Iterator[str]:
    """`function` has its free-run covariance, and `run` is None if it is unstable.

    `max_radius` is None for ARX, which has no such limit.
    """
    fresh = innovations(timeline)
    if run is not None:
        yield from _drift(timeline, run)
    if is_fed_back(fresh):
        yield (
            "The input follows earlier outputs, which suggests feedback; noise on the measured "
            "input, or an output that leads it, looks the same. A free-run fit is then biased, and "
            'its intervals do not hold. Under feedback, use method="arx" with a high order.'
        )
    radius = pole_radius(fresh.denominator)
    unstable = radius > 1 + max(GROWTH / np.count_nonzero(timeline.observed), AT_LIMIT)
    if run is None:
        remedy = "The plant seems to be." if unstable else 'Try a lower order, or method="pso".'
        yield (
            f"The function is unstable (pole radius {pole_radius(function.denominator):.4f}), "
            f"so it cannot be simulated. {remedy}"
        )
    elif unstable:
        yield (
            f"The data suggest an unstable plant (a pole of radius {radius:.3f}), which no stable "
            'function can fit. Use method="arx", with a high order if the output is noisy.'
        )
        return
    elif max_radius is not None:
        yield from _pole_at_limit(function, timeline, run, max_radius, wanders=radius > max_radius)
    yield from _undetermined(function, timeline, run)


def is_fed_back(fresh: Innovations) -> bool:
    """Whether what is new in the output turns up in the input afterwards."""
    inputs, outputs = fresh.of_input, fresh.of_output
    if min(np.abs(inputs).max(), np.abs(outputs).max()) < NOISELESS:
        return False
    least = FEEDBACK_CORRELATION * np.linalg.norm(inputs) * np.linalg.norm(outputs)
    products = (inputs[lag:] * outputs[:-lag] for lag in range(1, FEEDBACK_LAGS + 1))
    return any(abs(p.sum()) > max(FEEDBACK_SCORE * np.linalg.norm(p), least) for p in products)


def _drift(timeline: Timeline, run: FreeRun) -> Iterator[str]:
    """Whether a polynomial in time explains much of what the input does not."""
    # A drift that swamps the fit hides in the initial state of a slow pole.
    used, residual = timeline.observed, run.residual if run.fit > NO_FIT else timeline.y
    power = residual @ residual
    for degree in timeline.degree + np.array(DRIFT_DEGREES):
        trended = replace(timeline, degree=int(degree))
        terms = trended.count_offsets(used) - timeline.count_offsets(used)
        rest = trended.centre(residual)
        drift = power - rest @ rest
        if drift < LEAST_DRIFT**2 * used.sum() or terms * SAMPLES_PER_TERM > used.sum():
            continue
        sizes = local_sizes(rest, used, timeline)
        slowest = fit_noise(rest / sizes).spectrum(len(rest))[0] / used.mean()
        statistic = np.sum(((residual - rest) / sizes) ** 2) / slowest
        beyond_chance = special.chdtrc(terms, statistic) < DRIFT_CHANCE
        if drift > power * DRIFT_SHARES[0 if beyond_chance else 1] and degree <= MOST_DEGREE:
            yield (
                f"The output drifts: a slow trend makes up {drift / power:.0%} of the residual's "
                f"power, which can bias the gain and the slow poles. Remove it with "
                f"detrend={degree} (--detrend {degree}). Too low an order can look the same."
            )
            return


def _pole_at_limit(
    function: TransferFunction,
    timeline: Timeline,
    run: FreeRun,
    max_radius: float,
    *,
    wanders: bool,
) -> Iterator[str]:
    """The output `wanders` if it holds something slower than `max_radius` allows."""
    held, others = held_poles(function.denominator, max_radius)
    if not held.size:
        return
    denominator, terms = with_poles(others), len(function.numerator)
    numerator, error = best_numerator(timeline, denominator, terms, run.transients)
    with_it = signal.freqz(function.numerator, function.denominator, RADIANS)[1]
    change = signal.freqz(numerator, denominator, RADIANS)[1] - with_it
    if np.linalg.norm(change) < HARMFUL_POLE * np.linalg.norm(with_it):
        return
    angle = np.abs(np.angle(held)).min()
    hertz, needed = (
        angle * function.fs / (2 * np.pi),
        (1 + NEEDED_POLE) * run.residual @ run.residual,
    )
    if error > needed or (wanders and angle < 1 - max_radius):
        yield (
            f"A pole near {hertz:.3g} Hz is held at max_radius, {max_radius:g}, and the data call "
            "for a slower one. If the system is that slow or lightly damped, raise max_radius. If "
            "it integrates, difference both signals. If the output drifts, use detrend (--detrend)."
        )
    else:
        yield (
            f"A spare pole at {hertz:.3g} Hz has run to max_radius, {max_radius:g}. The input "
            "hardly drives it, so it follows noise, drift or a periodic disturbance. "
            "Lower the order, or filter the disturbance out of both signals."
        )


def _undetermined(
    function: TransferFunction, timeline: Timeline, run: FreeRun | None
) -> Iterator[str]:
    terms = sum(order_of(function))
    if lines := _few_lines(timeline.u, (terms - 1) // 2):
        listed = ", ".join(f"{line * function.fs:.3g}" for line in sorted(lines))
        yield (
            f"The input excites little but {len(lines)} spectral line(s) "
            f"({listed} Hz), which cannot determine {terms} coefficients. The model says little "
            "of other frequencies. Use a broadband input, or a lower order."
        )
    elif run is not None and run.fit < NO_FIT:
        yield (
            f"The input explains almost none of the output (fit {run.fit:.1f}%), so the model is "
            'not determined. Check that the two belong together, and try delay="auto".'
        )
    elif run is not None and (share := _uncertainty(function)) > MOST_UNCERTAINTY:
        size = f"{share:.0%} of" if share < 1 else "more than"
        yield (
            f"The data do not determine the model: over all frequencies, its standard error is "
            f"{size} its response. The input may excite too few of them, or the data be too few "
            "for this order. Trust it only where its intervals are narrow."
        )


def _few_lines(u: Floats, most: int) -> list[float]:
    """In cycles per sample, up to `most` spectral lines, if they hold nearly all of the power."""
    power = np.abs(fft.rfft(u * signal.get_window("blackmanharris", len(u)))) ** 2
    total, lines = power.sum(), []
    distances = np.arange(len(power))
    for _ in range(most):
        peak = int(power.argmax())
        away = np.abs(distances - peak)
        beside = power[(away > LINE_BINS) & (away <= 2 * LINE_BINS)]
        if peak <= LINE_BINS or power[peak] < LINE_PROMINENCE * beside.max(initial=0):
            break
        lines.append(peak / len(u))
        power[away <= LINE_BINS] = 0
        if power.sum() < (1 - IN_LINES) * total:
            return lines
    return []


def _uncertainty(function: TransferFunction) -> float:
    """The RMS standard error of the response, as a share of its RMS."""
    assert function.covariance_root is not None
    jacobian = response_jacobian(function, RADIANS)
    response = function.numerator @ jacobian[: len(function.numerator)]
    error = np.linalg.norm(function.covariance_root @ jacobian)
    return float(error / max(float(np.linalg.norm(response)), 1e-300))
