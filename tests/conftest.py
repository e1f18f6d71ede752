import os
import shutil
from pathlib import Path
from unittest import mock

import pytest

import tfbank
from tfbank.cli import main

SLOW_FIXTURES = {"bank", "banks", "dask_cluster", "real_data", "small_bank", "study"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings; tests that ask for it skip without it."""
    folder = os.environ.get("TFBANK_DATA")
    if not folder:
        pytest.skip("TFBANK_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def published_files(real_data):
    """Files as their sources publish them, which prepare_data.py does not fetch."""
    if not (folder := real_data / "formats").is_dir():
        pytest.skip("the data folder has no formats/")
    return folder


@pytest.fixture(scope="module")
def dask_cluster(tmp_path_factory):
    """A real Dask cluster on loopback: two processes of two threads, at `.scheduler_address`."""
    distributed = pytest.importorskip("distributed")
    dask = pytest.importorskip("dask")
    with (
        mock.patch.dict(os.environ),  # Dask sets its workers' variables in this process
        dask.config.set(temporary_directory=str(tmp_path_factory.mktemp("dask"))),
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=2,
            processes=True,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
    ):
        yield cluster


@pytest.fixture(scope="session")
def simulated_cohort():
    return tfbank.simulate_cohort(6, seed=1, duration_s=60)


@pytest.fixture(scope="session")
def stranger():
    """A simulated subject who is in no cohort, with a clean recording."""
    return tfbank.simulate_recording(seed=7, duration_s=60, artefacts=False)


@pytest.fixture(scope="session")
def banks(simulated_cohort):
    """A bank of each method, fitted on the simulated cohort."""
    methods = ("pso", "arx", "gradient", "scheduled")
    return {method: tfbank.fit_bank(simulated_cohort, method=method) for method in methods}


@pytest.fixture(params=["pso", "scheduled"])
def bank(request, banks):
    """Each kind of model in turn."""
    return banks[request.param]


@pytest.fixture
def write(tmp_path):
    def file(content, name="record.csv"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return file


@pytest.fixture(scope="session")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("samples")
    assert main(["sample", "-o", str(folder)]) == 0
    return folder


@pytest.fixture
def among_samples(tmp_path, monkeypatch, samples):
    """Work in a copy of the files that the manual's examples speak of."""
    monkeypatch.chdir(shutil.copytree(samples, tmp_path / "work"))


@pytest.fixture
def run_examples():
    """Run a page's blocks of Python in turn. They must leave the user's files as they were."""
    import matplotlib.pyplot as plt

    def run(blocks, page):
        before = {path: path.read_bytes() for path in Path().rglob("*.csv")}
        namespace = {}
        for block in blocks:
            exec(compile(block, page, "exec"), namespace)
        plt.close("all")
        assert before
        assert [path for path, content in before.items() if path.read_bytes() != content] == []

    return run


@pytest.fixture
def run_commands():
    """Run a page's commands in turn. Each must succeed, and write the output that it names."""

    def run(commands):
        assert commands
        for words in commands:
            assert main(words) == 0, words
            if "-o" in words and (output := words[words.index("-o") + 1]) != "-":
                assert Path(output).exists(), words

    return run
