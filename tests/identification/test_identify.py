import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal
from statsmodels.tsa.ardl import ARDL

import tfbank
from tfbank import TfbankError, TfbankWarning
from tfbank.identification.output_error import OutputError
from tfbank.identification.statistics import free_run_error, lagged_rows, summarise
from tfbank.identification.transfer_function import pole_radius, stabilised

POLES = np.array([0.92, 0.88, 0.85]) * np.exp(1j * np.array([0.25, 0.8, 1.6]))
A = np.poly(np.concatenate([POLES, POLES.conj()])).real
B = np.array([0.5, -0.2, 0.3, 0.1, -0.25, 0.15])


def experiment(seed=0, samples=12_000, noise=0.3):
    """A known 6th-order system, with white noise on its output."""
    rng = np.random.default_rng(seed)
    u = rng.normal(size=samples)
    y = signal.lfilter(B, A, u - u.mean())
    return u, y + noise * y.std() * rng.normal(size=samples)


def response_error(function):
    hertz = np.linspace(0, 0.5, 300)
    truth = signal.freqz(B, A, hertz, fs=1)[1]
    return np.linalg.norm(function.frequency_response(hertz) - truth) / np.linalg.norm(truth)


def arx_process(seed=0, samples=6000):
    rng = np.random.default_rng(seed)
    u, a = rng.normal(size=samples), np.poly([0.8, 0.5 + 0.5j, 0.5 - 0.5j]).real
    y = signal.lfilter([1, 0.5, -0.4], a, u) + signal.lfilter([0.3], a, rng.normal(size=samples))
    return u - u.mean(), y - y.mean()


@pytest.mark.parametrize("seed", range(3))
def test_the_swarm_alone_recovers_a_known_system_under_output_noise(seed):
    found = tfbank.identify(*experiment(seed), seed=seed, refine=False)
    assert response_error(found.function) < 0.03
    assert np.all(np.diff(found.search.history) <= 0)
    assert found.search.history[-1] < 0.9 * found.search.history[0]


def test_arx_is_biased_by_that_noise_and_the_gradient_control_is_not():
    errors = {
        m: response_error(tfbank.identify(*experiment(), method=m).function)
        for m in ("arx", "gradient")
    }
    assert errors["gradient"] < 0.03 < 0.1 < errors["arx"]


def test_without_noise_the_coefficients_are_recovered():
    found = tfbank.identify(*experiment(noise=0))
    np.testing.assert_allclose(found.function.denominator, A, atol=1e-3)
    np.testing.assert_allclose(found.function.numerator, B, atol=1e-3)
    assert found.fit > 99.9


def test_arx_matches_statsmodels():
    u, y = arx_process()
    ours = tfbank.identify(u, y, method="arx", order=4)
    theirs = ARDL(y, 4, u[:, None], 3, trend="c", hold_back=4).fit()
    np.testing.assert_allclose(-ours.function.denominator[1:], theirs.params[1:5], atol=1e-9)
    np.testing.assert_allclose(ours.function.numerator, theirs.params[5:], atol=1e-9)


@pytest.mark.filterwarnings("ignore:AIC chose")
def test_the_criteria_find_a_true_arx_order():
    found = [tfbank.identify(*arx_process(seed), method="arx", order="auto") for seed in range(20)]
    by_aic = np.array([len(result.function.poles) for result in found])
    # AIC overshoots about one time in five, however long the data; MDL does not.
    assert by_aic.min() == 3
    assert np.mean(by_aic == 3) >= 0.7
    assert {result.order_selection.mdl.argmin() + 1 for result in found} == {3}
    assert [result.order_selection.fpe.argmin() + 1 for result in found] == by_aic.tolist()


def test_the_criteria_match_statsmodels():
    u, y = arx_process()
    table = tfbank.identify(u, y, method="arx", order="auto", orders=range(1, 9)).order_selection
    theirs = [ARDL(y, n, u[:, None], n - 1, trend="c", hold_back=8).fit() for n in table.orders]
    for ours, name in ((table.aic, "aic"), (table.mdl, "bic")):
        expected = np.diff([getattr(fit, name) for fit in theirs]) / table.samples
        np.testing.assert_allclose(np.diff(ours), expected, atol=1e-8)


def test_an_order_at_the_edge_warns():
    with pytest.warns(TfbankWarning, match="edge of the range 1 to 2"):
        tfbank.identify(*arx_process(), method="arx", order="auto", orders=[1, 2])


def test_an_unstable_arx_result_is_reported():
    u = np.random.default_rng(0).normal(size=200)
    with pytest.warns(TfbankWarning, match="unstable"):
        found = tfbank.identify(u, signal.lfilter([1], [1, -1.03], u), method="arx", order=2)
    assert not found.function.stable
    assert np.isnan(found.fit)


def test_gaps_offsets_and_a_delay_are_handled():
    u, y = experiment(noise=0.05)
    y = np.concatenate([np.zeros(9), y[:-9]]) + 90
    u[4000:4100] = np.nan
    function = tfbank.identify(u, y, delay=9).function
    assert not function.numerator[:9].any()
    impulse = signal.unit_impulse(60)
    np.testing.assert_allclose(
        function.simulate(impulse)[9:], signal.lfilter(B, A, impulse)[:-9], atol=0.05
    )


@pytest.mark.parametrize("numerator", [B, [0, 0, 1], np.ones(9)])
def test_the_dlti_is_the_same_filter(numerator):
    function = tfbank.TransferFunction(numerator=numerator, denominator=A, fs=125)
    u = np.random.default_rng(0).normal(size=200)
    times, y = signal.dlsim(function.to_dlti(), u)[:2]
    np.testing.assert_allclose(y[:, 0], function.simulate(u), atol=1e-9)
    assert times[1] == pytest.approx(1 / 125)


@pytest.fixture(scope="module")
def narrowband():
    rng = np.random.default_rng(0)
    u = signal.lfilter(*signal.butter(2, 0.1), rng.normal(size=40 * 1024))
    y = signal.lfilter(B, A, u)
    return u, y, summarise(u.reshape(40, -1), y.reshape(40, -1), lagged_rows(u, y, 6))


def test_the_spectral_cost_is_the_error_of_a_simulation(narrowband):
    u, y, statistics = narrowband
    wrong = np.poly([0.9, 0.5])
    simulated = np.mean((signal.lfilter(B / 10, wrong, u) - y) ** 2)
    assert free_run_error(statistics, B / 10, wrong) == pytest.approx(simulated, rel=0.06)


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(st.lists(st.floats(-0.9, 0.9), min_size=1, max_size=6))
def test_every_point_of_the_box_is_a_stable_filter(narrowband, position):
    cost = OutputError([narrowband[2]], len(position), 0.97, 1e-4)
    points = np.array([position])
    assert pole_radius(cost.denominators(points)[0]) < 0.9701
    assert 0 <= cost(points)[0] <= 1


def test_a_denominator_maps_into_the_box_and_back(narrowband):
    cost = OutputError([narrowband[2]], 6, 0.97, 1e-4)
    np.testing.assert_allclose(cost.denominators(cost.position(A)[None])[0], A, atol=1e-6)
    np.testing.assert_allclose(stabilised(np.poly([2, 0.99]), 0.9), np.poly([0.5, 0.9]))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.ones(5)}, "one length"),
        ({"u": np.ones(200)}, "constant"),
        ({"delay": 190}, "too short"),
        ({"method": "magic"}, "Choose one of: pso, arx, gradient"),
        ({"order": 0}, "from 1 to 12"),
        ({"max_radius": 1.0}, "below 1"),
        ({"swarm": 40}, "SwarmSettings"),
        ({"fs": 0}, "positive rate"),
    ],
)
def test_bad_input_is_explained(changes, message):
    u, y = experiment(samples=200)
    with pytest.raises(TfbankError, match=message):
        tfbank.identify(**{"u": u, "y": y, "method": "arx"} | changes)


@pytest.mark.parametrize("method", ["pso", "gradient"])
def test_a_step_response_gives_the_exact_pole(method):
    u = 1.0 * (np.arange(500) > 50)
    found = tfbank.identify(u, signal.lfilter([0.05], [1, -0.95], u), order=1, method=method)
    np.testing.assert_allclose(found.function.denominator, [1, -0.95], atol=1e-6)
    assert found.fit > 99.99


def test_a_pole_held_at_the_limit_is_warned_of():
    u = np.random.default_rng(0).normal(size=3000)
    with pytest.warns(TfbankWarning, match="max_radius"):
        tfbank.identify(u, signal.lfilter([1], [1, -0.99], u), order=1, max_radius=0.9)
