"""Write small simulated recordings to try the other commands on."""

from __future__ import annotations

from argparse import ArgumentParser, Namespace
from pathlib import Path

import tfbank
from tfbank.errors import TfbankError
from tfbank.writing import STANDARD_OUTPUT, PathLike, make_folder, replace_files, write_table

SEED = 0  # a pulse well within those that the shipped bank finds familiar
SUBJECTS = 6
DURATION_S = 60.0
CUFF_TIMES_S = (0.0, 50.0)
DECIMALS = 5
LABEL_COLUMN, LABEL = "origin", "simulated"  # in every row, so that no excerpt loses it
CONTENTS = {
    "finger.csv": "a PPG and an ECG",
    "paired.csv": "the same with the radial pressure",
    "cuff.csv": "two cuff readings of that person",
    "cohort/": f"{SUBJECTS} other people, with PPG and pressure",
}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("-o", "--output", default=".", metavar="DIR", help="default: this folder")


def run(arguments: Namespace) -> None:
    person = tfbank.simulate_recording(seed=SEED, duration_s=DURATION_S, artefacts=False, ecg=True)
    if arguments.output == STANDARD_OUTPUT:
        _write_recording(STANDARD_OUTPUT, person, "ppg", "pressure", "ecg")
        return
    folder = Path(arguments.output)
    for name in CONTENTS:
        for path in (folder / name).glob("*") if name.endswith("/") else [folder / name]:
            _check_is_sample(path)
    with replace_files(folder) as draft:
        _write_recording(draft / "finger.csv", person, "ppg", "ecg")
        _write_recording(draft / "paired.csv", person, "ppg", "pressure", "ecg")
        _write_cuff_readings(draft / "cuff.csv", person)
        cohort = make_folder(draft / "cohort")
        for recording in tfbank.simulate_cohort(SUBJECTS, duration_s=DURATION_S):
            _write_recording(cohort / f"{recording.name}.csv", recording, "ppg", "pressure")
    print(f"Wrote simulated data, {DURATION_S:g} s a person, to {folder.absolute()}:")
    for name, contents in CONTENTS.items():
        print(f"  {name:12}{contents}")


def _check_is_sample(path: Path) -> None:
    """These names are likely ones for a user's own recordings, which must not be lost or mixed."""
    if path.is_file() and not path.name.startswith("."):
        with path.open("rb") as file:
            last_cells = [file.readline().rstrip().rpartition(b",")[2] for _ in range(2)]
        if last_cells != [LABEL_COLUMN.encode(), LABEL.encode()]:
            raise TfbankError(f"{path} is not a sample. Choose another folder with -o.")


def _write_recording(path: PathLike, recording: tfbank.Recording, *channels: str) -> None:
    table = recording.to_frame()[["time_s", *channels]].round(DECIMALS)
    table[LABEL_COLUMN] = LABEL
    titles = [f"{name} (mmHg)" if name == "pressure" else name for name in table]
    write_table(path, titles, table.itertuples(index=False))


def _write_cuff_readings(path: PathLike, person: tfbank.Recording) -> None:
    from tfbank.cuff.simulated import reading_at
    from tfbank.recording import reference_pressure

    readings = [reading_at(reference_pressure(person), person.fs, t) for t in CUFF_TIMES_S]
    rows = [
        [time_s, round(reading.sbp[0]), round(reading.dbp[0]), LABEL]
        for time_s, reading in zip(CUFF_TIMES_S, readings, strict=True)
        if reading
    ]
    write_table(path, ["time_s", "sbp", "dbp", LABEL_COLUMN], rows)
