"""Measuring whole commands, of this checkout or of the first release, and making their inputs."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from common import load, timed
from pyarrow import csv

ROOT = Path(__file__).resolve().parents[2]
FIRST_RELEASE = "15d1889"
FS = 125

# A child's peak memory starts from its parent's, so a small go-between measures it.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def first_release(scratch):
    """Take it from git, and return its folder."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", FIRST_RELEASE])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch / "release", filter="data")
    return scratch / "release"


def measure(*words, checkout=ROOT, rounds=1):
    """Wall time, processor time and peak memory (as Linux reports it) of one tfbank command."""
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "tfbank", *map(str, words)]
    # Bytecode is kept, as it is for an installed package.
    environment = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    done, seconds = timed(
        lambda: subprocess.run(command, cwd=checkout, env=environment, capture_output=True), rounds
    )
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    processor_s, kilobytes = map(float, done.stdout.split())
    return {"wall (s)": seconds, "processor (s)": processor_s, "peak (MB)": kilobytes / 1000}


def write_long_csv(data, path, hours, columns):
    """The training records at 125 Hz, end to end and repeated, as a CSV file."""
    recordings = [recording for recording in load(data / "train")[0] if recording.fs == FS]
    samples = round(hours * 3600 * FS)
    ppg = np.concatenate([(r.ppg - r.ppg.mean()) / r.ppg.std() for r in recordings])
    pressure = np.concatenate([recording.pressure for recording in recordings])
    table = {
        "time_s": np.arange(samples) / FS,
        "ppg": np.resize(ppg.round(4), samples),
        "abp": np.resize(pressure.round(2), samples),
    }
    csv.write_csv(pa.table({name: table[name] for name in columns}), path)
    return path


def link_cohort(data, folder, *, every, copies=1):
    """Folders with every nth training record. Each copy counts as other people."""
    subjects = pd.read_csv(data / "train" / "subjects.csv")[::every]
    folders = [folder / f"copy{number}" for number in range(copies)]
    for number, copy in enumerate(folders):
        copy.mkdir(parents=True)
        for record in subjects.record:
            for file in (data / "train").glob(f"{record}.*"):
                (copy / file.name).symlink_to(file)
        subjects.assign(subject=subjects.subject + f"-{number}").to_csv(copy / "subjects.csv")
    return folders
