"""What the bank benchmarks share: the data folder, scoring by subject, and printing."""

import argparse
import os
import platform
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import tfbank
from tfbank.parallel import Workers
from tfbank.training.training_set import read_training_set

warnings.simplefilter("ignore", tfbank.TfbankWarning)


def arguments(description, parts):
    """The data folder and the parts to run."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that holds icu/train, icu/validation")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    chosen = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    return chosen.data.resolve() / "icu", [parts[name] for name in chosen.only]


def sources_in(folder):
    return pd.read_csv(folder / "subjects.csv", index_col="record").source


@cache
def training_set(folder):
    """The records, read and reduced once for every fit."""
    return read_training_set(folder, invert=None, workers=Workers())


def load(folder):
    """The recordings in memory, and each one's source."""
    sources = sources_in(folder)
    recordings = list(tfbank.read_recordings(folder))
    return recordings, np.array([sources[recording.name] for recording in recordings])


def by_subject(recordings, sources, values):
    """The mean over subjects, for all and for each source. NaN marks a record without a score."""
    table = pd.DataFrame(
        {"source": sources, "subject": [r.subject for r in recordings], "v": values}
    )
    subjects = table.groupby(["source", "subject"]).v.mean()
    return {"all": subjects.mean()} | subjects.groupby("source").mean().to_dict()


def fit_of(bank, recording, device=lambda ppg, fs: ppg):
    """The fit of a bank's estimate or, for None, of the unchanged PPG."""
    wave = device(recording.ppg, recording.fs)
    if bank is not None:
        wave = bank.estimate(wave, recording.fs).pressure
    return tfbank.score(wave, recording.pressure, recording.fs).fit


def timed(work, rounds=1):
    """The result, and the shortest wall time in seconds."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return result, min(times)


def show(title, rows, digits=1):
    """Print a dictionary of rows, each a dictionary of numbers."""
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(f"\n{title}\n{table.to_string(float_format=f'{{:.{digits}f}}'.format)}", flush=True)
