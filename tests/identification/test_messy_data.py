"""Gaps, levels, units, and data that no stable, well-determined model can follow."""

import numpy as np
import pytest
from scipy import signal

import tfbank
from tfbank import TfbankError, TfbankWarning

B, A = [1.0, 0.5], [1.0, -1.5, 0.7]
SAMPLES = 2000
TIME = np.arange(SAMPLES)
U, NOISE = np.random.default_rng(0).normal(size=(2, SAMPLES))
Y = signal.lfilter(B, A, U) + signal.lfilter([0.1], A, NOISE)  # ARX and free-run fits both hold
BOTH = pytest.mark.parametrize("method", ["pso", "arx"])


def assert_true_system(found, tolerance=0.03):
    np.testing.assert_allclose(found.function.numerator, B, atol=tolerance)
    np.testing.assert_allclose(found.function.denominator, A, atol=tolerance)


def with_holes(values, share):
    return np.where(np.random.default_rng(1).random(len(values)) < share, np.nan, values)


def notes_of(*arguments, **options):
    with pytest.warns(TfbankWarning):
        return " ".join(tfbank.identify(*arguments, **options).notes)


@BOTH
def test_each_experiment_has_its_own_offsets_and_state(method):
    inputs = [part + level for part, level in zip(np.split(U, [300, 900]), (0, 9, -4), strict=True)]
    outputs = [part + 50 * n for n, part in enumerate(np.split(Y, [300, 900]))]
    listed = tfbank.identify(inputs[::-1], outputs[::-1], order=2, method=method)
    assert_true_system(listed)
    u, y = (np.concatenate([np.append(p, np.nan) for p in s[::-1]]) for s in (inputs, outputs))
    assert tfbank.identify(u, y, order=2, method=method).fit == pytest.approx(listed.fit)


@BOTH
def test_the_level_may_change_across_a_gap_in_the_output_alone(method):
    y = np.where(TIME == 700, np.nan, Y + 80 * (TIME > 700))
    assert_true_system(tfbank.identify(U, y, order=2, method=method))


@pytest.mark.parametrize(
    ("u", "y"),
    [
        (np.split(U, 4), [part + 20 * n for n, part in enumerate(np.split(NOISE, 4))]),
        (with_holes(U, 0.1), NOISE),
        (U, NOISE + 30 * 0.98**TIME),
    ],
    ids=["levels", "short stretches", "a transient"],
)
def test_offsets_and_initial_states_earn_no_fit(u, y):
    with pytest.warns(TfbankWarning):
        found = tfbank.identify(u, y, order=2)
    assert found.fit < 3
    assert "explains almost none" in " ".join(found.notes)


@pytest.mark.parametrize(
    "y", [with_holes(Y, 0.08), with_holes(Y, 0.6), np.where(TIME % 2, Y, np.nan)]
)
def test_a_free_run_fit_uses_every_output_there_is(y):
    found = tfbank.identify(U, y, order=2)
    assert_true_system(found)
    assert found.samples_used == found.samples == np.isfinite(y).sum()


def test_arx_says_how_much_gaps_cost_it():
    y = with_holes(Y, 0.2)
    rows = np.sum(np.isfinite(y[2:] + y[1:-1] + y[:-2]))
    with pytest.warns(TfbankWarning, match=f"Only {rows:,} of the {np.isfinite(y).sum():,}"):
        assert_true_system(tfbank.identify(U, y, order=2, method="arx"))
    with pytest.raises(TfbankError, match="needs no unbroken output"):
        tfbank.identify(U, np.where(TIME % 2, Y, np.nan), order=2, method="arx")


def test_short_stretches_between_missing_inputs_are_used():
    with pytest.warns(TfbankWarning, match="because of gaps"):
        found = tfbank.identify(with_holes(U, 0.1), Y, order=2)
    assert_true_system(found)
    assert found.samples_used > 0.8 * SAMPLES


@BOTH
@pytest.mark.parametrize(("u_unit", "y_unit"), [(1e8, 1e-8), (1e-170, 1e-160), (1e100, 1e200)])
def test_units_change_only_the_gain(method, u_unit, y_unit):
    plain = tfbank.identify(U, Y, order=2, method=method)
    scaled, gain = tfbank.identify(u_unit * U, y_unit * Y, order=2, method=method), y_unit / u_unit
    np.testing.assert_allclose(scaled.function.denominator, plain.function.denominator, rtol=1e-5)
    np.testing.assert_allclose(
        scaled.gain_interval([0, 0.2]), gain * np.array(plain.gain_interval([0, 0.2])), rtol=1e-4
    )


def test_arx_is_exact_on_a_step_without_noise():
    u = 1.0 * (TIME[:200] > 20)
    assert_true_system(tfbank.identify(u, signal.lfilter(B, A, u), order=2, method="arx"), 1e-8)


@BOTH
@pytest.mark.parametrize(
    ("u", "order"),
    [
        (np.sin(0.2 * TIME), 2),
        (np.sin(0.2 * TIME) + np.sin(0.7 * TIME), 3),
        (np.sin(0.004 * TIME), 2),
        (TIME / 1000, 2),
    ],
    ids=["one sine", "two sines", "a slow sine", "a ramp"],
)
def test_an_input_that_cannot_determine_the_model_is_named(u, order, method):
    y = signal.lfilter(B, A, u) + 0.02 * NOISE
    assert "determine" in notes_of(u, y, order=order, method=method)


@pytest.mark.parametrize(
    "u",
    [np.sin(0.2 * TIME) + np.sin(0.7 * TIME), np.sign(np.sin(0.05 * TIME)), 1.0 * (TIME > 100)],
    ids=["two sines", "a square wave", "a step"],
)
def test_an_input_that_can_raises_no_alarm(u):
    assert_true_system(tfbank.identify(u, signal.lfilter(B, A, u) + 0.02 * NOISE, order=2), 0.05)


def in_a_loop(pole, gain):
    """The plant 1 / (z - pole), with noise on its output, under proportional feedback."""
    noise, closed = signal.lfilter([0.5], [1, -0.7], NOISE), [1, gain - pole]
    y = signal.lfilter([0, 1], closed, U) + signal.lfilter([1, -pole], closed, noise)
    return U - gain * y, y


@BOTH
def test_feedback_is_noticed(method):
    notes = notes_of(*in_a_loop(0.8, 0.5), order=1, delay=1, method=method)
    assert "feedback" in notes
    assert "unstable" not in notes


@pytest.mark.parametrize(
    "data", [in_a_loop(1.1, 0.6), (U[:400], signal.lfilter([0, 1], [1, -1.02], U[:400]))]
)
def test_an_unstable_plant_is_named_and_max_radius_is_not_blamed(data):
    notes = notes_of(*data, order=1, delay=1)
    assert "unstable plant" in notes
    assert "max_radius" not in notes


@pytest.mark.parametrize(
    ("y", "order", "cause"), [(np.cumsum(U), 1, "integrates"), (Y + TIME / 50, 3, "drifts")]
)
def test_the_cause_of_a_pole_at_the_limit_is_named(y, order, cause):
    assert cause in notes_of(U, y, order=order)


def test_harmless_spare_poles_raise_no_alarm():
    assert tfbank.identify(U, signal.lfilter(B, A, U) + 0.1 * NOISE).notes == ()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"u": [U, U]}, "one output for each input"),
        ({"u": [U, U], "y": [Y, Y[1:]]}, "in experiment 2"),
        ({"u": [U, ["a", "b"]], "y": [Y, Y]}, r"u\[1\] must hold real numbers"),
        ({"y": np.full(SAMPLES, np.nan)}, "0 samples have both"),
        ({"order": (2, 0)}, "nb is 0"),
        ({"order": (1, 2, 3)}, "a pair"),
        ({"delay": "guess"}, 'delay .unless "auto"'),
        ({"max_delay": 9}, 'needs delay="auto"'),
        ({"criterion": "mdl"}, 'need order="auto"'),
        ({"order": "auto", "criterion": "spread"}, "no spread"),
    ],
)
def test_bad_input_is_explained(changes, message):
    with pytest.raises(TfbankError, match=message):
        tfbank.identify(**{"u": U, "y": Y, "method": "arx"} | changes)
