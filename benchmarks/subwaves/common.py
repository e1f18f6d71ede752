"""What the decomposition benchmarks share: the data folder, its beats, and printing tables."""

import argparse
import os
import platform
import warnings
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import tfbank
from decomposition.result import ALIKE

RATE_HZ = 125
FEWEST_PAIRS = 10


class RecordBeats(NamedTuple):
    """Successive beats of one record at 125 Hz. `estimated` and `measured` are pairs."""

    subject: str
    estimated: list
    measured: list
    ppg: list


def argument_parser(description):
    parser = argparse.ArgumentParser(description=description)
    folder = os.environ.get("TFBANK_DATA") or None
    parser.add_argument(
        "data",
        type=Path,
        nargs="?" if folder else None,
        default=folder,
        help="the data folder, which holds beats.npz (default: TFBANK_DATA)",
    )
    return parser


def load_beats(folder):
    """The arrays of beats.npz: pressure, ppg, subject and best_sse."""
    path = folder / "beats.npz"
    if not path.is_file():
        raise SystemExit(f"{path} does not exist. Pass the folder that holds beats.npz.")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    with np.load(path) as archive:
        data = dict(archive)
    return data | {signal: data[signal].astype(float) for signal in ("pressure", "ppg")}


def record_beats(folder, most=None):
    """The beats of each record with ten pairs or more: all, or the `most` in its middle."""

    def middle(beats):
        first = 0 if most is None else max(len(beats) - most, 0) // 2
        return [(beat - beat.min()) / np.ptp(beat) for beat in beats[first:][:most]]

    bank = tfbank.load_bank()
    for recording in tfbank.read_recordings(folder):
        try:
            with warnings.catch_warnings(action="ignore"):
                pairs = tfbank.pair_beats(bank.estimate(recording.ppg, recording.fs), recording)
                ppg = tfbank.cut_beats(recording.ppg, recording.fs, kind="ppg")
        except tfbank.TfbankError as error:
            print(f"Left out {recording.name}: {error}")
            continue
        if len(pairs.measured) >= FEWEST_PAIRS:
            sides = pairs.estimated, pairs.measured, ppg.beats
            yield RecordBeats(recording.subject, *map(middle, sides))


def like_the_last(beats):
    """Whether each beat of unit height is like the one before it."""
    gaps = [
        np.sqrt(np.mean((beat[: len(last)] - last[: len(beat)]) ** 2))
        for last, beat in pairwise(beats)
    ]
    return np.array([np.inf, *gaps]) < ALIKE


def show(title, rows):
    """Print a list of dictionaries as a Markdown table."""
    table = pd.DataFrame(rows).fillna("")
    print(f"\n## {title}\n")
    print("|", " | ".join(table.columns), "|")
    print("|" + "---|" * len(table.columns))
    for row in table.itertuples(index=False):
        print("|", " | ".join(map(str, row)), "|", flush=True)


def percent(flags):
    return f"{100 * np.mean(flags):.1f}%"
