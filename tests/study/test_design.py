"""Nothing that is held out may reach a bank, and nothing that is hard may vanish."""

import os
from functools import partial

import numpy as np
import pandas as pd
import pytest

import tfbank
from tfbank import Recording, TfbankError, TfbankWarning
from tfbank.bank.storage import encode
from tfbank.registry import DEFAULT_METHODS
from tfbank.study import closeup, running
from tfbank.study.result import evidence_of
from tfbank.training.records import as_records


def folds_of(study):
    return {record.subject: record.fold for record in evidence_of(study).results}


@pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")
@pytest.mark.parametrize("damage", ["another person's", "missing"])
def test_held_out_pressure_changes_neither_bank_nor_estimate(study, cohort, changed, damage):
    victim = cohort[0]
    other = tfbank.simulate_recording(seed=9, duration_s=40).pressure
    pressure = other if damage == "another person's" else np.full(len(other), np.nan)
    again = tfbank.compare(
        [changed(victim, pressure=pressure), *cohort[1:]],
        folds=2,
        swarm=evidence_of(study).diagnostics.settings.swarm,
        subwaves=False,
        swarm_runs=0,
    )
    assert folds_of(again) == folds_of(study)
    own = folds_of(study)[victim.subject]
    assert list(study.banks[own]) == ["pooled", "arx", "pso", "gradient", "scheduled"]
    for method, bank in study.banks[own].items():
        twin = again.banks[own][method]
        assert encode(twin) == encode(bank)
        estimates = (b.estimate(victim.ppg, victim.fs).pressure.tobytes() for b in (bank, twin))
        assert len(set(estimates)) == 1
        assert encode(again.banks[3 - own][method]._model) != encode(
            study.banks[3 - own][method]._model
        )


@pytest.mark.filterwarnings("ignore:AIC chose")
def test_a_fold_is_fit_bank_on_the_others_and_score_on_its_own(study, cohort):
    folds, swarm = folds_of(study), evidence_of(study).diagnostics.settings.swarm
    others = [recording for recording in cohort if folds[recording.subject] != 1]
    own = [recording for recording in cohort if folds[recording.subject] == 1]

    def fits(**options):
        bank = tfbank.fit_bank(others, swarm=swarm, **options)
        return [
            tfbank.score(bank.estimate(r.ppg, r.fs).pressure, r.pressure, r.fs).fit for r in own
        ]

    table = study.by_subject["fit"].loc[[recording.subject for recording in own]]
    assert table["scheduled"].tolist() == pytest.approx(fits(method="scheduled"))
    assert table["pooled"].tolist() == pytest.approx(fits(clusters=1))
    assert table["ppg"].tolist() == [tfbank.score(r.ppg, r.pressure, r.fs).fit for r in own]
    by_order = study.orders.query("run == 1").set_index("order")["held_out_fit"]
    assert by_order[3] == pytest.approx(np.mean(fits(order=3)))
    chosen = tfbank.fit_bank(others, swarm=swarm, order="auto", orders=[2, 3, 6]).provenance
    assert study.orders.query("run == 1")["aic"].tolist() == list(chosen.order_selection.aic)


def test_folds_follow_names_and_seed_and_keep_a_subject_together(quick, cohort, changed):
    cohort = [*cohort[:5], changed(cohort[5], subject=cohort[0].subject)]
    first = quick(cohort, folds=2)
    assert folds_of(quick(cohort[::-1], folds=2)) == folds_of(first)
    assert folds_of(quick(cohort, folds=2, seed=1)) != folds_of(first)
    for fold, banks in first.banks.items():
        trained = {record.subject for record in banks["arx"].provenance.training.used}
        assert trained == {subject for subject, own in folds_of(first).items() if own != fold}
    both = first.by_record.xs(cohort[0].subject, level="subject")
    assert len(both) == 2
    assert first.by_subject.loc[cohort[0].subject].tolist() == pytest.approx(both.mean().tolist())


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ({"subject": "Zo\u00eb"}, {"subject": " ZOE\u0308"}),
        ({"name": "s1", "subject": "s1"}, {"name": "s1", "subject": "S1"}),
        ({"name": "s1", "subject": ""}, {"name": "later", "subject": "S1"}),
    ],
)
def test_one_person_in_memory_is_one_subject(quick, cohort, changed, first, second):
    study = quick([changed(cohort[0], **first), changed(cohort[1], **second), cohort[2]])
    assert study.by_record.index.get_level_values("fold").value_counts().tolist() == [2, 1]
    assert len(study.by_subject) == 2


@pytest.mark.parametrize("folds", ["loo", 5])
def test_few_subjects_are_left_out_one_at_a_time(quick, cohort, folds):
    study = quick(cohort[:3], folds=folds)
    assert (study.design, len(study.banks)) == ("leave-one-out", 3)


def test_clusters_and_order_are_chosen_inside_each_fold(quick, cohort):
    study = quick(cohort, folds=2, order="auto", orders=[2, 3], clusters="auto")
    first, second = (banks["arx"].provenance for banks in study.banks.values())
    assert first.order_selection.losses != second.order_selection.losses
    assert first.validity != second.validity
    assert any("AIC chose order" in note for note in study.notes)


def test_a_method_that_cannot_take_the_options_is_left_out_unless_asked_for(quick, cohort):
    options = {"order": (3, 2), "orders": [(2, 1), (3, 2)], "swarm_runs": 1}
    study = quick(cohort[:2], methods=DEFAULT_METHODS, **options)
    assert set(DEFAULT_METHODS) - set(study.methods) == {"scheduled"}
    assert study.notes[-1].startswith("Scheduled bank was left out")
    assert study.orders["order"].tolist() == ["2,1", "3,2"]
    with pytest.raises(TfbankError, match="one order"):
        quick(cohort, methods=["arx", "scheduled"], **options)


def test_one_subject_is_split_in_time_without_tests(quick):
    recording = tfbank.simulate_recording(duration_s=80)
    study = quick(recording)
    late = recording.between(40)
    bank = tfbank.fit_bank(recording.between(0, 40), method="arx")
    expected = tfbank.score(bank.estimate(late.ppg, late.fs).pressure, late.pressure, late.fs)
    assert study.by_subject["fit", "arx"].item() == pytest.approx(expected.fit)
    assert study.differences.empty
    assert study.summary["ci_low"].isna().all()
    assert "split in time" in str(study)
    assert "allows no test" in str(study)


def test_a_test_set_is_scored_and_never_fitted_on(quick, cohort):
    study = quick(cohort[:4], test=cohort[4:])
    assert list(study.by_subject.index) == [recording.subject for recording in cohort[4:]]
    assert len(study.banks[1]["arx"].provenance.training.used) == 4


def test_shared_subjects_and_copies_are_refused(quick, cohort, changed, write_folder, tmp_path):
    with pytest.raises(TfbankError, match="both the training and the test set"):
        quick(cohort[:2], test=[changed(cohort[2], subject=cohort[0].subject.upper())])
    with pytest.raises(TfbankError, match="same recording"):
        quick([*cohort[:2], changed(cohort[0], name="copy", subject="copy")])
    with pytest.raises(TfbankError, match="same recording"):
        quick([*cohort[:2], changed(cohort[0], ppg=5 - 3 * cohort[0].ppg, name="b", subject="b")])
    train = write_folder(tmp_path / "train", cohort[:2])
    with pytest.raises(TfbankError, match="same recording"):
        quick(train, test=write_folder(tmp_path / "copies", cohort[1:2]))

    test = write_folder(tmp_path / "test", cohort[2:4])
    assert "taken to be other people" in quick(train, test=test).notes[0]
    for folder in (train, test):
        (folder / "subjects.csv").write_text(f"record,subject\nr0,Ann\nr1,{folder.name}\n")
    with pytest.raises(TfbankError, match="Subject Ann is in both"):
        quick(train, test=test)


def test_bad_records_are_listed_and_hard_ones_scored(
    quick, cohort, changed, write_folder, tmp_path
):
    noise = np.random.default_rng(0).normal(size=len(cohort[0].ppg))
    write_folder(tmp_path, [changed(cohort[0], ppg=noise), *cohort[1:]])
    (tmp_path / "broken.npz").write_text("not an archive")
    with pytest.warns(TfbankWarning, match="left out 2 records"):
        study = quick(tmp_path, folds=2)
    left_out = study.rejected.set_index("record")["left_out_of"].to_dict()
    assert left_out == {"broken": "training and scoring", "r0": "training"}
    assert study.by_subject["fit"].loc["r0"].max() < 0
    assert study.beats.loc["r0", "ok"] == 0 < study.beats.loc["r1", "ok"]
    assert "Scored 6 of 7" in str(study)


def test_a_fold_without_training_data_is_explained(quick, cohort, changed):
    with pytest.raises(TfbankError, match=r"No held-out record.*could not be fitted.*no pressure"):
        quick([cohort[0], changed(cohort[1], pressure=None)])


def test_a_failed_diagnostic_becomes_a_note(quick, cohort, monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(running, "sweep_orders", fail)
    monkeypatch.setattr(closeup, "fit_shapes", fail)
    study = quick(cohort, folds=2, methods=["pso"], subwaves=True, swarm_runs=1)
    assert len(study.by_subject) == 6
    assert study.orders.empty
    assert study.subwaves.empty
    assert sum("could not be computed: singular" in note for note in study.notes) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 1}, "from 2"),
        ({"folds": "all"}, "loo"),
        ({"methods": ["PSO"]}, "Choose one of"),
        ({"methods": "ppg"}, "no method to fit"),
        ({"swarm_runs": -1}, "swarm_runs"),
        ({"primary": ("arx", "pso")}, "primary contrast is 'pso'"),
        ({"primary": "arx"}, "two different methods"),
        ({"method": "arx"}, "An option is 'method'"),
        ({"estimators": [len]}, "Name each model"),
        ({"estimators": {"pso": len}}, "built-in"),
        ({"estimators": {"mine": "bank.json"}}, "load_bank"),
        ({"estimators": {"mine": dict}}, "instance"),
        ({"test": []}, "No recordings"),
        ({"folds": 2, "test": Recording(ppg=[1], fs=125)}, "Choose one"),
    ],
)
def test_bad_options_are_refused(quick, cohort, options, message):
    with pytest.raises(TfbankError, match=message):
        quick(cohort, **options)


def assert_same(first, second):
    for table in ("by_record", "differences", "subwaves", "orders", "beats"):
        pd.testing.assert_frame_equal(
            getattr(first, table), getattr(second, table), check_exact=True
        )
    assert first.notes == second.notes


@pytest.fixture(scope="module")
def repeat(quick, cohort):
    diagnostics = {"subwaves": True, "orders": [2, 3], "swarm_runs": 1}
    diagnostics["estimators"] = {"squared": lambda ppg, fs: ppg**2}
    return partial(quick, cohort[:4], folds=2, methods=["pso", "scheduled"], **diagnostics)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Only .* are matched")  # by a bank of a few simulated people
def test_local_processes_change_nothing(repeat):
    assert_same(repeat(jobs=2), repeat())


@pytest.mark.filterwarnings("ignore:Only .* are matched")  # by a bank of a few simulated people
def test_a_cluster_that_loses_a_worker_changes_nothing(repeat, dask_cluster, tmp_path):
    lost = tmp_path / "lost"

    def square_or_die(ppg, fs):
        if not lost.exists():
            lost.touch()
            os._exit(1)
        return ppg**2

    on_cluster = repeat(
        scheduler=dask_cluster.scheduler_address, estimators={"squared": square_or_die}
    )
    assert lost.exists()
    assert_same(on_cluster, repeat())


def test_real_records_rank_the_free_run_fit_first(real_data):
    cohort = tfbank.read_recordings(real_data / "icu" / "train")[::6]
    study = tfbank.compare(
        cohort, folds=2, methods=["arx", "pso"], subwaves=False, swarm_runs=0, uncertainty=()
    )
    fits = study.by_subject["fit"].mean()
    assert fits["pso"] > max(fits["arx"], fits["ppg"]) + 1


def test_people_whose_files_share_a_name_stay_apart_and_parts_of_one_stay_together(
    cohort, tmp_path
):
    for number, person in enumerate(cohort[:2]):
        (tmp_path / f"p{number}").mkdir()
        np.savez(tmp_path / f"p{number}/paired.npz", ppg=person.ppg, abp=person.pressure, fs=125)
    first, second, again = (tfbank.read_recording(tmp_path / f"p{n}/paired.npz") for n in (0, 1, 0))
    made, other = (tfbank.Recording(ppg=r.ppg.copy(), fs=125, name="paired") for r in cohort[2:4])
    given = [first.between(0, 20), second, again.between(20), made.between(0, 9), other, made]
    subjects = [record.subject for record in as_records(given)]
    assert [subjects.index(subject) for subject in subjects] == [0, 1, 0, 3, 4, 3]
