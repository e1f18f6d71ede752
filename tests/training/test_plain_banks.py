"""What identification adds to a bank: separate orders, controls, intervals and folds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import tfbank
from tfbank import TfbankError, TfbankWarning
from tfbank.bank.fitting import train_bank
from tfbank.identification.jackknife import Jackknife
from tfbank.identification.output_error import OutputError
from tfbank.identification.statistics import arx_regression, lagged_rows, pool, summarise
from tfbank.parallel import Workers
from tfbank.training import tuned_arx
from tfbank.training.groups import FLOOR, fitter_for
from tfbank.training.plain_bank import ClusteredGroups, train_as_published, train_plain
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import read_training_set

QUICK = FitSettings(clusters=2, order=3, swarm=tfbank.SwarmSettings(particles=20, iterations=40))


@pytest.fixture(scope="module")
def training(simulated_cohort):
    return read_training_set(simulated_cohort, invert=None, workers=Workers())


def fit(training, **changes):
    return train_bank(training, replace(QUICK, **changes), Workers(), uncertainty=False)


def test_separate_orders_and_intervals_survive_saving(training, stranger, tmp_path):
    bank = fit(training, order=(2, 5))
    bank.save(tmp_path / "bank.json")
    loaded = tfbank.load_bank(tmp_path / "bank.json")
    assert loaded.settings.order == (2, 5)
    assert {(len(f.poles), len(f.numerator)) for f in loaded.functions.values()} == {(2, 5)}
    low, high = loaded.gain_interval([1, 2, 4])
    gains = [abs(f.frequency_response([1, 2, 4])) for f in bank.functions.values()]
    assert np.all((low < gains) & (gains < high))
    np.testing.assert_array_equal(loaded.phase_interval(2), bank.phase_interval(2))
    adapted = loaded.adapt(stranger)
    with pytest.raises(TfbankError, match="no uncertainty"):
        adapted.gain_interval(1)


@pytest.mark.parametrize("method", ["arx", "gradient"])
def test_the_jackknife_matches_refits_without_each_subject(method):
    rng, parts, count = np.random.default_rng(0), [], 12
    for _ in range(count):
        u = rng.normal(size=2048)
        y = signal.lfilter(rng.normal([1, 0.5], 0.1), [1, rng.normal(-0.7, 0.03)], u)
        parts.append(summarise(u.reshape(8, -1), y.reshape(8, -1), lagged_rows(u, y, 2)))
    fitter = fitter_for(method, QUICK)
    whole, *refits = (
        fitter.fit(pool(parts, weights), (1, 2), rng)[0]
        for weights in [np.ones(count), *(1 - np.eye(count))]
    )
    terms = [np.append(f.numerator, f.denominator[1:]) for f in refits]
    jackknife = Jackknife(
        whole, parts, np.ones(count), np.arange(count), None if fitter.one_step else FLOOR
    )
    expected = np.std(terms, axis=0) * np.sqrt(count - 1)
    np.testing.assert_allclose(jackknife.with_covariance().standard_errors, expected, rtol=0.03)


def test_a_folds_numerators_are_those_of_the_other_subjects(training):
    trained = train_plain(training, QUICK, Workers())
    clustered = ClusteredGroups.of(training, QUICK, blend=True)
    groups, held_out = clustered.groups, [subjects for _, _, subjects in trained.folds]
    assert sorted(name for subjects in held_out for name in subjects) == groups.subjects
    kept = ~np.isin(groups.subjects, list(held_out[0]))[groups.owners]
    data, function = groups.pooled(clustered.emphasis * kept)[0], trained.folds[0][0].functions[0]
    cost = OutputError([data], 3, QUICK.max_radius, FLOOR)
    solved = replace(function, numerator=cost.numerators(function.denominator)[0])
    hertz = [1, 2, 4]
    np.testing.assert_allclose(
        function.frequency_response(hertz), solved.frequency_response(hertz), rtol=0.005
    )
    assert train_plain(training[:1], QUICK, Workers()).folds == ()


def test_the_papers_method_has_hard_clusters(training):
    settings = replace(QUICK, method="paper", max_radius=0.99)
    trained = train_as_published(training, settings, Workers())
    pulse = training.records[0].paired().pulse
    (nearest,) = set(trained.clusters.memberships(pulse.profiles).argmax(axis=1))
    alone = replace(trained.model, functions=(trained.model.functions[nearest],) * 2, blend=True)
    np.testing.assert_allclose(
        trained.model.respond(pulse, trained.clusters), alone.respond(pulse, trained.clusters)
    )


def test_the_random_search_has_the_swarms_whole_budget(training):
    random, swarm = (fit(training, method=m).provenance.searches[0] for m in ("random", "pso"))
    assert random.evaluations == 20 * 40
    assert swarm.loss < random.loss < 1.5 * swarm.loss


def test_tuning_helps_arx_on_a_stranger(training, stranger, monkeypatch):
    monkeypatch.setattr(tuned_arx, "ORDERS", (3, 12))
    tuned, plain = fit(training, method="tuned_arx"), fit(training, method="arx")
    fits = [
        tfbank.score(bank.estimate(stranger).pressure, stranger.pressure, stranger.fs).fit
        for bank in (tuned, plain)
    ]
    assert fits[0] > fits[1]
    assert "Cross-validation chose order" in tuned.provenance.notes[0]


def test_a_prefilter_on_spectra_is_that_filter_on_the_samples():
    u, noise = np.random.default_rng(0).normal(size=(2, 100 * 512))
    y = signal.lfilter([1, 0.5], [1, -0.9], u) + 3 * noise
    data = summarise(u.reshape(100, -1), y.reshape(100, -1), lagged_rows(u, y, 2))
    low_u, low_y = signal.lfilter(*signal.butter(2, 4, fs=125), [u, y])
    ours, theirs = (
        np.linalg.lstsq(*arx_regression(rows, 1))[0]
        for rows in (tuned_arx._prefiltered(data, 4.0).lag_factor, lagged_rows(low_u, low_y, 2))
    )
    np.testing.assert_allclose(ours, theirs, rtol=0.02)


@pytest.mark.filterwarnings("ignore:.* at the edge")
def test_a_banks_order_is_chosen_by_each_criterion(training):
    def selection(**changes):
        bank = fit(training, order="auto", orders=(1, (2, 3)), clusters=1, **changes)
        return bank.provenance.order_selection

    held_out = selection(criterion="held_out")
    assert held_out.best == (2, 3)
    assert 50 < held_out.held_out_fits[0] < held_out.held_out_fits[1] < 100
    spreads = selection(criterion="spread").spreads
    assert spreads[0] < spreads[1]
    correlated = selection(correlated_residuals=True)
    assert correlated.effective_samples < correlated.samples / 50


def test_a_limit_that_holds_a_banks_poles_is_warned_of(training):
    with pytest.warns(TfbankWarning, match="held at max_radius, 0.3"):
        assert "max_radius" in fit(training, max_radius=0.3).provenance.notes[0]


def test_many_parts_pool_as_few_do(training):
    parts, weights = list(training.records[0].groups[:2]), np.array([1.0, 3.0])
    few, many = pool(parts, weights), pool(parts * 250, np.tile(weights, 250))
    np.testing.assert_allclose(many.cross_power, few.cross_power)
    np.testing.assert_allclose(*(data.lag_factor.T @ data.lag_factor for data in (few, many)))
