import csv
import errno
import io
import os
import shutil
import stat
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tfbank.errors import TfbankError
from tfbank.writing import (
    atomic_write,
    check_output,
    growing_write,
    replace_files,
    write_table,
    write_text,
)
from tfbank.writing.numerals import join_cells, number_cells


@pytest.fixture
def old(tmp_path):
    path = tmp_path / "out.txt"
    path.write_text("old")
    return path


def read_table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


def test_the_file_is_replaced_only_at_the_end(old):
    with atomic_write(old) as file:
        file.write(b"new")
        file.flush()
        assert old.read_text() == "old"
    assert old.read_text() == "new"
    assert list(old.parent.iterdir()) == [old]


@pytest.mark.parametrize("failure", [RuntimeError, KeyboardInterrupt])
def test_a_failure_leaves_the_old_file_and_nothing_else(old, failure):
    def rows():
        yield [1]
        raise failure

    with pytest.raises(failure):
        write_table(old, ["a"], rows())
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_a_full_disk_is_explained(old, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(TfbankError, match=r"out\.txt: No space left on device\. Free some"):
        write_text(old, "new")
    assert old.read_text() == "old"
    assert list(old.parent.iterdir()) == [old]


def test_the_caller_may_close_the_file(old):
    with atomic_write(old) as file, io.TextIOWrapper(file, encoding="utf-8") as text:
        text.write("new")
    assert old.read_text() == "new"


def test_permissions_are_ordinary_or_inherited(old):
    new = old.with_name("n" * 250)
    write_text(new, "new")
    assert new.stat().st_mode == old.stat().st_mode
    old.chmod(0o640)
    write_text(old, "new")
    assert stat.S_IMODE(old.stat().st_mode) == 0o640


def test_a_read_only_file_is_kept(old, monkeypatch):
    monkeypatch.setattr(os, "access", lambda path, mode: False)  # chmod does not stop root
    with pytest.raises(TfbankError, match="read-only"):
        write_text(old, "new")
    assert old.read_text() == "old"


def test_a_link_is_followed(old):
    link = old.with_name("link")
    link.symlink_to(old.name)
    write_text(link, "new")
    assert link.is_symlink()
    assert old.read_text() == "new"


def test_a_loop_of_links_is_explained(tmp_path):
    loop = tmp_path / "loop"
    loop.symlink_to(loop)
    with pytest.raises(TfbankError, match="Cannot write"):
        write_text(loop, "new")


def test_a_pipe_is_written_directly(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    with os.fdopen(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        write_text(pipe, "through")
        assert reader.read() == b"through"
    assert pipe.is_fifo()


def test_the_null_device_is_written_directly():
    with atomic_write(os.devnull) as file:
        assert stat.S_ISCHR(os.fstat(file.fileno()).st_mode)
    assert Path(os.devnull).is_char_device()


def test_redirected_standard_output_is_continued(capfd):
    print("before")
    write_text("/dev/stdout", "table\n")
    print("after")
    assert capfd.readouterr().out == "before\ntable\nafter\n"


def test_numbers_stay_numbers(old):
    row = [-1.5, np.float64(-1 / 3), np.float32(0.1), np.int64(-2), "-1e-3", np.nan, None, "µ"]
    write_table(old, "abcdefgh", [row])
    assert read_table(old)[1] == ["-1.5", repr(-1 / 3), "0.1", "-2", "-1e-3", "", "", "µ"]


@pytest.mark.parametrize("text", ["=1+1", "+A1", "-1+2", "@SUM(A1)", "\t=1", " =1", "\uff1d1"])
def test_formulas_are_neutralised(old, text):
    write_table(old, [text], [[text]])
    assert read_table(old) == [[f"'{text}"]] * 2


def test_awkward_text_stays_in_its_cell(old):
    write_table(old, "abc", [["a\r=1", 'b,"c"', "d\udcff"]])
    assert read_table(old)[1:] == [["a\n=1", 'b,"c"', "d\\udcff"]]


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "is a folder"),
        ("new/", "is a folder"),
        ("a/b", "no folder"),
        ("out.txt/b", "no folder"),
    ],
)
def test_an_output_needs_a_place(old, name, cause):
    with pytest.raises(TfbankError, match=cause):
        check_output(f"{old.parent}/{name}", [])


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_an_output_may_not_be_an_input(old, link):
    alias, missing = old.with_name("alias"), old.with_name("missing")
    link(alias, old)
    check_output(missing, [old])
    check_output(old, [missing])
    for output in (old, alias):
        with pytest.raises(TfbankError, match="would overwrite the input"):
            check_output(output, [missing, old])


def fail_after(path, written):
    with growing_write(path) as file:
        file.write(written)
        raise OSError(errno.ENOSPC, "No space left on device")


def contents(folder):
    files = (path for path in folder.rglob("*") if not path.is_dir() or path.name.startswith("."))
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def test_a_growing_table_keeps_its_whole_rows(tmp_path):
    with pytest.raises(TfbankError, match=r"No space.*kept in .*new\.csv"):
        fail_after(tmp_path / "new.csv", b"a,b\n1,2\n3,")
    assert contents(tmp_path) == {"new.csv": "a,b\n1,2\n"}


def test_a_growing_table_costs_no_older_one_until_it_is_whole(old):
    for written in (b"a\n", b"a\n1\n", b"a\n2\n"):
        with pytest.raises(TfbankError, match="No space"):
            fail_after(old, written)
    kept = {"out.partial.txt": "a\n1\n", "out.partial.partial.txt": "a\n2\n"}
    assert contents(old.parent) == kept | {"out.txt": "old"}
    with growing_write(old) as file:
        file.write(b"a\n3\n")
    assert contents(old.parent) == kept | {"out.txt": "a\n3\n"}


def write_study(folder, text, outdated=(), failure=None):
    with replace_files(folder, outdated) as draft:
        (draft / "tables").mkdir()
        for name in ("page", "tables/a", "tables/b"):
            write_text(draft / name, text)
        if failure:
            raise failure


def test_files_are_replaced_together_and_others_are_left(old):
    (old.parent / "stale").write_text("old")
    write_study(old.parent, "first")
    (old.parent / "page").chmod(0o640)
    write_study(old.parent, "new", outdated=["stale", "absent", "page"])
    expected = {"page": "new", "tables/a": "new", "tables/b": "new", "out.txt": "old"}
    assert contents(old.parent) == expected
    assert stat.S_IMODE((old.parent / "page").stat().st_mode) == 0o640


@pytest.mark.parametrize("moves", [None, 0, 1, 2])
def test_an_interruption_at_any_step_leaves_the_old_files(old, monkeypatch, moves):
    write_study(old.parent, "old")
    (old.parent / "tables/a").unlink()
    before, move, moved = contents(old.parent), shutil.move, []

    def interrupted(new, target):
        if len(moved) == moves:
            raise KeyboardInterrupt
        moved.append(move(new, target))

    monkeypatch.setattr(shutil, "move", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_study(old.parent, "new", ["out.txt"], KeyboardInterrupt if moves is None else None)
    assert contents(old.parent) == before


def test_an_error_names_the_file_and_not_its_draft(tmp_path):
    with (
        pytest.raises(TfbankError, match=f"Cannot write {tmp_path}/loop:"),
        replace_files(tmp_path) as draft,
    ):
        write_text(looped(draft / "loop"), "new")


def looped(path):
    path.symlink_to(path)
    return path


RNG = np.random.default_rng(0)
NUMBERS = {
    "any size": RNG.normal(size=5000) * 10.0 ** RNG.integers(-9, 9, 5000),
    "exact ties": np.arange(-2000, 2000) / 128,
    "near ties": (RNG.integers(-(10**9), 10**9, 5000) + 0.5) / 1e6,
    "carries": np.array([0.9999996, -999.9999996, 999999.9999996, 1000, -1000.5, 1e6, 1001001]),
    "zeros": np.array([0.0, -0.0, -1e-9, 5e-324, np.nan, -np.nan]),
    "huge": np.array([1.5, np.nan, 1e9, -1e22, np.inf]),
}


@pytest.mark.parametrize("kind", NUMBERS)
def test_fast_numerals_are_pythons_own(kind):
    values = NUMBERS[kind]
    text = join_cells([number_cells(values, ","), number_cells(values[::-1], "\n")]).decode()
    pairs = zip(values, values[::-1], strict=True)
    assert text == "".join(f"{a:.6f},{b:.6f}\n" for a, b in pairs).replace("nan", "")


def test_a_table_named_parquet_is_parquet(tmp_path):
    write_table(tmp_path / "t.PARQUET", "abc", [[1, np.nan, "=x"], [np.int64(2), 0.5, None]])
    expected = pd.DataFrame({"a": [1, 2], "b": [np.nan, 0.5], "c": ["=x", None]})
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "t.PARQUET"), expected)
