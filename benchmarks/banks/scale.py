"""Time and peak memory of the commands, at the usual size and at ten times that or more."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from common import arguments, load, show, timed

import tfbank

# A child's peak memory starts from its parent's, so a small go-between measures it.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def measure(*words):
    """Wall time and peak memory (as Linux reports it) of one tfbank command."""
    command = [sys.executable, "-c", MEASURE, sys.executable, "-m", "tfbank", *map(str, words)]
    kilobytes, seconds = timed(lambda: subprocess.check_output(command))
    return {"command (s)": seconds, "peak (MB)": int(kilobytes) / 1000}


def length(data, scratch):
    waves = [(r.ppg - r.ppg.mean()) / r.ppg.std() for r in load(data / "train")[0] if r.fs == 125]
    bank, rows = tfbank.load_bank(), {}
    for hours in (1, 10, 24):
        ppg = np.resize(np.concatenate(waves), hours * 3600 * 125)
        pd.DataFrame({"ppg": ppg.round(4)}).to_csv(scratch / "long.csv", index=False)
        rows[f"{hours} h"] = {"bank.estimate (s)": timed(lambda x=ppg: bank.estimate(x, 125), 2)[1]}
        rows[f"{hours} h"] |= measure(
            "estimate", scratch / "long.csv", "--fs", 125, "-o", os.devnull
        )
    show("Estimating a CSV file at 125 Hz (training records end to end)", rows, 2)


def cohort(data, scratch):
    folders = [scratch / f"copy{number}" for number in range(10)]
    for number, folder in enumerate(folders):
        folder.mkdir()
        for file in [*(data / "train").glob("*.hea"), *(data / "train").glob("*.dat")]:
            (folder / file.name).symlink_to(file)
        subjects = pd.read_csv(data / "train" / "subjects.csv")
        subjects.assign(subject=subjects.subject + f"-{number}").to_csv(folder / "subjects.csv")
    rows = {
        f"{method}, {copies} x train, {jobs} job(s)": measure(
            "fit",
            *folders[:copies],
            "--method",
            method,
            "--jobs",
            jobs,
            "-o",
            scratch / "bank.json",
        )
        for method in ("pso", "scheduled")
        for copies, jobs in ((1, 1), (1, 2), (10, 1))
    }
    show("Fitting (memory is that of the largest process)", rows)


def study(data, scratch):
    rows = {
        f"{jobs} job(s)": measure(
            "compare", data / "train", "--jobs", jobs, "-o", scratch / "study"
        )
        for jobs in (1, 2)
    }
    show("A five-fold study of train, with its report", rows)


if __name__ == "__main__":
    folder, chosen = arguments(__doc__, {part.__name__: part for part in (length, cohort, study)})
    for part in chosen:
        with tempfile.TemporaryDirectory() as temporary:
            part(folder, Path(temporary))
