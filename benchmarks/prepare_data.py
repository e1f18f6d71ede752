"""Turn the public downloads into the folders that the benchmarks and real-data tests read.

Download and unpack these, anywhere below one folder:

- BIDMC PPG and Respiration, from PhysioNet: bidmc01.hea, bidmc01.dat, ...
- The training set of the PhysioNet/CinC Challenge 2015: a103l.hea, a103l.mat, ...
- Cuff-Less Blood Pressure Estimation, from the UCI repository: Part_1.mat to Part_4.mat

prepare_data.txt lists the records and their subjects. Those of icu/long are in
prepare_data_long.csv: long3387 joins UCI's records from number 387 of part 2 on, and keeps 30 s
from each of `starts_s`, where "0-240" means 0, 120 and 240. Needs wfdb and h5py.
"""

import argparse
import re
import sys
from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import wfdb

import tfbank

RECORD_LISTS = Path(__file__).with_suffix(".txt")
LONG_RECORDS = Path(__file__).with_name("prepare_data_long.csv")
KEPT_S = {"icu/train": 240, "icu/validation": 240, "icu/extra": 60, "ecg": 120}
UCI_RATE_HZ, UCI_RECORDS_A_PART = 125, 3000
WINDOW_S, EVERY_S = 30, 120
# Our numbers come from a mirror. These mean pressures, in mmHg over a record's first 8 s, show
# whether it counted from 0 or from 1, and whether a download has the records in the same order.
UCI_LANDMARKS = {
    1: {101: 97.22, 2400: 111.51},
    2: {212: 101.52, 2277: 80.08},
    3: {406: 79.37, 2370: 90.62},
    4: {227: 83.84, 2528: 102.28},
}
LANDMARK_S, LANDMARK_TOLERANCE_MMHG = 8, 0.02


def read_lists(path):
    """For each folder, the subject of each record."""
    folders = defaultdict(dict)
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith("["):
            folder = folders[line.strip("[]")]
        elif line and not line.startswith("#"):
            subject, *entries = line.split()
            for entry in entries:
                if not (uci := re.fullmatch(r"(\d)/(\d+)(?:-(\d+))?", entry)):
                    folder[entry] = subject
                    continue
                for number in range(int(uci[2]), int(uci[3] or uci[2]) + 1):
                    own = f"uci_Part_{uci[1]}_{number}"
                    folder[f"uci{uci[1]}_{number}"] = own if subject == "each" else subject
    return folders


def source_of(name):
    if name.startswith(("uci", "long")):
        return "uci"
    return "bidmc" if name.startswith("bidmc") else "cinc2015"


@cache
def files_below(downloads):
    return {path.name.lower(): path for path in sorted(downloads.rglob("*"), reverse=True)}


def find(downloads, name):
    if name.lower() not in files_below(downloads):
        raise tfbank.TfbankError(f"{name} is not below {downloads}. Download and unpack it.")
    return files_below(downloads)[name.lower()]


@cache
def first_uci_number(path, landmarks):
    for first in (0, 1):
        try:
            records = (read_uci(path, number - first) for number, _ in landmarks)
            means = [record.between(0, LANDMARK_S).pressure.mean() for record in records]
        except tfbank.TfbankError:
            continue
        if np.allclose(means, [mean for _, mean in landmarks], 0, LANDMARK_TOLERANCE_MMHG):
            return first
    print(f"warning: {path.name} is not in our order, so its records are others", file=sys.stderr)
    return 1


def read_uci(path, index):
    return tfbank.read_recording(path, record=index, fs=UCI_RATE_HZ, pressure_unit="mmHg")


def read(downloads, name, with_ecg):
    if uci := re.fullmatch(r"uci(\d)_(\d+)", name):
        path, landmarks = find(downloads, f"Part_{uci[1]}.mat"), UCI_LANDMARKS[int(uci[1])]
        return read_uci(path, int(uci[2]) - first_uci_number(path, tuple(landmarks.items())))
    path = find(downloads, f"{name}.hea")
    return tfbank.read_recording(
        path, ppg="PLETH", pressure="ABP", ecg="II" if with_ecg else "none"
    )


def window_starts_s(text):
    spans = ([int(end) for end in span.split("-")] for span in text.split())
    return [start for span in spans for start in range(span[0], span[-1] + 1, EVERY_S)]


def read_long(downloads, entry):
    """Successive UCI records end to end, missing outside the entry's windows."""
    part, number = divmod(int(entry.record.removeprefix("long")), UCI_RECORDS_A_PART)
    starts = UCI_RATE_HZ * np.array(window_starts_s(entry.starts_s))
    windows = starts[:, None] + np.arange(WINDOW_S * UCI_RATE_HZ)
    kept, pieces = np.full((windows.max() + 1, 2), np.nan), []
    while sum(map(len, pieces)) < len(kept):
        piece = read(downloads, f"uci{part + 1}_{number + len(pieces)}", with_ecg=False)
        pieces.append(np.column_stack([piece.ppg, piece.pressure]))
    kept[windows] = np.concatenate(pieces)[windows]
    ppg, pressure = kept.T
    if not abs(pressure[windows[-1]].mean() - entry.last_mean_mmhg) <= LANDMARK_TOLERANCE_MMHG:
        print(f"warning: {entry.record} does not end as ours does", file=sys.stderr)
    return tfbank.Recording(ppg=ppg, pressure=pressure, fs=UCI_RATE_HZ)


def write(folder, name, recording, with_ecg):
    channels = {"PLETH": ("NU", recording.ppg), "ABP": ("mmHg", recording.pressure)}
    if with_ecg:
        channels["II"] = ("mV", recording.ecg)
    if any(values is None for _, values in channels.values()):
        raise tfbank.TfbankError("One of its channels is empty. Download it again.")
    wfdb.wrsamp(
        name,
        fs=recording.fs,
        sig_name=list(channels),
        units=[unit for unit, _ in channels.values()],
        p_signal=np.column_stack([values for _, values in channels.values()]),
        fmt=["16"] * len(channels),
        comments=[f"excerpt of {source_of(name)}, requantised"],
        write_dir=str(folder),
    )


def prepare(downloads, data, lists=RECORD_LISTS, long_records=LONG_RECORDS):
    """Write every folder. Returns why each record that could not be written was not."""
    problems, folders, joined = {}, read_lists(lists), {}
    for entry in pd.read_csv(long_records, dtype={"starts_s": str}).itertuples():
        folders[entry.folder][entry.record], joined[entry.record] = entry.subject, entry
    for name, subjects in folders.items():
        folder, with_ecg, rows = data / name, name == "ecg", []
        folder.mkdir(parents=True, exist_ok=True)
        for record, subject in subjects.items():
            try:
                if record in joined:
                    recording = read_long(downloads, joined[record])
                else:
                    recording = read(downloads, record, with_ecg).between(0, KEPT_S[name])
                write(folder, record, recording, with_ecg)
                rows.append((record, subject, source_of(record)))
            except tfbank.TfbankError as error:
                problems[f"{name}/{record}"] = str(error)
        table = pd.DataFrame(rows, columns=["record", "subject", "source"])
        table.to_csv(folder / "subjects.csv", index=False)
        print(f"{name}: {len(rows)} of {len(subjects)} records")
    return problems


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("downloads", type=Path, help="the folder with the unpacked downloads")
    parser.add_argument("data", type=Path, help="the folder to write, for TFBANK_DATA")
    arguments = parser.parse_args()
    if not arguments.downloads.is_dir():
        parser.error(f"{arguments.downloads} is not a folder")
    by_reason = defaultdict(list)
    for record, reason in prepare(arguments.downloads, arguments.data).items():
        by_reason[reason].append(record)
    for reason, records in by_reason.items():
        print(f"error: {len(records)} left out, from {records[0]} on: {reason}", file=sys.stderr)
    return int(bool(by_reason))


if __name__ == "__main__":
    sys.exit(main())
