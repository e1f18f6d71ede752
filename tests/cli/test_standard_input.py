import io
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

LINE = "estimate - --fs 125 --bank bank.json"


@pytest.fixture
def pipe(run, monkeypatch):
    def pipe(lines, flags="", status=0):
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join(lines).encode())))
        return run(f"{LINE} {flags}", status)

    return pipe


def pressures(text):
    return pd.read_csv(io.StringIO(text)).pressure.to_numpy()


def test_a_column_and_a_table_give_the_librarys_stream(pipe, stranger, banks):
    stream = banks["pso"].stream(125)
    expected = np.append(stream.push(stranger.ppg[:1000]).pressure, stream.finish().pressure)
    table = Path("one.csv").read_text().splitlines()[:1001]
    for lines, flags in ((map(str, stranger.ppg[:1000]), ""), (table, ""), (table[1:], "--ppg 1")):
        np.testing.assert_allclose(pressures(pipe(lines, flags).out), expected, atol=1e-6)


def test_lost_and_garbled_lines_become_gaps(pipe):
    table = Path("one.csv").read_text().splitlines()[:1001]
    table[301] = "2.4,\x00garbage,80"
    del table[601:651]
    printed = pipe(table)
    assert "Line 302" in printed.err
    assert np.flatnonzero(np.isnan(pressures(printed.out))).tolist() == [300, *range(600, 650)]


@pytest.mark.parametrize(
    ("lines", "message"), [([], "empty"), (["ppg"], "no samples"), (["1,2", "3,4"], "--ppg")]
)
def test_unusable_input_is_explained(pipe, lines, message):
    assert message in pipe(lines, status=1).err


def test_output_flows_before_the_input_ends(stranger):
    command = [sys.executable, "-m", "tfbank", *LINE.split()]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as child:
        child.stdin.write("".join(f"{value}\n" for value in stranger.ppg[:260]))
        child.stdin.flush()
        early = [child.stdout.readline() for _ in range(10)]
        child.stdin.close()
        assert len(early + child.stdout.readlines()) == 261
    assert early[1].startswith("0.000000,")
    assert child.returncode == 0


def test_a_units_row_one_lost_row_and_faulty_stamps_keep_the_clock(pipe):
    title, *rows = Path("one.csv").read_text().splitlines()[:601]
    rows[100] = "0.1," + rows[100].partition(",")[2]
    rows[-1] = "1700000000," + rows[-1].partition(",")[2]
    del rows[300]
    printed = pipe([title, "s,a.u.,mmHg", *rows])
    assert "new clock" in printed.err
    assert len(pressures(printed.out)) == 600
    assert np.flatnonzero(np.isnan(pressures(printed.out))).tolist() == [300]


def test_a_rate_that_the_time_column_contradicts_is_named(pipe):
    assert "Check --fs" in pipe(Path("one.csv").read_text().splitlines()[:300], "--fs 250").err


def test_redirected_input_is_not_overwritten(run, monkeypatch):
    with Path("one.csv").open() as file:
        monkeypatch.setattr(sys, "stdin", file)
        assert "overwrite" in run(f"{LINE} -o one.csv", 1).err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_stream_that_is_killed_is_kept(stranger):
    command = [sys.executable, "-m", "tfbank", *LINE.split(), "-o", "out.csv"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, text=True, **pipes) as child:
        child.stdin.write("".join(f"{value}\n" for value in stranger.ppg[:500]) + "garbled\n")
        child.stdin.flush()
        assert "Line 501" in child.stderr.readline()  # so every sample has been read
        child.send_signal(signal.SIGTERM)
        assert child.wait() == 0
    assert len(pd.read_csv("out.csv")) == 501


def test_a_stream_carries_its_expected_error(pipe, stranger, banks):
    printed = pipe(map(str, stranger.ppg[:2000]), "--uncertainty -o out.csv")
    stream, table = banks["pso"].stream(125), pd.read_csv("out.csv")
    parts = stream.push(stranger.ppg[:2000]), stream.finish()
    for column in ("expected_fit", "lower", "upper"):
        expected = np.concatenate([getattr(part, column) for part in parts])
        np.testing.assert_allclose(table[column], expected, atol=1e-6)
    assert f"Expected fit: {table.expected_fit.mean():.0f}%" in printed.out
