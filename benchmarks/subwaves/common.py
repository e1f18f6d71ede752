"""What the decomposition benchmarks share: the data folder, and printing tables."""

import argparse
import os
import platform
from pathlib import Path

import numpy as np
import pandas as pd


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
