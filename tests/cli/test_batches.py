import io
import shutil
from pathlib import Path

import pandas as pd
import pytest

import tfbank


@pytest.fixture(autouse=True)
def cohort(folder, save, stranger):
    for start_s, name in enumerate(["rest/a", "rest/b", "tilt/a"]):
        Path(name).parent.mkdir(exist_ok=True)
        save(f"{name}.csv", stranger.between(10 * start_s, 10 * start_s + 15))


def test_each_record_gets_the_file_that_it_would_get_alone(run):
    Path("rest/broken.csv").write_text("no,signal\n")
    printed = run("estimate rest tilt absent.csv -o new/out --bank bank.json", 1)
    summary = pd.read_csv("new/out/summary.csv", index_col="record")
    assert sorted(summary.index[summary.status == "failed"]) == ["absent", "broken"]
    assert "2 of 5 records failed" in printed.err
    for record, file in (("rest/a", "rest/a.csv"), ("b", "rest/b.csv"), ("tilt/a", "tilt/a.csv")):
        alone = run(f"estimate {file} --bank bank.json").out
        assert Path("new/out", summary.output[record]).read_text() == alone
    assert len(list(Path("new/out").iterdir())) == 4


@pytest.mark.parametrize("line", ["estimate tilt -o out", "estimate tilt/a.csv -o out/"])
def test_one_record_can_be_a_batch(run, line):
    run(f"{line} --format parquet --plot svg")
    assert {path.name for path in Path("out").iterdir()} == {"a.parquet", "a.svg", "summary.csv"}


def test_inspect_sums_up_what_the_library_finds(run):
    assert run("inspect rest").out.count("'ppg'") == 2
    run("inspect rest -o out")
    row = pd.read_csv("out/summary.csv", index_col="record").loc["b"]
    found = tfbank.inspect_recording(tfbank.read_recording("rest/b.csv"))
    assert row.beats == len(found.beats) == len(pd.read_csv("out/b.csv"))
    assert row.delay_s == pytest.approx(found.delay_s, abs=1e-3)
    assert "'abp'" in row.pressure_channel


@pytest.mark.parametrize("command", ["estimate", "inspect"])
def test_a_batch_on_standard_output_is_its_summary(run, folder, command):
    before = set(folder.rglob("*"))
    summary = pd.read_csv(io.StringIO(run(f"{command} rest -o -").out))
    assert summary.record.tolist() == ["a", "b"]
    assert set(folder.rglob("*")) == before


def test_one_cuff_reading_for_several_people_is_named(run):
    assert "one person only" in run("estimate rest -o out --sbp 120 --dbp 80").err


def test_each_record_gets_its_own_readings_or_stays_normalised(run):
    Path("rest/cuff.csv").write_text("record,time_s,sbp,dbp\nrest/a,0,149,71\nb,0,104,60\n")
    printed = run("estimate rest tilt -o out --calibration rest/cuff.csv")
    summary = pd.read_csv("out/summary.csv", index_col="record")
    assert summary.unit.to_dict() == {"rest/a": "mmHg", "b": "mmHg", "tilt/a": "normalised"}
    assert "no reading for the record 'tilt/a'" in printed.err
    assert "one person only" not in printed.err
    run("analyse rest -o indices --calibration rest/cuff.csv")
    for record, reading in (("a", [149, 71]), ("b", [104, 60])):
        row = pd.read_csv("indices/summary.csv", index_col="record").loc[record]
        assert [
            row.filter(regex=f"^{n}").iloc[0] for n in ("systolic", "diastolic")
        ] == pytest.approx(reading, abs=3)
    assert "mmHg" in run("decompose rest/b.csv --calibration rest/cuff.csv -o - --bank").out


@pytest.mark.parametrize("labels", [("patient", "P01", "P01"), ("record", "1", "2")])
def test_one_persons_table_serves_a_recording_that_it_does_not_name(run, labels):
    Path("cuff.csv").write_text("{},time_s,sbp,dbp\n{},0,149,71\n{},9,140,70\n".format(*labels))
    printed = run("estimate rest/a.csv -o out.csv --calibration cuff.csv")
    assert "names none of the records" in printed.err
    assert set(pd.read_csv("out.csv").unit) == {"mmHg"}


def test_the_level_is_in_the_summary_and_on_request_in_the_table(run):
    Path("cuff.csv").write_text("record,time_s,sbp,dbp\na,0,149,71\n")
    assert "Level: " in run("estimate rest/a.csv -o out.csv --calibration cuff.csv").out
    assert pd.read_csv("out.csv").shape[1] == 4
    run("estimate rest -o out --calibration cuff.csv --level --uncertainty")
    first = pd.read_csv("out/a.csv").iloc[0]
    assert (first.systolic, first.systolic_upper) == pytest.approx((149, 149 + 1.645 * 6))
    assert pd.read_csv("out/b.csv").mean_lower.isna().all()
    assert pd.read_csv("out/summary.csv").widest_systolic_interval.min() > 20
    run("estimate rest -o plain --calibration cuff.csv")
    assert "widest_systolic_interval" not in pd.read_csv("plain/summary.csv")
    assert "needs cuff readings" in run("estimate rest/a.csv --level", 1).err


@pytest.mark.parametrize(("line", "status"), [("inspect", 1), ("fit --method arx", 0)])
def test_records_that_only_the_table_has_get_one_warning(run, line, status):
    rows = "".join(f"{name},{name}\n" for name in ["a", "b", *(f"gone{n}" for n in range(30))])
    Path("rest/subjects.csv").write_text("record,subject\n" + rows)
    said = run(f"{line} rest -o out", status).err.splitlines()
    (warning,) = [line for line in said if line.startswith("warning") and "gone" in line]
    assert "30 record(s)" in warning
    assert "subjects.csv" in warning


@pytest.mark.parametrize("command", ["estimate", "analyse", "decompose"])
def test_the_word_shipped_names_the_shipped_bank(run, command):
    usual = {"estimate": "", "analyse": "--signal estimate", "decompose": "--bank"}[command]
    line = f"{command} rest/a.csv -o -"
    assert run(f"{line} --bank shipped").out == run(f"{line} {usual}").out


def test_the_bank_flag_does_not_swallow_a_recording(run):
    assert (
        run("decompose --bank rest/a.csv -o -").out == run("decompose rest/a.csv -o - --bank").out
    )
    summary = pd.read_csv(io.StringIO(run("decompose --bank rest/a.csv rest/b.csv -o -").out))
    assert summary.record.tolist() == ["a", "b"]
    assert "not rest/a.csv" in run("estimate --bank rest/a.csv", 2).err


def test_the_sample_is_familiar_and_has_an_ecg(samples):
    finger = tfbank.read_recording(samples / "finger.csv")
    estimate = tfbank.load_bank().estimate(finger)
    assert estimate.unfamiliar.mean() < 0.02
    assert "arrival_time_s" not in tfbank.analyse_pulses(estimate, ecg=finger.ecg).missing


def test_help_begins_with_what_is_required_and_ends_with_what_is_rare(run):
    text = run("compare --help").out
    assert "--particles" not in text.partition("\n\n")[0]
    assert text.index("--folds") < text.index("--ppg") < text.index("--fuzziness")


def test_one_file_can_do_without_its_folders_subjects(run):
    for table in ("nonsense", "record,subject\nb,B\n"):
        Path("rest/subjects.csv").write_text(table)
        assert run("estimate rest/a.csv -o out.csv --bank bank.json").err == ""


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate rest -o rest", "overwrite the input"),
        ("inspect rest/b.csv one.csv -o .", "overwrite the input"),
        ("estimate rest -o . --bank a.csv", "overwrite the input"),
        ("estimate rest", "Give a folder"),
        ("estimate rest -o out.csv", "takes a folder"),
        ("estimate rest -o bank.json", "Cannot create the folder"),
        ("estimate rest -o out --plot one.png", "only a format"),
        ("estimate - one.csv -o out", "Standard input"),
        ("estimate absent.csv missing.csv -o out", "no such file"),
        ("inspect rest --beats beats.csv", "one record"),
        ("inspect rest --plot", "need a folder"),
    ],
)
def test_a_refused_batch_changes_no_file(run, folder, line, message):
    shutil.copy("bank.json", "a.csv")
    before = {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}
    assert message in run(line, 1).err
    assert {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")} == before


def test_samples_say_what_they_are_and_replace_only_samples(run):
    run("sample -o try")
    files = sorted(Path("try").rglob("*.csv"))
    assert len(files) == 9
    assert all(set(pd.read_csv(file).origin) == {"simulated"} for file in files)
    run("sample -o try")
    for name in ("try/cohort/mine.csv", "try/finger.csv"):
        shutil.copy("one.csv", name)
        assert "not a sample" in run("sample -o try", 1).err
        assert Path(name).read_bytes() == Path("one.csv").read_bytes()
        Path(name).unlink()
