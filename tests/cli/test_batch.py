import warnings
from pathlib import Path

import pandas as pd
import pytest

from tfbank.cli.batch import run_batch
from tfbank.errors import TfbankError, warn
from tfbank.parallel import Workers
from tfbank.readers import Source


def make_task():
    """Defined in a function, so that workers get its code and need not import this file."""

    def copy(source, paths):
        text = source.path.read_text()
        paths[".csv"].write_text(text)
        warn(f"It says {text}.")
        if failure := {"bad": TfbankError, "bug": KeyError, "stop": KeyboardInterrupt}.get(text):
            raise failure("No good.")
        paths["-b.csv"].write_text(text)
        return {"letters": len(text)}, None

    return copy


@pytest.fixture(autouse=True)
def folder():
    """These tests need an empty folder, and none of the files that commands work on."""


@pytest.fixture
def batch(tmp_path):
    def batch(texts, folder="out", **workers):
        sources = []
        for number, (name, text) in enumerate(texts.items()):
            (path := tmp_path / f"{number}.csv").write_text(text)
            sources.append(Source(path=path, name=name, subject="=someone"))
        with warnings.catch_warnings(record=True, action="always") as said:
            outcomes = run_batch(
                make_task(),
                sources,
                tmp_path / folder,
                suffixes=[".csv", "-b.csv"],
                workers=Workers(**workers),
                label="Copying",
            )
        return outcomes, [str(warning.message) for warning in said]

    return batch


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def test_a_bad_record_leaves_a_reason_and_no_file_and_the_rest_go_on(batch, tmp_path):
    _, said = batch({"a": "one", "b": "bad", "c": "bug", "d": "four"})
    assert set(contents(tmp_path / "out")) == {
        "a.csv",
        "a-b.csv",
        "d.csv",
        "d-b.csv",
        "summary.csv",
    }
    summary = pd.read_csv(tmp_path / "out/summary.csv", index_col="record")
    assert summary.status.tolist() == ["ok", "failed", "failed", "ok"]
    assert summary.letters.dropna().to_dict() == {"a": 3, "d": 4}
    assert (summary.problem["b"], summary.notes["d"]) == ("No good.", "It says four.")
    assert "KeyError" in summary.problem["c"]
    assert set(summary.subject) == {"'=someone"}
    assert {"Skipped b: No good.", "a: It says one."} <= set(said)


def test_a_flood_of_warnings_goes_to_the_summary(batch, tmp_path):
    _, said = batch({f"r{number}": "bad" for number in range(50)})
    assert len(said) == 21
    assert "summary" in said[-1]
    assert pd.read_csv(tmp_path / "out/summary.csv").problem.count() == 50


def test_no_two_records_share_a_file(batch, tmp_path):
    names = ["a", "A", "a-b", "a-2", "x/y", "x_y", "summary", "subjects", "../up", "é", "e\u0301"]
    names += ["長" * 99, "長" * 100]
    outcomes, _ = batch({name: str(number) for number, name in enumerate(names)})
    written = contents(tmp_path / "out")
    assert len({name.casefold() for name in written}) == 2 * len(names) + 1
    assert [written[outcome.files[0]] for outcome in outcomes] == list(map(str, range(len(names))))
    assert outcomes[0].files == ("a.csv", "a-b.csv")
    assert "subjects.csv" not in written


def test_an_input_is_never_overwritten(batch, tmp_path):
    with pytest.raises(TfbankError, match="would overwrite the input"):
        batch({"first": "one", "0": "two"}, folder=".")
    assert contents(tmp_path) == {"0.csv": "one", "1.csv": "two"}


def test_the_earlier_files_of_a_record_that_fails_are_kept_and_named(batch, tmp_path):
    batch({"a": "one"})
    (outcome,), _ = batch({"a": "bad"})
    assert Path(tmp_path, "out/a.csv").read_text() == "one"
    assert "a.csv is from an earlier run." in outcome.notes


def test_a_stopped_batch_keeps_what_is_done_and_says_what_is_not(batch, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        batch({"a": "one", "b": "stop", "c": "three"})
    assert set(contents(tmp_path / "out")) == {"a.csv", "a-b.csv", "summary.csv"}
    assert pd.read_csv(tmp_path / "out/summary.csv").status.tolist() == ["ok", "not run", "not run"]


def test_workers_give_the_same_files_and_warnings(batch, tmp_path, dask_cluster):
    texts = {f"r{number}": "bad" if number == 3 else str(number) for number in range(12)}
    expected = batch(texts)
    assert batch(texts, "cores", jobs=2) == expected
    assert batch(texts, "dask", scheduler=dask_cluster.scheduler_address) == expected
    assert contents(tmp_path / "out") == contents(tmp_path / "cores") == contents(tmp_path / "dask")
