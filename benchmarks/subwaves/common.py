"""What the decomposition benchmarks share: the data folder, its beats, and printing tables."""

import argparse
import os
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
BEATS_EACH = 5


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
        help="the data folder, which holds icu/ (default: TFBANK_DATA)",
    )
    return parser


def load_beats(folder):
    """Beats from the middle of one record of each validation subject, and the subject of each.

    No setting of a solver or a search was tuned on these people.
    """
    found = record_beats(folder / "icu" / "validation", BEATS_EACH)
    records = {record.subject: record for record in found}.values()
    data = {
        "pressure": [beat for record in records for beat in record.measured],
        "ppg": [beat for record in records for beat in record.ppg],
        "subject": np.repeat([record.subject for record in records], BEATS_EACH),
    }
    print(f"{len(data['subject'])} beats of {len(records)} subjects")
    return data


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
