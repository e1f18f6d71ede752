import re
import shutil
from dataclasses import replace
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest

import tfbank
from tfbank.report import pulse_report


@pytest.fixture
def no_pictures(monkeypatch):
    monkeypatch.setattr(pulse_report, "_beat_image", lambda *_: b"")
    monkeypatch.setattr(pulse_report, "_trend_images", lambda _: [])


def test_one_record_gives_the_numbers_of_python_and_a_page_that_stands_alone(run, stranger):
    shutil.move("one.csv", "<b>&.csv")
    assert "augmentation_index" in run("analyse <b>&.csv -o out").out
    expected = tfbank.analyse_pulses(stranger)
    (row,) = pd.read_csv("out/summary.csv").to_dict("records")
    assert [row[name] for name in expected.summary.index] == pytest.approx(
        expected.summary.tolist(), nan_ok=True
    )
    beats, _, page = (Path("out", name) for name in row["output"].split("; "))
    assert pd.read_csv(beats)["notch_s"].tolist() == pytest.approx(
        expected.beats["notch_s"].tolist()
    )
    html = page.read_text(encoding="utf-8")
    assert "&lt;b&gt;&amp;" in html
    assert html.count('src="data:image/png') == html.count("src=") == 4


@pytest.mark.usefixtures("no_pictures")
def test_the_onset_is_a_last_column_on_request(run):
    run("analyse one.csv -o plain")
    run("analyse one.csv --onset -o more")
    plain, more = (pd.read_csv(f"{folder}/one-beats.csv") for folder in ("plain", "more"))
    assert list(more) == [*plain, "onset_s"]
    assert (more["foot_s"] - more["onset_s"]).between(0.01, 0.06).all()


@pytest.mark.usefixtures("no_pictures")
def test_a_folder_goes_on_past_a_bad_record_and_says_what_each_was(run, stranger):
    Path("many").mkdir()
    table = stranger.to_frame()
    table.to_csv("many/both.csv", index=False)
    table.drop(columns="pressure").to_csv("many/finger.csv", index=False)
    table.drop(columns="ppg").to_csv("many/line.csv", index=False)
    table.assign(pressure=80.0).to_csv("many/zeroed.csv", index=False)
    run("analyse many -o out", status=1)
    summary = pd.read_csv("out/summary.csv", index_col="record")
    assert summary["signal"].tolist()[:3] == ["pressure", "estimate", "pressure"]
    assert summary["mean"]["line"] == pytest.approx(stranger.pressure.mean(), abs=1)
    assert np.isnan(summary["mean"]["finger"])
    assert "flat" in summary["problem"]["zeroed"]


@pytest.mark.usefixtures("no_pictures")
def test_an_estimate_is_shown_with_the_figures_of_its_own_bank(run, banks):
    known = tfbank.IndexAgreement(
        index="form_factor",
        subjects=9,
        bias=0.123,
        lower_limit=0.0,
        upper_limit=0.246,
        r=0.5,
        template_r=0.6,
        beats_template=False,
    )
    replace(banks["pso"], index_agreement=(known,)).save("bank.json")
    printed = run("analyse one.csv --bank bank.json --sbp 120 --dbp 80 -o out").out
    for text in (printed, Path("out/one.html").read_text(encoding="utf-8")):
        assert text.count("bias +") == text.count("bias +0.123") == 1
        assert text.count("no better than the template") == 1
        assert text.count("repeats the cuff") == 3
    assert pd.read_csv("out/summary.csv")["no_better_than_template"][0] == "form_factor"


@pytest.mark.parametrize("dropped", [[], ["ppg"]])
def test_an_ecg_in_the_file_is_used_unless_declined(run, dropped):
    recording = tfbank.simulate_recording(duration_s=30, artefacts=False, ecg=True)
    recording.to_frame().drop(columns=dropped).to_csv("ecg.csv", index=False)
    assert "not a transit time" in run("analyse ecg.csv").out
    assert "there is no ECG" in run("analyse ecg.csv --ecg none").out
    assert "V9" in run("analyse ecg.csv --ecg V9", status=1).err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("one.csv --signal ppg --sbp 120 --dbp 80", "--signal estimate"),
        ("one.csv -o table.csv", "takes a folder"),
        (". one.csv bank.json", "-o"),
    ],
)
def test_options_that_cannot_work_are_refused(run, line, words):
    assert words in run(f"analyse {line}", status=1).err


@pytest.mark.slow
def test_a_cohort_gets_one_page_with_links_and_both_sides(run):
    Path("ward").mkdir()
    people = dict(
        zip(["report", "a#<i>", "c", "d"], tfbank.simulate_cohort(4, duration_s=20), strict=True)
    )
    for name, person in people.items():
        pressure = {} if name == "d" else {"pressure": person.pressure}
        np.savez(f"ward/{name}.npz", ppg=person.ppg, fs=person.fs, **pressure)
    Path("ward/broken.csv").write_text("no,signal\n")
    run("analyse ward -o out --bank shipped", 1)
    page = Path("out/report.html").read_text(encoding="utf-8")
    links = [unquote(link) for link in re.findall(r'href="\./(.*?)"', page)]
    assert len(links) == 4
    assert all("Average beat" in Path("out", link).read_text(encoding="utf-8") for link in links)
    assert "a#&lt;i&gt;" in page
    assert "broken" in page.partition('id="left-out"')[2]

    estimated = pd.read_csv("out/summary.csv", index_col="record").form_factor.dropna()
    measured = pd.Series(
        {n: tfbank.analyse_pulses(p).summary["form_factor"] for n, p in people.items()}
    )
    spread, agreement = re.findall(r"Form factor.*?</tr>", page, re.DOTALL)
    assert f"<td>{estimated.median():.3f} " in spread
    bias = (estimated - measured).drop("d").mean()
    assert f"<td>{bias:+.3f} ".replace("-", "\N{MINUS SIGN}") in agreement
    assert agreement.endswith("<td>3</td></tr>")
