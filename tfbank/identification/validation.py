"""A function run on data: simulation, one-step prediction, and tests of what is left."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import signal, special

from tfbank.arrays import Bools, Floats, Ints
from tfbank.errors import TfbankError
from tfbank.identification.experiments import Experiment, lagged, lay_out
from tfbank.identification.noise import NOISELESS, fit_noise, lagged_products
from tfbank.identification.prediction import FreeRun, OneStep, count_states
from tfbank.identification.transfer_function import TransferFunction, order_of, scaled_and_delayed
from tfbank.results import Described, p_text, plot_method

if TYPE_CHECKING:
    import pandas as pd

LAGS = 25
SIGNIFICANCE = 0.05
BOUND_SCORE = special.ndtri(0.995)  # 99%, since 25 or 51 lags are looked at together


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Validation(Described):
    """How well a function explains some data. Experiments follow each other in every array.

    The residual is the error that the method minimised: one-step for ARX, else free-run.

    Attributes:
        experiment: Each sample's experiment, from 1.
        fs: The sampling rate in Hz.
        time_s: Each sample's time in its experiment.
        measured: The output.
        simulated: The output from the input alone, with the best initial states and offsets;
            NaN where the sample is not used.
        predicted: The output one step ahead, from the input and the measured outputs before it.
        fit: Of `simulated`, in percent.
        prediction_fit: Of `predicted`. It flatters a model of finely sampled data.
        lags: In samples, from negative to positive.
        autocorrelation: Of the residual, at each lag.
        autocorrelation_bound: White noise stays within this at 99% of the lags.
        cross_correlation: Of the residual with the delayed input, that many samples earlier.
            Positive lags show dynamics that the model misses; negative ones show feedback, or
            a delay that is too long.
        cross_correlation_bound: Its 99% bound, allowing for the colour of both.
        whiteness_p: The p-value of the Ljung-Box test. If small, the noise is coloured, which
            biases ARX but not a free-run fit.
        independence_p: The p-value for no correlation with the present and earlier input. If
            small, the order or the delay is wrong, or the system is not linear.
    """

    experiment: Ints
    fs: float
    time_s: Floats
    measured: Floats
    simulated: Floats
    predicted: Floats
    fit: float
    prediction_fit: float
    lags: Ints
    autocorrelation: Floats
    autocorrelation_bound: float
    cross_correlation: Floats
    cross_correlation_bound: float
    whiteness_p: float
    independence_p: float

    def to_frame(self) -> pd.DataFrame:
        """One row for each sample: measured, simulated and predicted."""
        import pandas as pd

        names = ("experiment", "time_s", "measured", "simulated", "predicted")
        return pd.DataFrame({name: getattr(self, name) for name in names})

    plot = plot_method("plot_simulation")

    def _facts(self) -> dict[str, str]:
        return {
            "free-run fit": f"{self.fit:.1f}%",
            "one-step fit": f"{self.prediction_fit:.1f}%",
            "whiteness test": verdict(self.whiteness_p, "the residual is coloured"),
            "independence test": verdict(self.independence_p, "the residual follows the input"),
        }


def validate(
    undelayed: TransferFunction,
    experiments: list[Experiment],
    *,
    delay: int,
    degree: int,
    one_step: bool,
    fitted_here: bool,
) -> Validation:
    """On the data that it was `fitted_here` to, a function has used up some degrees of freedom."""
    na, nb = order_of(undelayed)
    timeline = lay_out(experiments, delay=delay, states=count_states((na, nb)), degree=degree)
    function = scaled_and_delayed(undelayed, timeline.u_scale / timeline.y_scale, 0)
    run = FreeRun(function, timeline) if function.stable else None
    step = OneStep(function, timeline)
    tested = step if one_step or run is None else run
    residual, used, count = tested.residual, tested.used, int(tested.used.sum())
    if count <= LAGS // 2:
        raise TfbankError("Too few outputs follow each other to predict from. Give more data.")
    most = min(LAGS, count // 4)
    early = min(abs(delay), most // 4)  # to catch a delay that is too long
    inputs = lagged(np.roll(timeline.u, -early), most + 1)
    lengths = [len(u) for u, _ in experiments]
    kept = np.concatenate([np.arange(*span) for span in timeline.experiments])

    def output(errors: Floats, where: Bools) -> Floats:
        return np.where(where, timeline.measured - timeline.y_scale * errors, np.nan).take(kept)

    return Validation(
        experiment=np.repeat(np.arange(1, len(lengths) + 1), lengths),
        fs=function.fs,
        time_s=np.concatenate([np.arange(length) for length in lengths]) / function.fs,
        measured=timeline.measured[kept],
        simulated=output(
            run.residual if run else np.full(len(timeline), np.nan), timeline.observed
        ),
        predicted=output(step.residual, step.used),
        fit=run.fit if run else np.nan,
        prediction_fit=step.fit,
        lags=np.arange(-most, most + 1),
        autocorrelation=_correlation(residual, residual, most),
        autocorrelation_bound=float(BOUND_SCORE / np.sqrt(count)),
        cross_correlation=_correlation(residual, timeline.u, most),
        cross_correlation_bound=_bartlett_bound(residual, timeline.u, count),
        whiteness_p=whiteness_p(residual, used, na if fitted_here and one_step else 0),
        independence_p=_independence_p(
            residual, used, inputs, tested.jacobian() if fitted_here else None
        ),
    )


def verdict(p: float, meaning: str = "") -> str:
    """The outcome of a test of the residual, with the `meaning` of a failure."""
    if np.isnan(p):
        return p_text(p)
    if p >= SIGNIFICANCE:
        return f"passed ({p_text(p)})"
    return f"failed ({p_text(p)})" + (f": {meaning}" if meaning else "")


def _correlation(first: Floats, second: Floats, most: int) -> Floats:
    sizes = max(float(np.linalg.norm(first) * np.linalg.norm(second)), 1e-300)
    return lagged_products(first, second, most) / sizes


def _bartlett_bound(residual: Floats, u: Floats, count: int) -> float:
    """Two unrelated series correlate by more, the more alike their spectra are."""
    first, second = (fit_noise(values).spectrum(len(u)) for values in (residual, u))
    inflation = np.mean(first / first.mean() * second / second.mean())
    return float(BOUND_SCORE * np.sqrt(inflation / count))


def whiteness_p(residual: Floats, used: Bools, fitted: int) -> float:
    """The Ljung-Box test, for a residual with gaps from a model with `fitted` poles."""
    count, mask = int(used.sum()), used.astype(np.float64)
    most = min(LAGS, count // 4)
    pairs = lagged_products(mask, mask, most)[most + 1 :].round()
    squares = _correlation(residual, residual, most)[most + 1 :][pairs > 0] ** 2
    if len(squares) <= fitted or np.abs(residual).max() < NOISELESS:
        return np.nan
    statistic = count * (count + 2) * np.sum(squares / pairs[pairs > 0])
    return float(special.chdtrc(len(squares) - fitted, statistic))


def _independence_p(
    residual: Floats, used: Bools, inputs: Floats, jacobian: Floats | None
) -> float:
    """A score test of the lagged inputs as regressors beyond any `jacobian`, on whitened noise.

    Its variance is taken from each sample's own error, so that neither a noisier experiment nor
    the filter's transient at a gap counts as evidence.
    """
    fitted = np.empty((0, len(used))) if jacobian is None else jacobian
    table = np.vstack([fitted, inputs * used, residual])
    if used.sum() <= 2 * len(table) or np.abs(residual).max() < NOISELESS:
        return np.nan
    table = signal.oaconvolve(table, fit_noise(residual).whitener[None], axes=1)
    rows = table[:, : len(used)][:, used].T
    del table  # the largest arrays of a long experiment are made here
    known, new = np.hsplit(np.linalg.qr(rows[:, :-1])[0], [len(fitted)])
    scores = new * (rows[:, -1] - known @ (rows[:, -1] @ known))[:, None]
    statistic = scores.sum(axis=0) @ np.linalg.lstsq(scores, np.ones(len(scores)))[0]
    return float(special.chdtrc(len(inputs), statistic))
