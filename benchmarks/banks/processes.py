"""Measuring whole commands, of this checkout or of a release, and making their inputs."""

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
RELEASE = "4957ec5"
FS = 125

# A child's peak memory starts from its parent's, so a small go-between measures it.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(used.ru_utime + used.ru_stime, used.ru_maxrss)
"""


def release(scratch):
    """Take it from git, and return its folder."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", RELEASE])
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(scratch / "release", filter="data")
    return scratch / "release"


def measure(*words, checkout=ROOT, rounds=1):
    """One command's wall time, its processor time, and the peak memory of its largest process."""
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "tfbank", *map(str, words)]
    # Bytecode is kept, as it is for an installed package.
    environment = os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""}
    done, seconds = timed(
        lambda: subprocess.run(command, cwd=checkout, env=environment, capture_output=True), rounds
    )
    if done.returncode:
        raise SystemExit(done.stderr.decode())
    processor_s, kibibytes = map(float, done.stdout.split())
    return {"wall (s)": seconds, "processor (s)": processor_s, "peak (MB)": kibibytes * 1024e-6}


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


def write_cohort(data, folder, copies):
    """`train`, so many times over. Each copy starts a sample later, and counts as other people."""
    import wfdb

    folder.mkdir()
    rows = []
    for recording in load(data / "train")[0]:
        for copy in range(copies):
            name = f"{recording.name}-{copy}"
            wfdb.wrsamp(
                name,
                recording.fs,
                units=["NU", "mmHg"],
                sig_name=["PLETH", "ABP"],
                p_signal=np.column_stack([recording.ppg, recording.pressure])[copy:],
                fmt=["16", "16"],
                write_dir=str(folder),
            )
            rows.append({"record": name, "subject": f"{recording.subject}-{copy}"})
    pd.DataFrame(rows).to_csv(folder / "subjects.csv", index=False)
    return folder
