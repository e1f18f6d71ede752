import re
from dataclasses import replace
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import decomposition
import tfbank
from tfbank import plots
from tfbank.analysis.compared_subwaves import fit_shapes, record_subwaves
from tfbank.cli import main
from tfbank.study import subwave_study
from tfbank.study.folds import legends_of_one_bank
from tfbank.study.screening import RecordResult

TIMES_S = np.arange(101) / 125
USUAL = np.array([[0.6, 0.115, 0.075], [0.7, 0.2, 0.125], [0.27, 0.41, 0.28]])


def pulse(waves):
    height, peak, width = np.transpose(waves)[..., None]
    return (height * np.exp(-2 * ((TIMES_S - peak) / width) ** 2)).sum(axis=0)


def known_study(bank, ppg=lambda own, other: other, subjects=20, beats=lambda subject: 2):
    """Simulated people. Each method's subwaves are a function of their own and a stranger's."""
    rng, results = np.random.default_rng(0), []
    for subject in range(subjects):
        own, other = USUAL * rng.normal(1, 0.06, (2, 3, 3))
        sides = {"measured": own, "ppg": ppg(own, other), "template": USUAL}
        sides["bank"] = bank(own, other)
        fits = {name: fit_shapes([pulse(w)] * beats(subject)) for name, w in sides.items()}
        found = record_subwaves(fits.pop("measured"), fits)
        results.append(RecordResult(name=f"r{subject}", subject=f"s{subject}", subwaves=found))
    return subwave_study.subwave_study(results, "bank", legends_of_one_bank(np.abs, shipped=True))


def text_of(page):
    return unescape(re.sub(r"<style.*?</style>|<[^>]+>", " ", page.read_text(), flags=re.DOTALL))


@pytest.mark.parametrize(
    ("bank", "ppg", "verdict", "extent"),
    [
        (lambda own, _: own, lambda _, other: other, "better than both", "all 9"),
        (
            lambda own, _: own,
            lambda own, _: own,
            "no better than the PPG",
            "any of the subwaves' 9",
        ),
        (lambda *_: USUAL, lambda own, _: own, "no better than either", "any of the subwaves' 9"),
    ],
)
def test_the_verdict_follows_what_each_method_knows(bank, ppg, verdict, extent):
    study = known_study(bank, ppg)
    assert set(study.verdicts.values()) == {verdict}
    assert f"template in {extent} heights, times and widths; " in study.conclusion


def test_the_sentence_names_what_the_bank_does_not_know():
    def blind_to_diastole(own, other):
        return np.vstack([own[:2], [own[2, 0], other[2, 1], own[2, 2]]])

    study = known_study(blind_to_diastole)
    assert study.verdicts["time_3"].startswith("no better than")
    assert study.verdicts["time_1"] == "better than both"
    assert re.search(
        r"does no better in .*time 3.*; 40 of 40 pairs are matched \(100%\)", study.conclusion
    )


def test_two_subjects_get_no_verdict():
    study = known_study(lambda own, _: own, subjects=2)
    assert set(study.verdicts.values()) == {"too few subjects"}
    assert "cannot be judged from 2 subjects" in study.conclusion


def test_every_subject_counts_alike_in_the_average_beat():
    even, uneven = (
        known_study(lambda own, _: own, subjects=3, beats=beats).average_beat()
        for beats in (lambda _: 2, lambda subject: 1 + 9 * subject)
    )
    assert uneven.to_numpy() == pytest.approx(even.to_numpy())
    assert even.filter(like="subwave").sum(axis=1).to_numpy() == pytest.approx(even.beat, abs=0.03)
    assert even.index[-1] == pytest.approx(0.8)


def test_a_low_matched_share_is_stated_wherever_the_result_is_shown(tmp_path):
    study = known_study(lambda own, _: own + np.array([0, 0.07, 0]), subjects=3)
    assert study.matched_share["bank"] == 0
    assert "Only 0% of the pairs of the shipped bank are matched" in repr(study)
    assert "0% matched" in study.plot(ax=Figure().subplots()).get_title("left")
    ax = plots.plot_subwave_agreement(study, parameter="time_2", ax=Figure().subplots())
    assert ax.get_legend_handles_labels()[1][-1] == "Shipped bank, 0% matched"
    means_ms = 1000 * study.by_subject["time_2"][["measured", "bank"]].to_numpy()
    assert np.array(ax.collections[-1].get_offsets()) == pytest.approx(means_ms)
    assert "Only 0% of the pairs" in text_of(tfbank.write_report(study, tmp_path))


@pytest.fixture(scope="module")
def people():
    return tfbank.simulate_cohort(3, seed=2, duration_s=20)


def test_the_cohort_pools_each_records_own_comparison(people):
    study, bank = tfbank.compare_subwaves(people), tfbank.load_bank()
    for person in people:
        pairs = tfbank.pair_beats(bank.estimate(person), person)
        own = decomposition.compare(pairs.estimated, pairs.measured, fs=pairs.fs)
        means = study.by_subject.loc[person.subject, "height_2"]
        assert means["bank"] == pytest.approx(own.estimated.height[:, 1].mean())
        assert means["measured"] == pytest.approx(own.measured.height[:, 1].mean())
    assert study.to_frame()["beats"].nunique() == 1


def test_the_baseline_is_the_upright_ppg_of_the_same_heartbeats(people, monkeypatch):
    """A PPG that is the pressure, late and upside down, has its subwaves beat for beat."""
    monkeypatch.setattr(subwave_study, "MOST_PAIRS", 9)
    person = tfbank.simulate_recording(seed=3, duration_s=30, artefacts=False)
    copy = replace(person, ppg=-np.roll(person.pressure, 30) / 1000)
    found = tfbank.compare_subwaves([copy], invert=True).agreement["height_3", "ppg"]
    assert found.n == 9
    assert np.abs(found.difference).max() < 0.2 * found.measured.std()


def test_a_cuff_leaves_heights_in_pulse_heights(people, write):
    cuff = write(f"subject,time_s,sbp,dbp\n{people[0].subject},5,120,80\nother,5,150,90\n")
    plain, calibrated = (tfbank.compare_subwaves(people[:1], calibration=c) for c in (None, cuff))
    measured = [found.by_subject["height_1", "measured"].item() for found in (plain, calibrated)]
    assert measured[1] == pytest.approx(measured[0], abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [({"waves": 4}, "n_waves"), ({"method": "best"}, "stable"), ({"bank": "b.json"}, "load_bank")],
)
def test_a_wrong_option_is_refused(people, options, message):
    with pytest.raises(tfbank.TfbankError, match=message):
        tfbank.compare_subwaves(people, **options)


def test_without_any_usable_record_the_first_reason_is_given(people):
    with pytest.raises(tfbank.TfbankError, match=r"No record could be compared.*pressure"):
        tfbank.compare_subwaves([replace(people[0], pressure=None)])


@pytest.mark.slow
def test_the_command_writes_the_page_that_python_does(people, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("cohort").mkdir()
    for name, person in zip("abcd", [*people, people[0]], strict=True):
        pressure = np.full(len(person.ppg), 80.0) if name == "d" else person.pressure
        np.savez(f"cohort/{name}.npz", ppg=person.ppg, pressure=pressure, fs=person.fs)
    Path("cohort/subjects.csv").write_text("record,subject\na,A\nb,B\nc,C\nd,<b>D\n")
    assert main(["decompose", "cohort", "--bank", "--waves", "4", "-o", "out"]) == 1
    with pytest.warns(tfbank.TfbankWarning):
        study = tfbank.compare_subwaves("cohort", n_waves=4)
    page = tfbank.write_report(study, "python")
    assert Path("out/report.html").read_bytes() == page.read_bytes()
    assert study.conclusion in " ".join(capsys.readouterr().out.split())
    assert study.rejected["record"].tolist() == ["d"]
    assert "&lt;b&gt;D" in page.read_text()
    assert text_of(page).count("Width 4") == 1
    matched = pd.read_csv("out/summary.csv")[["matched", "paired"]].sum()
    table = pd.read_csv("out/tables/subwave_agreement.csv").query("method == 'bank'")
    assert table["matched_share"].to_numpy() == pytest.approx(matched.matched / matched.paired)


@pytest.mark.slow
def test_a_study_has_the_same_piece_and_can_give_the_closest_fit(people, tmp_path):
    study = tfbank.score_recordings(people)
    page = text_of(tfbank.write_report(study, tmp_path))
    assert study.subwave_study.conclusion in page
    assert "by the stable fit" in page
    assert (tmp_path / "figures" / "average-subwaves.pdf").exists()
    with tfbank.errors.collect_warnings():
        closest = tfbank.score_recordings(people, subwaves="least-squares")
    assert closest.subwave_study.model.endswith("least-squares fit")
    assert not closest.subwaves["bias"].equals(study.subwaves["bias"])
    with pytest.raises(tfbank.TfbankError, match="stable"):
        tfbank.score_recordings(people, subwaves="yes")
