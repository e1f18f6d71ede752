"""Standard output, consoles, signals and full disks."""

import csv
import io
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tfbank.cli import COMMAND_ORDER, main

TFBANK = [sys.executable, "-m", "tfbank"]
posix = pytest.mark.skipif(sys.platform != "linux", reason="needs signals, limits and /proc")


@pytest.mark.parametrize("name", ["-", "/dev/stdout", "/dev/fd/1"])
@pytest.mark.parametrize(
    "line", ["estimate one.csv -o", "inspect one.csv --beats", "decompose one.csv -o"]
)
def test_standard_output_gets_the_file_and_nothing_else(run, folder, line, name):
    run(f"{line} file.csv")
    before = set(folder.iterdir())
    assert run(f"{line} {name}").out == Path("file.csv").read_text()
    assert set(folder.iterdir()) == before


QUICK_LINES = {
    "sample": "",
    "inspect": "one.csv",
    "estimate": "one.csv",
    "analyse": "one.csv",
    "decompose": "one.csv",
    "score": "one.csv",
    "compare": "one.csv --methods arx --swarm-runs 0 --no-subwaves --folds 2",
    "fit": "one.csv --method arx",
    "adapt": "one.csv --bank bank.json",
    "identify": "one.csv -u ppg -y abp --method arx --order 2",
}


@pytest.mark.parametrize("command", QUICK_LINES)
def test_every_command_gives_one_clean_table_or_bank(run, folder, command):
    before = set(folder.iterdir())
    text = run(f"{command} {QUICK_LINES[command]} -o -").out
    if command in ("fit", "adapt"):
        assert "format" in json.loads(text)
    else:
        header, *rows = csv.reader(io.StringIO(text))
        assert len(header) > 1
        assert {len(row) for row in rows} == {len(header)}
    assert set(folder.iterdir()) == before


def test_the_other_commands_write_no_table(run):
    assert set(COMMAND_ORDER) - QUICK_LINES.keys() == {"demo", "show"}
    assert "Give a folder" in run("demo -o -", 1).err


@pytest.mark.parametrize("encoding", ["ascii", "cp1252", "cp437"])
def test_a_legacy_console_is_no_error(monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding=encoding)
    monkeypatch.setattr(sys, "stdout", console)
    assert main(["estimate", "one.csv", "-o", "结果.csv"]) == 0
    assert rb"Wrote \u7ed3\u679c.csv" in console.buffer.getvalue()


@posix
@pytest.mark.parametrize("unbuffered", ["", "1"])
def test_a_reader_that_has_seen_enough_is_no_error(unbuffered, monkeypatch):
    monkeypatch.setenv("PYTHONUNBUFFERED", unbuffered)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([*TFBANK, "estimate", "one.csv", "-o", "/dev/stdout"], **pipes) as child:
        assert child.stdout.readline() == b"time_s,pressure,unit,flag\n"
        assert child.stdout.readline().startswith(b"0.0")  # so it is in the middle of a write
        child.stdout.close()
        assert (child.stderr.read(), child.wait()) == (b"", 141)


@posix
def test_a_full_disk_keeps_a_live_recording(run, monkeypatch):
    import resource

    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("one.csv").read_bytes())))
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        printed = run("estimate - --fs 125 --bank bank.json -o live.csv", 1)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "kept in" in printed.err
    assert 19_950 < Path("live.csv").stat().st_size <= 20_000
    assert pd.read_csv("live.csv").notna().all(axis=None)


def running_in(session):
    found = []
    for status in Path("/proc").glob("[0-9]*/stat"):
        try:
            state, _, _, its_session = status.read_text().rpartition(")")[2].split()[:4]
        except OSError:  # it has just ended
            continue
        if int(its_session) == session and state != "Z":
            found.append(status.parent.name)
    return found


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@posix
def test_sigterm_leaves_no_draft_and_no_worker(stranger):
    Path("many").mkdir()
    np.savez("many/0.npz", ppg=np.tile(stranger.ppg, 20), fs=stranger.fs)
    for number in range(1, 200):
        os.link("many/0.npz", f"many/{number}.npz")
    command = [*TFBANK, "estimate", "many", "-o", "out", "--jobs", "2"]
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.PIPE) as child:
        wait_until(Path("out/1.csv").exists)
        assert len(running_in(child.pid)) >= 3
        child.terminate()
        assert child.wait() == 128 + signal.SIGTERM
        wait_until(lambda: not running_in(child.pid))
        assert b"Traceback" not in child.stderr.read()
    summary = pd.read_csv("out/summary.csv")
    assert set(summary.status) == {"ok", "not run"}
    assert {path.name for path in Path("out").iterdir()} == {
        "summary.csv",
        *summary.output.dropna(),
    }
