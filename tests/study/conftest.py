from functools import partial

import numpy as np
import pytest

import tfbank
from tfbank.report import study_figures, study_report

SMALL_SWARM = tfbank.SwarmSettings(particles=10, iterations=15)


@pytest.fixture(scope="session")
def cohort():
    return tfbank.simulate_cohort(6, duration_s=40)


@pytest.fixture(scope="session")
def quick():
    """`compare` with one cheap method and no diagnostics, unless a test asks for more."""
    return partial(
        tfbank.compare,
        methods=["arx"],
        subwaves=False,
        swarm_runs=0,
        uncertainty=(),
        swarm=SMALL_SWARM,
    )


@pytest.fixture(scope="session")
def study(cohort):
    """Every method and diagnostic."""
    return tfbank.compare(cohort, folds=2, swarm=SMALL_SWARM, orders=[2, 3, 6], swarm_runs=2)


@pytest.fixture(scope="session")
def changed():
    def change(recording, **changes):
        names = ("ppg", "pressure", "fs", "name", "subject")
        return tfbank.Recording(**{name: getattr(recording, name) for name in names} | changes)

    return change


@pytest.fixture(scope="session")
def write_folder():
    def write(folder, recordings):
        folder.mkdir(parents=True, exist_ok=True)
        for number, r in enumerate(recordings):
            np.savez(folder / f"r{number}.npz", ppg=r.ppg, pressure=r.pressure, fs=r.fs)
        return folder

    return write


@pytest.fixture
def only_overlays(monkeypatch):
    """Drawing is most of a report's cost, and this is the figure with users' names in it."""
    plan = study_figures.plan
    monkeypatch.setattr(study_report, "plan", lambda s: (f for f in plan(s) if f[0] == "overlays"))
