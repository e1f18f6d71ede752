import json
import os
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

import tfbank
from tfbank import TfbankError, TfbankWarning
from tfbank.bank.storage import encode
from tfbank.parallel import Workers
from tfbank.signals.pairing import pair
from tfbank.training import excerpts, plain_bank, training_set


def fit_of(bank, recording):
    estimate = bank.estimate(recording.ppg, recording.fs)
    return tfbank.score(estimate.pressure, recording.pressure, recording.fs).fit


def with_pressure(recording, pressure):
    return tfbank.Recording(ppg=recording.ppg, pressure=pressure, fs=recording.fs)


def test_banks_beat_the_unchanged_ppg_on_unseen_subjects(banks):
    unseen = tfbank.simulate_cohort(6, seed=2, duration_s=60)
    unchanged = np.mean([tfbank.score(r.ppg, r.pressure, r.fs).fit for r in unseen])
    fits = {name: np.mean([fit_of(bank, r) for r in unseen]) for name, bank in banks.items()}
    assert fits["pso"] > unchanged + 5
    assert fits["scheduled"] > unchanged + 5
    assert fits["pso"] == pytest.approx(fits["gradient"], abs=1)


@pytest.mark.slow
def test_a_bank_recovers_a_known_filter_between_the_channels(simulated_cohort):
    b, a = [1, -0.8], np.poly([0.7 + 0.15j, 0.7 - 0.15j]).real
    cohort = [with_pressure(r, 80 + 12 * signal.lfilter(b, a, r.ppg - 2)) for r in simulated_cohort]
    (function,) = tfbank.fit_bank(cohort, clusters=1).functions.values()
    hertz = np.linspace(1, 5, 20)
    ratio = abs(function.frequency_response(hertz) / signal.freqz(b, a, hertz, fs=125)[1])
    assert np.ptp(ratio) / ratio.mean() < 0.08  # the gain is free, since outputs are normalised


def test_every_function_is_stable_and_of_the_order_asked_for(banks):
    for method, bank in banks.items():
        assert len(bank.functions) == (24 if method == "scheduled" else 3)
        assert bank.centres.shape == (3, 32)
        for function in bank.functions.values():
            assert function.stable
            assert len(function.numerator) == len(function.poles) == 6


@pytest.mark.slow
def test_swarm_settings_are_obeyed_and_the_history_kept(simulated_cohort):
    swarm = tfbank.SwarmSettings(particles=10, iterations=25, patience=None)
    with pytest.warns(TfbankWarning, match="max_radius"):
        bank = tfbank.fit_bank(simulated_cohort, swarm=swarm, max_radius=0.8, clusters=2)
    assert [(len(s.history), s.evaluations) for s in bank.provenance.searches] == [(25, 250)] * 2
    assert max(abs(f.poles).max() for f in bank.functions.values()) < 0.801


def test_the_seed_matters_and_the_workers_do_not(simulated_cohort, bank):
    method = bank.settings.method
    assert encode(tfbank.fit_bank(simulated_cohort, method=method, jobs=2)) == encode(bank)
    other = tfbank.fit_bank(iter(simulated_cohort), method=method, seed=1)
    assert encode(other.provenance.searches) != encode(bank.provenance.searches)


def test_a_dask_cluster_that_loses_a_worker_gives_the_serial_bank(
    simulated_cohort, banks, dask_cluster, tmp_path
):
    lost, host = tmp_path / "lost", os.getpid()

    class Fatal(tfbank.Recording):
        @property
        def duration_s(self):
            if os.getpid() != host and not lost.exists():
                lost.touch()
                os._exit(1)
            return len(self.ppg) / self.fs

    *others, last = simulated_cohort
    cohort = [*others, Fatal(**vars(last))]
    bank = tfbank.fit_bank(cohort, method="scheduled", scheduler=dask_cluster.scheduler_address)
    assert lost.exists()
    assert encode(bank) == encode(banks["scheduled"])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["arx", "scheduled"])
def test_auto_order_takes_aics_choice_and_warns_at_the_edge(simulated_cohort, method):
    with pytest.warns(TfbankWarning, match="edge of the range 2 to 3"):
        bank = tfbank.fit_bank(simulated_cohort, method=method, order="auto", orders=[2, 3])
    assert {len(f.poles) for f in bank.functions.values()} == {3}
    assert "MDL" in str(bank)
    assert "edge" in bank.provenance.notes[0]


@pytest.mark.slow
def test_an_unstable_arx_function_is_reported(simulated_cohort, monkeypatch):
    fit = plain_bank.Fitter.fit

    def explosive(self, data, order, rng):
        function, search = fit(self, data, order, rng)
        return replace(function, denominator=np.poly([1.25, 0.5])), search

    monkeypatch.setattr(plain_bank.Fitter, "fit", explosive)
    with pytest.warns(TfbankWarning, match=r"unstable function \(pole radius 1.2500"):
        bank = tfbank.fit_bank(simulated_cohort, method="arx", clusters=1, order=2)
    np.testing.assert_allclose(sorted(bank.functions["cluster 1"].poles.real), [0.5, 0.8])
    assert "unstable" in str(bank)


def test_a_bad_record_is_skipped_and_kept_on_record(simulated_cohort, banks):
    bad = tfbank.Recording(ppg=np.ones(5000), pressure=np.ones(5000), fs=125, name="dead")
    with pytest.warns(TfbankWarning, match="Skipped dead: .* flat line"):
        bank = tfbank.fit_bank([bad, *simulated_cohort])
    assert [record.name for record in bank.provenance.training.rejected] == ["dead"]
    assert "Rejected dead" in str(bank)
    assert encode(bank.functions) == encode(banks["pso"].functions)


def test_a_pulse_that_is_never_regular_is_used_with_a_note():
    beat = signal.windows.gaussian(60, 9)
    ppg = np.concatenate([np.pad(beat, (0, pause)) for pause in [5, 60] * 30])
    ppg += np.random.default_rng(0).normal(0, 0.002, len(ppg))
    bigeminy = tfbank.Recording(ppg=ppg, pressure=70 + 50 * ppg**2, fs=125)
    with pytest.warns(TfbankWarning, match="irregular ones were used"):
        bank = tfbank.fit_bank(bigeminy, clusters=1, invert=False)
    assert bank.provenance.training.used[0].clean_s > 30


def test_memory_per_record_is_bounded():
    long = tfbank.simulate_recording(duration_s=900)
    (record,) = training_set.read_training_set([long], invert=None, workers=Workers()).records
    assert len(record.groups) == training_set.MOST_GROUPS
    assert len(record.beats) == training_set.SAMPLED_BEATS
    assert excerpts.quota([record] * 1000, 4000) == 4
    assert [e.augmented for e in excerpts.cut_excerpts(record, 2, 1, 0)] == [
        False,
        False,
        True,
        True,
    ]


@pytest.mark.slow
def test_numpy_integers_are_accepted_as_options(simulated_cohort):
    bank = tfbank.fit_bank(simulated_cohort, method="arx", clusters=np.int64(2), seed=np.int32(4))
    assert json.loads(json.dumps(encode(bank.settings)))["clusters"] == len(bank.functions) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"recordings": []}, "No recordings"),
        ({"recordings": [np.ones(9)]}, "is a ndarray"),
        ({"recordings": tfbank.Recording(ppg=np.ones(999), fs=125)}, "no pressure channel"),
        ({"method": "ARX"}, "Choose one of: pso, arx, gradient, scheduled"),
        ({"clusters": 0}, "from 1 to 12"),
        ({"order": 2.5}, "whole number"),
        ({"order": "auto", "orders": [3]}, "at least two"),
        ({"orders": [2, 3]}, 'needs order="auto"'),
        ({"seed": -1}, "from 0"),
        ({"fuzziness": 1}, "from 1.1"),
    ],
)
def test_bad_options_are_explained(simulated_cohort, options, message):
    with pytest.raises(TfbankError, match=message):
        tfbank.fit_bank(**{"recordings": simulated_cohort} | options)


def test_adapting_to_30_s_helps_on_the_rest_and_leaves_the_original_alone(bank):
    person = tfbank.simulate_recording(seed=11, artefacts=False)
    slow_monitor = signal.lfilter([0.12], [1, -0.88], person.ppg - person.ppg[0])
    person = tfbank.Recording(ppg=slow_monitor, pressure=person.pressure, fs=125)
    before, rest = encode(bank), person.between(30)
    adapted = bank.adapt(person.between(0, 30))
    assert 100 - fit_of(adapted, rest) < 0.8 * (100 - fit_of(bank, rest))
    assert not adapted.estimate(rest.ppg, 125).unfamiliar.any()
    assert len(adapted.provenance.adaptations) == 1
    assert encode(bank) == before


def test_adapting_to_nothing_usable_is_refused(bank, stranger):
    with pytest.raises(TfbankError, match="missing or flat"):
        bank.adapt([with_pressure(stranger, stranger.pressure * 0)])


def test_a_dead_line_that_only_dithers_is_refused(bank, stranger):
    dither = 8 + 0.2 * (np.arange(len(stranger.ppg)) % 2)
    with pytest.raises(TfbankError, match="pressure_artefact"):
        bank.adapt([with_pressure(stranger, dither)])


@pytest.mark.slow
def test_a_scheduled_fit_pairs_each_record_once(simulated_cohort, monkeypatch):
    paired = []

    def counted(recording, **options):
        paired.append(recording.name)
        return pair(recording, **options)

    monkeypatch.setattr("tfbank.training.training_set.pair", counted)
    tfbank.fit_bank(simulated_cohort[:3], method="scheduled")
    assert paired == [recording.name for recording in simulated_cohort[:3]]
