"""Time and peak memory of the commands at two sizes, one ten times the other."""

import tempfile
from functools import partial
from pathlib import Path

from common import arguments, show
from processes import link_cohort, measure, write_long_csv

COMMANDS = {name: name for name in ("estimate", "inspect", "fit", "score", "analyse", "decompose")}
COMMANDS["scheduled"] = "fit --method scheduled"
EVERY = 10  # of the training records, in the smaller cohort


def run(name, inputs, output, *more):
    command, *flags = COMMANDS[name].split()
    return measure(command, *inputs, *flags, "-o", output, *more)


def show_growth(title, rows):
    small, large, *_ = rows.values()
    show(title, rows | {"growth": {name: large[name] / small[name] for name in small}})


def day(name, data, scratch):
    rows = {}
    for hours in (2.4, 24):
        file = write_long_csv(data, scratch / "long.csv", hours, ["time_s", "ppg", "abp"])
        rows[f"{hours} h"] = run(name, [file], scratch / "out")
    show_growth(f"{name}: a CSV file of time, PPG and pressure at 125 Hz", rows)


def cohort(name, data, scratch):
    folders = link_cohort(data, scratch, every=EVERY, copies=10)
    records = len(list(folders[0].glob("*.hea")))
    rows = {
        f"{copies * records} records, {jobs} job(s)": run(
            name, folders[:copies], scratch / "out", "--jobs", jobs
        )
        for copies, jobs in ((1, 1), (10, 1), (10, 2))
    }
    show_growth(f"{name}: records of 4 minutes (memory is that of the largest process)", rows)


def study(data, scratch):
    row = measure("compare", data / "train", "--jobs", 2, "-o", scratch / "study")
    show("A five-fold study of train, with its report", {"2 jobs": row})


if __name__ == "__main__":
    parts = {f"{n}-{size.__name__}": partial(size, n) for size in (day, cohort) for n in COMMANDS}
    folder, chosen = arguments(__doc__, parts | {"study": study})
    for part in chosen:
        with tempfile.TemporaryDirectory() as temporary:
            part(folder, Path(temporary))
