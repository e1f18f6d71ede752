from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import tfbank
from tfbank.models import scheduled
from tfbank.models.features import filter_inputs
from tfbank.parallel import Workers
from tfbank.signals.phase import POSITIONS
from tfbank.signals.pulse import RUN_IN, analyse
from tfbank.training import augmentation, excerpts, network
from tfbank.training.scheduled_bank import train_scheduled
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import read_training_set

DENOMINATOR = np.poly([0.9, 0.8 + 0.1j, 0.8 - 0.1j]).real


@pytest.fixture(scope="module")
def person():
    return tfbank.simulate_recording(seed=3, duration_s=32, artefacts=False)


@pytest.fixture(scope="module")
def batch(person):
    (record,) = read_training_set([person], invert=None, workers=Workers()).records
    basis = network.whitening_basis(DENOMINATOR)
    cut = excerpts.cut_excerpts(record, 1, 1, 0)
    return network.as_batch(
        [network.as_example(e, e.beats[:, -9:], DENOMINATOR, 4, basis) for e in cut]
    )


def steady_pulse(seconds=40):
    phase = 2 * np.pi * np.arange(125 * seconds) / 100
    return np.sin(phase) + 0.4 * np.sin(2 * phase)


def test_terms_that_never_change_are_an_ordinary_filter(person):
    pulse = analyse(person.ppg, 125, inverted=False)
    u, numerator = pulse.model_input(each_beat=True), [1.0, -0.5, 0.2]
    terms = np.tile([*numerator, 7.0], (len(pulse.beats) + 2, len(POSITIONS), 1))
    expected = signal.lfilter(numerator, DENOMINATOR, u)[RUN_IN + 4 :][: len(pulse)] + 7
    np.testing.assert_allclose(scheduled.response(pulse, terms, [u], DENOMINATOR, 4), expected)


def test_training_runs_the_model_that_estimation_runs(person, batch):
    pulse = analyse(person.ppg, 125, inverted=False)
    shape = (len(batch[1]), len(POSITIONS), 7)
    terms = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    own = terms[: len(pulse.beats) + 2] @ network.whitening_basis(DENOMINATOR)
    estimated = scheduled.response(pulse, own, filter_inputs(pulse), DENOMINATOR, 4)
    trained = network.outputs(terms.reshape(-1, 7), batch[0])[0]
    np.testing.assert_allclose(trained, estimated[:: excerpts.STRIDE], atol=0.05)


def test_the_loss_is_the_scores_and_that_of_the_slopes(person, batch, monkeypatch):
    terms = np.zeros((8 * len(batch[1]), 7), np.float32)
    terms[:, :3] = np.linalg.lstsq(batch[0].signals[0, :, :3], batch[0].pressures[0, 16:-16:4])[0]
    basis = network.whitening_basis(DENOMINATOR)
    pulse = analyse(person.ppg, 125, inverted=False)
    own = np.tile(terms[0] @ basis, (len(pulse.beats) + 2, 8, 1))
    estimate = scheduled.response(pulse, own, filter_inputs(pulse), DENOMINATOR, 4)
    both, _ = network.loss_and_gradient(terms, batch[0], np.array([1.0, 0.0]))
    weight = network.SLOPE_WEIGHT
    monkeypatch.setattr(network, "SLOPE_WEIGHT", 0)
    value, _ = network.loss_and_gradient(terms, batch[0], np.array([1.0, 0.0]))
    scored = tfbank.score(estimate, person.pressure, 125)
    assert 100 * (1 - value) == pytest.approx(scored.fit, abs=2)
    measured = np.roll(person.pressure, round(scored.delay_s * 125))
    r = np.corrcoef([(wave[4:] - wave[:-4])[250:-250] for wave in (estimate, measured)])[0, 1]
    assert (both - value) / weight == pytest.approx(np.sqrt(2 * (1 - r)), abs=0.04)


def test_every_layers_gradient_matches_finite_differences(batch):
    rng = np.random.default_rng(1)
    layers = [rng.normal(0, 0.2, shape).astype(np.float32) for shape in [(10, 6), (7, 4), (7, 56)]]
    layers[2][-1, ::7] += 1
    _, gradients = network.backpropagate(layers, *batch)
    for number, gradient in enumerate(gradients):
        size = np.linalg.norm(gradient)
        ends = []
        for step in (2e-3, -2e-3):
            moved = [*layers]
            moved[number] = layers[number] + step * gradient / size
            ends.append(network.backpropagate(moved, *batch)[0])
        assert (ends[0] - ends[1]) / 4e-3 == pytest.approx(size, rel=0.05)


def test_the_second_input_is_what_motion_took_away():
    clean = steady_pulse()
    assert np.abs(filter_inputs(analyse(clean, 125, inverted=False))[1][1500:-1500]).max() < 0.01
    moved = clean.copy()
    moved[2510:2590] += 1.5 * signal.windows.hann(80)
    wave, difference = filter_inputs(analyse(moved, 125, inverted=False))
    truth = filter_inputs(analyse(clean, 125, inverted=False))[0]
    spoilt = slice(RUN_IN + 2510, RUN_IN + 2590)
    assert np.std((wave + difference - truth)[spoilt]) < 0.5 * np.std((wave - truth)[spoilt])


def test_no_pulse_is_invented_in_a_pause(banks):
    ppg = steady_pulse(60) + np.random.default_rng(0).normal(0, 0.002, 7500)
    ppg[3000:3700] = np.random.default_rng(1).normal(0, 0.002, 700)
    estimate = banks["scheduled"].estimate(ppg, 125)
    assert estimate.unusable[3100:3600].all()
    assert np.ptp(signal.detrend(estimate.pressure[3150:3550])) < 0.25


def test_another_person_keeps_the_relation_between_the_channels():
    ppg = steady_pulse()
    pressure = signal.lfilter([1, -0.7], [1, -0.2], ppg)
    for seed in range(5):
        new_ppg, new_pressure = augmentation.as_another_person(
            ppg, pressure, np.random.default_rng(seed)
        )
        assert np.std(new_ppg - ppg) > 0.01
        residual = signal.lfilter([1, -0.7], [1, -0.2], new_ppg) - new_pressure
        assert np.ptp(residual[500:-500]) < 1e-3


@pytest.mark.slow
def test_each_fold_lacks_its_subjects_and_their_mean_is_the_bank(simulated_cohort, person):
    training = read_training_set(simulated_cohort, invert=None, workers=Workers())
    trained = train_scheduled(training, FitSettings(method="scheduled"), Workers())
    unseen = sorted(subject for _, _, subjects in trained.folds for subject in subjects)
    assert unseen == sorted(record.subject for record in training.records)
    pulse = analyse(person.ppg, 125, inverted=False)
    waves = [model.respond(pulse, clusters) for model, clusters, _ in trained.folds]
    whole = trained.model.respond(pulse, trained.clusters)
    np.testing.assert_allclose(np.mean(waves, axis=0), whole, atol=1e-9)
    with pytest.raises(tfbank.TfbankError, match="basis"):
        replace(trained.model, basis=np.eye(3))


def test_ten_seconds_are_enough_to_fit_and_adapt(person):
    bank = tfbank.fit_bank(person.between(0, 10), method="scheduled", clusters=1)
    rest = person.between(10)
    for fitted in (bank, bank.adapt(person.between(0, 10))):
        fit = tfbank.score(fitted.estimate(rest).pressure, rest.pressure, 125).fit
        assert fit > tfbank.score(rest.ppg, rest.pressure, 125).fit


def test_every_finite_half_is_widened_as_numpy_would():
    halves = np.arange(1 << 16, dtype=np.uint16).view(np.float16)
    halves = halves[np.isfinite(halves)]
    assert network.widened(halves).tobytes() == halves.astype(np.float32).tobytes()
