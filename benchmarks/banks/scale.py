"""Time and peak memory of the commands as typed: on 24 hours, and on ten times a cohort."""

import tempfile
from functools import cache, partial
from pathlib import Path

from common import arguments, show
from processes import measure, write_cohort, write_long_csv

COMMANDS = {
    name: name
    for name in ("inspect", "estimate", "analyse", "decompose", "score", "compare", "fit", "adapt")
}
COMMANDS["subwaves"] = "decompose --bank=shipped"
COMMANDS["scheduled"] = "fit --method scheduled"
COMMANDS["identify"] = "identify -u ppg -y abp"
OF_COHORTS = ("analyse", "decompose", "score", "compare")


def run(name, source):
    command, *flags = COMMANDS[name].split()
    with tempfile.TemporaryDirectory() as folder:
        return measure(command, source, *flags, "-o", Path(folder, "out"))


@cache
def day_file(data, scratch):
    return write_long_csv(data, scratch / "day.csv", 24, ["time_s", "ppg", "abp"])


@cache
def cohort_folder(data, scratch, copies):
    return write_cohort(data, scratch / f"cohort-{copies}", copies)


def day(name, data, scratch):
    row = run(name, day_file(data, scratch))
    show("24 hours of time, PPG and pressure at 125 Hz, in a CSV file", {COMMANDS[name]: row})


def cohort(name, data, scratch):
    small, large = (run(name, cohort_folder(data, scratch, copies)) for copies in (1, 10))
    growth = {key: large[key] / small[key] for key in small}
    show(COMMANDS[name], {"train": small, "ten times train": large, "growth": growth})


if __name__ == "__main__":
    parts = {f"{name}-day": partial(day, name) for name in COMMANDS}
    parts |= {f"{name}-cohort": partial(cohort, name) for name in OF_COHORTS}
    folder, chosen = arguments(__doc__, parts)
    with tempfile.TemporaryDirectory() as temporary:
        for part in chosen:
            part(folder, Path(temporary))
