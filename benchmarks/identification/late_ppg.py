"""Whether `identify` finds by how much a real PPG trails its pressure, or warns that it does."""

import argparse
from pathlib import Path

import pandas as pd

import tfbank
from tfbank.errors import collect_warnings

SAME_S = 0.15


def trial(recording):
    """The reference is the delay that `inspect_recording` follows, from the upstrokes."""
    true_s = tfbank.inspect_recording(recording, invert=False).delay_s
    if true_s is None:
        return {}
    with collect_warnings():
        plain, found = (
            tfbank.identify(recording.ppg, recording.pressure, fs=recording.fs, delay=delay)
            for delay in (0, "auto")
        )
    return {
        "delay within 0.15 s (%)": 100 * (abs(found.delay / recording.fs + true_s) < SAME_S),
        "warned without one (%)": 100 * any("input trails" in note for note in plain.notes),
        "fit with it": found.fit,
        "fit without": plain.fit,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds icu/")
    cohort = tfbank.read_recordings(parser.parse_args().data / "icu" / "train")
    table = pd.DataFrame([trial(source.read()) for source in cohort.sources[1::4]]).dropna()
    print(f"Means over {len(table)} training records\n{table.mean().round(1).to_string()}")
