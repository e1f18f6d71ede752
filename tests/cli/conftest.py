import numpy as np
import pytest

from tfbank.cli import main


def write_csv(path, recording, **changes):
    columns = {"time": np.arange(len(recording.ppg)) / recording.fs}
    columns |= {"ppg": recording.ppg, "abp": recording.pressure} | changes
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, fmt="%.17g", delimiter=",", header=",".join(columns), comments="")


@pytest.fixture
def save():
    """Write a recording as CSV, with any columns replaced."""
    return write_csv


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, stranger, banks):
    """Each test runs beside one.csv and bank.json."""
    monkeypatch.chdir(tmp_path)
    write_csv("one.csv", stranger)
    banks["pso"].save("bank.json")
    return tmp_path


@pytest.fixture
def run(capsys):
    """Run a command line, check its exit status, and return what it printed."""

    def run(line, status=0):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        printed = capsys.readouterr()
        assert code == status, printed.err
        return printed

    return run
