import os
from pathlib import Path
from unittest import mock

import pytest


@pytest.fixture(scope="session")
def real_data():
    """The folder of real recordings; tests that ask for it skip without it."""
    folder = os.environ.get("TFBANK_DATA")
    if not folder:
        pytest.skip("TFBANK_DATA is not set")
    return Path(folder).resolve()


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
