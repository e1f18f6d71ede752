"""Inputs that trail their outputs, periodic signals, step tests and drift."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import linalg, signal

import tfbank
from tfbank import TfbankError
from tfbank.errors import collect_warnings

B, A = [1.0, 0.5], [1.0, -1.5, 0.7]
U, NOISE = np.random.default_rng(0).normal(size=(2, 1500))
Y = signal.lfilter(B, A, U) + 0.1 * NOISE
TIME = np.linspace(0, 1, 1500)
SWITCHED = np.repeat(np.sign(U[:75]), 20)


def identified(*arguments, **options):
    with collect_warnings() as notes:
        return tfbank.identify(*arguments, **options), " ".join(notes)


def lagging(u, samples=30.0, delay=1):
    """A first-order lag of gain 2."""
    pole = np.exp(-1 / samples)
    return signal.lfilter(np.pad([2 * (1 - pole)], (delay, 0)), [1, -pole], u)


def gain(found):
    return found.function.frequency_response(0)[0].real


def step(before, size=10.0):
    return np.append(np.zeros(before), np.full(400 - before, size))


@pytest.mark.parametrize("method", ["pso", "arx"])
def test_a_negative_delay_gives_a_function_that_reads_ahead(method):
    u, y = U[:-7], signal.lfilter(B, A, U)[7:]
    found = tfbank.identify(u, y, order=2, delay=-7, method=method, fs=10)
    function, hertz = found.function, np.array([0.3, 2.0])
    assert (found.delay, function.lead, found.order) == (-7, 7, (2, 2))
    assert found.to_frame()["value"].tolist() == pytest.approx([*B, *A[1:]], abs=1e-4)
    true = signal.freqz(B, A, hertz, fs=10)[1] * np.exp(2j * np.pi * hertz * 0.7)
    assert function.frequency_response(hertz) == pytest.approx(true, abs=1e-3)
    assert function.to_dlti().freqresp(2 * np.pi * hertz / 10)[1] == pytest.approx(true, abs=1e-3)
    assert function.simulate(u)[:-7] == pytest.approx(y[:-7], abs=1e-2)
    assert function.predict(u, y)[2:-7] == pytest.approx(y[2:-7], abs=1e-2)
    assert found.validate().fit > 99.9
    spectra = found.spectral_response()
    ratio = spectra.response / function.frequency_response(spectra.frequencies_hz)
    assert np.median(np.abs(ratio - 1)) < 0.05
    drawn = tfbank.plots.plot_response(found, ax=Figure().subplots()).lines[-1]
    assert drawn.get_xydata()[0] == pytest.approx([-0.7, 1], abs=1e-3)


def test_a_lead_turns_the_phase_interval_and_leaves_the_gains():
    ahead = tfbank.identify(U[:-7], Y[7:], order=2, delay=-7)
    plain = tfbank.identify(U[7:-7], Y[7:-7], order=2)
    for interval in ("gain_interval", "phase_interval"):
        widths = [np.ptp(getattr(f, interval)([0.05, 0.3]), axis=0) for f in (ahead, plain)]
        assert widths[0] == pytest.approx(widths[1], rel=0.01)


@pytest.mark.parametrize("delay", [-1, -60])
def test_a_negative_delay_is_found_and_its_lack_is_warned_of(delay):
    u, y = U[:delay], Y[-delay:]
    found, notes = identified(u, y, order=2, delay="auto")
    assert found.delay == delay
    assert f"input trails the output by {-delay} " in notes
    assert "input trails the output" in identified(u, y, order=2)[1]


def test_a_missing_dead_time_is_warned_of():
    assert "output trails the input" in identified(U[30:], Y[:-30], order=2)[1]
    y = lagging(step(1), delay=12) + 0.1 * NOISE[:400]
    assert "output trails the input by about 12 " in identified(step(1), y, order=1)[1]


def test_a_system_whose_output_leads_in_phase_is_not_said_to_trail():
    u = signal.lfilter(*signal.butter(2, 0.03), U)
    y = np.diff(u, prepend=0)
    assert "trails" not in identified(u, y + 0.01 * y.std() * NOISE, order=(1, 2))[1]


@pytest.mark.parametrize("delay_s", [0.3, 1.1])
def test_a_ppg_is_found_to_trail_its_pressure_even_by_over_a_beat(delay_s):
    person = tfbank.simulate_recording(seed=1, duration_s=40, delay_s=delay_s, artefacts=False)
    found, _ = identified(person.ppg, person.pressure, fs=125, delay="auto")
    assert found.delay / 125 == pytest.approx(-delay_s, abs=0.12)
    assert found.fit > 80
    assert "input trails the output" in identified(person.ppg, person.pressure, fs=125)[1]


def test_beats_that_repeat_exactly_get_the_nearest_delay_and_a_warning():
    def pulses(late):
        return np.exp(3 * np.cos(2 * np.pi * (np.arange(1500) - late) / 100))

    found, notes = identified(pulses(30), pulses(0) + 0.01 * NOISE, order=1, delay="auto")
    assert found.delay == pytest.approx(-30, abs=2)
    assert "match as well 100 sample(s)" in notes


def test_a_repeated_test_signal_keeps_a_delay_of_over_half_its_period():
    u = np.resize(np.sign(U[:63]), 1500)
    assert identified(u, lagging(u, 5, 41) + 0.05 * NOISE, order=1, delay="auto")[0].delay == 41


@pytest.mark.parametrize("before", [1, 3, 20, 150])
@pytest.mark.parametrize("options", [{"order": 1, "delay": 1}, {"order": 2}, {}], ids=str)
def test_a_step_test_from_rest_gives_its_gain(before, options):
    u = step(before, -4)
    found, _ = identified(50 + u, 20 + lagging(u) + 0.05 * NOISE[:400], **options)
    assert gain(found) == pytest.approx(2, rel=0.02)
    assert "began at rest" in repr(found)


def test_step_tests_carry_nothing_over_and_show_their_dead_time():
    inputs = [step(1), step(2, -3)]
    outputs = [n + lagging(u, delay=12) + 0.05 * NOISE[n::3][:400] for n, u in enumerate(inputs)]
    found = tfbank.identify(inputs, outputs, order=1, delay="auto")
    assert (found.delay, found.from_rest) == (12, 2)
    assert gain(found) == pytest.approx(2, rel=0.005)


def test_an_output_that_moves_before_the_step_is_not_taken_to_rest():
    y = lagging(step(40)) + 8 * np.exp(-np.arange(400) / 30) + 0.05 * NOISE[:400]
    found = tfbank.identify(step(40), y, order=1, delay=1)
    assert found.from_rest == 0
    assert gain(found) == pytest.approx(2, rel=0.01)


def test_a_step_that_cannot_give_its_gain_is_explained():
    y = lagging(step(1)) + 0.1 * NOISE[:400]
    assert "starts from rest" in identified(step(1), y, order=1, delay=1, method="arx")[1]
    with pytest.raises(TfbankError, match="before the step"):
        tfbank.identify(step(0), y, order=1)


@pytest.mark.parametrize("method", ["pso", "arx"])
@pytest.mark.parametrize(("drift", "degree"), [(4 * TIME, True), (300 * TIME, 1), (9 * TIME**3, 3)])
def test_drift_is_warned_of_and_can_be_removed(drift, degree, method):
    y = lagging(SWITCHED, 10) + drift + 0.01 * NOISE
    options = {"order": 1, "delay": 1, "method": method}
    assert "--detrend" in identified(SWITCHED, y, **options)[1]
    found = tfbank.identify(SWITCHED, y, detrend=degree, **options)
    assert gain(found) == pytest.approx(2, rel=0.005)
    assert found.validate().fit == pytest.approx(found.fit)
    assert found.fit > 98


def test_each_experiment_has_its_own_trend_as_in_least_squares():
    inputs, time = [U[:700], U[700:]], [TIME[:700], TIME[700:]]
    outputs = [
        3 * u + k * t**2 + n
        for u, t, k, n in zip(inputs, time, (5, -9), np.split(NOISE, [700]), strict=True)
    ]
    found = tfbank.identify(inputs, outputs, order=(0, 1), detrend=2)
    trends = linalg.block_diag(*(np.vander(t, 3) for t in time))
    expected = np.linalg.lstsq(np.column_stack([U, trends]), np.concatenate(outputs))[0][0]
    assert gain(found) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("u", "detrend", "message"), [(U, -1, "detrend is -1"), (TIME, 1, "Nothing is left")]
)
def test_a_trend_that_cannot_be_removed_is_explained(u, detrend, message):
    with pytest.raises(TfbankError, match=message):
        tfbank.identify(u, Y, detrend=detrend)


def test_a_failed_test_of_the_residual_reads_as_one():
    coloured = Y + signal.lfilter([0.3], [1, -0.8], NOISE)
    assert "failed (p < 0.001): the residual is coloured" in repr(
        tfbank.identify(U, coloured, order=2).validate()
    )
    assert "failed" not in repr(tfbank.identify(U, Y, order=2).validate())
