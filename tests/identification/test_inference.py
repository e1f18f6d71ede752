"""Uncertainty, delays, orders and residual tests, against known systems and other libraries."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.ardl import ARDL

import tfbank
from tfbank import TfbankError, TfbankWarning
from tfbank.identification.orders import OrderSelection

B, A = [1.0, 0.5], [1.0, -1.5, 0.7]
HERTZ = np.array([0.01, 0.06, 0.15, 0.4])


def experiment(seed=0, *, delay=0, colour=(1, -0.9), size=0.3, samples=1500):
    u, noise = np.random.default_rng(seed).normal(size=(2, samples))
    y = signal.lfilter(np.pad(B, (delay, 0)), A, u) + signal.lfilter([size], colour, noise)
    return u, y


def test_arx_standard_errors_match_statsmodels():
    u, y = experiment(colour=A)
    theirs = ARDL(y, 2, u[:, None], 1, trend="c").fit().bse
    ours = tfbank.identify(u, y, method="arx", order=2).standard_errors
    np.testing.assert_allclose(ours, theirs[[3, 4, 1, 2]], rtol=0.005)


def test_arx_says_that_its_intervals_leave_out_a_bias():
    found = tfbank.identify(*experiment(colour=[1]), method="arx", order=2)
    with pytest.warns(TfbankWarning, match="ARX is biased"):
        found.gain_interval(0.1)


def test_intervals_match_the_scatter_under_coloured_noise_of_two_sizes():
    responses, gains, phases = [], [], []
    for seed in range(60):
        loud, quiet = experiment(seed, samples=300, size=0.9), experiment(100 + seed, samples=700)
        found = tfbank.identify(*zip(loud, quiet, strict=True), order=2, method="gradient")
        responses.append(found.function.frequency_response(HERTZ))
        gains.append(np.ptp(found.gain_interval(HERTZ, level=0.6827), axis=0) / 2)
        phases.append(np.ptp(found.phase_interval(HERTZ, level=0.6827), axis=0) / 2)
    np.testing.assert_allclose(np.mean(gains, 0), np.std(np.abs(responses), 0), rtol=0.25)
    np.testing.assert_allclose(np.mean(phases, 0), np.std(np.angle(responses), 0), rtol=0.25)


def test_intervals_refuse_what_they_cannot_give():
    found = tfbank.identify(*experiment(), order=2, fs=10)
    with pytest.raises(TfbankError, match="between 0 and 1"):
        found.gain_interval(1, level=95)
    with pytest.raises(TfbankError, match="from 0 to 5"):
        found.phase_interval([1, 6])
    with pytest.raises(TfbankError, match="no uncertainty"):
        replace(found.function, covariance_root=None).gain_interval(1)


@pytest.mark.parametrize("method", ["pso", "arx", "gradient", "paper", "random"])
@pytest.mark.parametrize(("b", "a"), [([2.0], A), ([1.0, 2, 3], [1, -0.5]), ([1.0, -2, 3], [1])])
def test_every_method_takes_separate_orders(method, b, a):
    u = np.random.default_rng(0).normal(size=600)
    swarm, order = tfbank.SwarmSettings(iterations=60), (len(a) - 1, len(b))
    found = tfbank.identify(u, signal.lfilter(b, a, u), order=order, method=method, swarm=swarm)
    assert found.order == order
    np.testing.assert_allclose(found.to_frame()["value"], [*b, *a[1:]], atol=1e-5)


@pytest.mark.parametrize(("delay", "order"), [(0, 2), (1, 2), (17, 2), (17, 6), (300, 2)])
def test_the_delay_is_found(delay, order):
    found = tfbank.identify(*experiment(delay=delay, size=0.1), order=order, delay="auto")
    assert found.delay == delay
    assert np.flatnonzero(found.function.numerator)[0] == delay


def test_the_delay_of_a_step_is_found_and_a_limit_is_warned_of():
    u = 1.0 * (np.arange(400) > 50)
    y = signal.lfilter(np.pad(B, (9, 0)), A, u) + np.random.default_rng(0).normal(0, 0.02, 400)
    assert tfbank.identify(u, y, order=2, delay="auto").delay == 9
    with pytest.warns(TfbankWarning) as said:
        tfbank.identify(u, y, order=2, delay="auto", max_delay=5)
    assert "Raise max_delay" in str(said[0].message)


def test_allowing_for_correlated_residuals_keeps_mdl_from_the_edge():
    u, y = experiment(size=0.5, samples=4000)
    options = {"order": "auto", "orders": range(1, 6), "criterion": "mdl", "method": "arx"}
    with pytest.warns(TfbankWarning, match="MDL chose order 5.*correlated_residuals"):
        tfbank.identify(u, y, **options)
    options["method"] = "pso"
    selection = tfbank.identify(u, y, **options, correlated_residuals=True).order_selection
    assert selection.best == 2
    assert selection.effective_samples == pytest.approx(4000 * 0.19 / 1.81, rel=0.3)  # AR(1), 0.9


@pytest.mark.parametrize("criterion", ["fpe", "held_out", "spread"])
def test_other_criteria_find_the_true_order(criterion):
    swarm, data = tfbank.SwarmSettings(particles=20, iterations=80), experiment(colour=[1])
    found = tfbank.identify(*data, order="auto", orders=[1, 2, 4], criterion=criterion, swarm=swarm)
    assert found.order == (2, 2)


def test_orders_may_be_pairs():
    orders = [(na, nb) for na in (1, 2, 3) for nb in (1, 2, 3)]
    options = {"order": "auto", "orders": orders, "criterion": "mdl", "method": "arx"}
    u = np.random.default_rng(0).normal(size=1000)
    y = signal.lfilter([1], A, u + np.random.default_rng(1).normal(0, 0.1, 1000))
    assert tfbank.identify(u, y, **options).order_selection.best == (2, 1)


def test_the_spread_rule_takes_the_last_order_before_the_rise():
    table = {"orders": (1, 2, 3, 4), "losses": (4, 3, 2, 1), "parameters": (2, 4, 6, 8)}
    rule = OrderSelection(**table, samples=99, criterion="spread", spreads=(2e-3, 1e-3, 2e-3, 0.1))
    assert rule.best == 3
    assert replace(rule, spreads=(0, 0, 0, 0)).at_edge


def test_residual_tests_tell_a_wrong_model_from_coloured_noise():
    right, wrong = (tfbank.identify(*experiment(), order=n).validate() for n in (2, (2, 1)))
    assert right.whiteness_p < 1e-6 < 0.01 < right.independence_p
    assert wrong.independence_p < 1e-6
    assert np.mean(abs(right.cross_correlation) > right.cross_correlation_bound) < 0.1
    assert abs(wrong.cross_correlation).max() > wrong.cross_correlation_bound


def test_the_whiteness_test_matches_statsmodels():
    seen = tfbank.identify(*experiment(colour=A), order=2, method="arx").validate()
    theirs = acorr_ljungbox((seen.measured - seen.predicted)[2:], lags=[25], model_df=2)
    assert seen.whiteness_p == pytest.approx(theirs["lb_pvalue"].iloc[0])


def test_validation_on_new_data_keeps_simulation_and_prediction_apart():
    function = (found := tfbank.identify(*experiment(delay=3), order=2, delay=3, fs=50)).function
    u, y = experiment(1, delay=3)
    seen = found.validate([u, 5 + u], [y, y - 40])
    frame = seen.to_frame().query("experiment == 2")[200:]
    assert frame["time_s"].iloc[0] == 4
    assert np.ptp(frame["simulated"] - function.simulate(u)[200:]) < 1e-9
    assert np.ptp(frame["predicted"] - function.predict(u, y)[200:]) < 1e-9
    assert seen.fit == pytest.approx(found.fit, abs=3)
    assert seen.prediction_fit > seen.fit


def test_the_spectral_response_matches_scipy_and_the_system():
    u, y = experiment(samples=4096)
    spectra = tfbank.identify(u, 1e3 * y, order=2, fs=20).spectral_response(window=128)
    options = {"fs": 20, "nperseg": 128, "noverlap": 96, "detrend": False}
    hertz, coherence = signal.coherence(u - u.mean(), y - y.mean(), **options)
    np.testing.assert_allclose(spectra.frequencies_hz, hertz[1:])
    np.testing.assert_allclose(spectra.coherence, coherence[1:], atol=1e-9)
    late = tfbank.identify(*experiment(delay=40, size=0.01), order=2, delay=40).spectral_response()
    truth = signal.freqz(np.pad(B, (40, 0)), A, late.frequencies_hz, fs=1)[1]
    np.testing.assert_allclose(late.response, truth, rtol=0.1)


def test_responses_and_the_export_to_python_control_agree():
    control = pytest.importorskip("control")
    function = tfbank.TransferFunction(numerator=[0, 0, 0, 1e-15, 5e-16], denominator=A, fs=4)
    system, times = function.to_control(), np.arange(30) / 4
    assert system.dt == 0.25
    np.testing.assert_allclose(system(np.exp(0.5j * np.pi)), function.frequency_response(1))
    unit = replace(function, numerator=1e15 * function.numerator)
    steps = control.step_response(unit.to_control(), times).outputs
    np.testing.assert_allclose(unit.step_response(30), steps, atol=1e-9)
    np.testing.assert_allclose(unit.impulse_response(30), np.diff(steps, prepend=0), atol=1e-9)


def test_the_dlti_keeps_a_tiny_numerator_and_warns_of_scipy():
    function = tfbank.TransferFunction(numerator=[1e-15, 5e-16], denominator=A, fs=1)
    with pytest.warns(TfbankWarning, match="SciPy drops"):
        assert function.to_dlti().num.tolist() == [1e-15, 5e-16, 0]
