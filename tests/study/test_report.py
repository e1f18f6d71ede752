import csv
import hashlib
import json
import re
import sys

import matplotlib as mpl
import pandas as pd
import pytest

import tfbank
from tfbank import TfbankError, TfbankWarning
from tfbank.cli import main
from tfbank.cli.commands import demo
from tfbank.plots import closeup_plots
from tfbank.report import study_report


@pytest.mark.slow
def test_the_demo_ends_in_a_whole_report(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(demo, "SUBJECTS", 6)
    assert main(["demo"]) == 0
    printed, complaints = capsys.readouterr()
    assert not complaints
    baseline, bank = map(float, re.findall(r" fit (\d+\.\d), r", printed))
    assert bank > baseline + 10
    assert printed.strip().endswith("report.html")
    (folder,) = tmp_path.iterdir()
    assert tfbank.load_bank(folder / "simulated-bank.json").settings.method == "pso"
    assert (folder / "simulated-estimate.png").read_bytes().startswith(b"\x89PNG")

    page = (folder / "report.html").read_text(encoding="utf-8")
    settings = json.loads((folder / "study.json").read_text())
    assert page.index("Simulated data") < page.index(settings["conclusion"][0][:60])
    assert page.index(settings["conclusion"][0][:60]) < page.index("<table")
    assert set(re.findall(r'src="(.{5})', page)) == {"data:"}
    assert page.count("<figure>") == len(list((folder / "figures").glob("*.pdf"))) >= 10
    assert re.findall(r'href="(.*?)"', page) == re.findall(
        r'(?<=<h2 id=)"(.*?)"', page.replace('id="', 'id="#')
    )
    assert "3-fold cross-validation, with all records of a subject in one fold" in page
    assert "could not be computed" not in page
    assert not re.search(r">\s*nan", page)


def test_files_hold_the_numbers_and_the_provenance(study, cohort, tmp_path, only_overlays):
    tfbank.write_report(study, tmp_path)
    table = pd.read_csv(tmp_path / "tables" / "by_subject.csv")
    assert table["pso_fit"].tolist() == pytest.approx(study.by_subject["fit", "pso"].tolist())
    assert table["subject"].tolist() == [recording.subject for recording in cohort]
    written = pd.read_csv(tmp_path / "tables" / "differences.csv")
    pd.testing.assert_frame_equal(written, study.differences)
    document = json.loads((tmp_path / "study.json").read_text())
    assert (document["folds"], document["settings"]["seed"]) == (2, 0)
    assert document["settings"]["orders"] == [2, 3, 6]
    assert document["versions"]["tfbank"] == tfbank.__version__


@pytest.mark.slow
def test_names_stay_text(quick, cohort, changed, tmp_path, only_overlays):
    names = ["<script>alert(1)</script>", "=1+1", r"$\nonsense{$ 患者", "a\x00\udc80" + "b" * 200]
    renamed = [changed(r, name=n, subject=n) for r, n in zip(cohort, names, strict=False)]
    renamed.append(changed(cohort[4], pressure=None, name="@<b>bad"))
    with pytest.warns(TfbankWarning):
        study = quick(renamed, folds=2)
    page = tfbank.write_report(study, tmp_path).read_text(encoding="utf-8")
    assert "Another 1 record could not be scored" in page
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "@&lt;b&gt;bad" in page
    for path in (tmp_path / "tables").iterdir():
        with path.open(encoding="utf-8", newline="") as file:
            assert not [c for row in csv.reader(file) for c in row if c.startswith(("=", "@"))]
    mathy = quick(renamed[:2], test=renamed[2:3])
    assert "base64" in tfbank.write_report(mathy, tmp_path).read_text(encoding="utf-8")


def test_a_failed_figure_is_noted_and_leaves_no_stale_file(
    study, tmp_path, only_overlays, monkeypatch
):
    tfbank.write_report(study, tmp_path)
    (tmp_path / "figures" / "mine.png").touch()
    monkeypatch.setattr(closeup_plots, "plot_overlay", lambda *_, **__: 1 / 0)
    with pytest.warns(TfbankWarning, match="'overlays' could not be computed"):
        page = tfbank.write_report(study, tmp_path).read_text(encoding="utf-8")
    assert "division by zero" in page
    assert [path.name for path in (tmp_path / "figures").iterdir()] == ["mine.png"]


def test_a_failed_report_leaves_the_old_study_whole(
    study, quick, cohort, tmp_path, only_overlays, monkeypatch
):
    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    tfbank.write_report(study, tmp_path)
    before = contents()
    monkeypatch.setattr(study_report, "render_page", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        tfbank.write_report(quick(cohort[:2]), tmp_path)
    assert contents() == before


def test_the_host_and_the_report_leave_each_other_alone(
    study, tmp_path, only_overlays, monkeypatch
):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)  # any use of it would fail
    monkeypatch.delattr(mpl, "pyplot", raising=False)
    plain = tfbank.write_report(study, tmp_path / "plain").read_bytes()
    with mpl.rc_context({"text.usetex": True, "axes.facecolor": "black"}):
        before = dict(dict.items(mpl.rcParams))  # plain access would choose a backend
        assert tfbank.write_report(study, tmp_path / "styled").read_bytes() == plain
        assert dict(dict.items(mpl.rcParams)) == before


@pytest.mark.slow
def test_one_subject_gets_a_report_without_tests(quick, tmp_path):
    study = quick(tfbank.simulate_recording(duration_s=60), methods=["pooled"])
    page = tfbank.write_report(study, tmp_path).read_text(encoding="utf-8")
    assert "split in time" in page
    assert "t-test" not in page
    assert "confidence interval" not in page


@pytest.mark.slow
def test_the_command_can_write_among_its_inputs(
    cohort, write_folder, tmp_path, capsys, only_overlays
):
    folder = write_folder(tmp_path, cohort[:3])
    options = ["--methods", "arx", "--folds", "loo", "--no-subwaves", "--seed", "4"]
    assert main(["compare", str(folder), "-o", str(folder), *options]) == 0
    assert "Leave-one-subject-out" in capsys.readouterr().out
    assert len(tfbank.read_recordings(folder)) == 3
    text = (folder / "study.json").read_text()
    assert hashlib.sha256((folder / "r1.npz").read_bytes()).hexdigest() in text
    assert json.loads(text)["settings"]["seed"] == 4
    assert str(tmp_path) not in text


def test_outputs_that_would_harm_inputs_are_refused(quick, cohort, write_folder, tmp_path, capsys):
    folder = write_folder(tmp_path / "tables", cohort[:2])
    study = quick(folder)
    with pytest.raises(TfbankError, match="among the recordings"):
        tfbank.write_report(study, tmp_path)
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "study.json").symlink_to(folder / "r0.npz")
    with pytest.raises(TfbankError, match="overwrite the input"):
        tfbank.write_report(study, tmp_path / "out")
    assert main(["compare", str(folder), "-o", str(folder / "r0.npz")]) == 1
    assert "not a folder" in capsys.readouterr().err
    assert sorted(path.name for path in folder.iterdir()) == ["r0.npz", "r1.npz"]


@pytest.mark.slow
def test_a_large_study_is_not_copied_to_workers(cohort, tmp_path, monkeypatch):
    def refuse(study):
        raise AssertionError("The study was pickled.")

    scored = tfbank.score_recordings(cohort[:2], subwaves=False)
    monkeypatch.setattr(study_report, "MOST_RECORDS_TO_SEND", 1)
    monkeypatch.setattr(tfbank.Study, "__getstate__", refuse, raising=False)
    page = tfbank.write_report(scored, tmp_path, jobs=2)
    assert (page.parent / "figures/overlays.pdf").is_file()


@pytest.mark.slow
def test_workers_draw_the_same_report(cohort, tmp_path):
    scored = tfbank.score_recordings(cohort[:2], subwaves=False)
    written = []
    for jobs in (1, 2):
        folder = tfbank.write_report(scored, tmp_path / str(jobs), jobs=jobs).parent
        written.append({path.name: path.read_bytes() for path in folder.rglob("*.*")})
    assert "overlays.pdf" in written[0]
    assert written[0] == written[1]
