"""`tfbank compare` with its five default banks, against the first release, on one core.

    python benchmarks/banks/study_speed.py DATA --release CHECKOUT_OF_15d1889

Each side is the whole command in a new process: imports, fits, the fit by order, scores and report.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[2]
METHODS = "pooled,arx,pso,gradient,scheduled"
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")


def compare(checkout, records, *options):
    """The command's CPU seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "tfbank", "compare", *records, "-o", folder, *options]
        environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout)}
        child = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"compare failed in {checkout}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, help="the folder that holds icu/train")
    parser.add_argument("--release", type=Path, required=True, help="a checkout to compare with")
    parser.add_argument("--every", type=int, default=1, help="take every Nth record (default: all)")
    arguments = parser.parse_args()
    records = sorted((arguments.data.resolve() / "icu" / "train").glob("*.hea"))[:: arguments.every]
    sides = {
        "release": (arguments.release.resolve(), ()),
        "this checkout": (ROOT, ()),
        "without uncertainty": (ROOT, ("--uncertainty", "")),  # which the release does not learn
    }
    # A small study first, so that neither side is timed while Numba compiles.
    for checkout in (arguments.release.resolve(), ROOT):
        compare(checkout, records[:2], "--methods", "pso", "--swarm-runs", "0")
    print(f"{len(records)} records")
    seconds = {}
    for name, (checkout, options) in sides.items():
        seconds[name], megabytes = compare(checkout, records, "--methods", METHODS, *options)
        ratio = seconds["release"] / seconds[name]
        print(f"{name:20} {seconds[name]:6.1f} CPU s {megabytes:5.0f} MB {ratio:5.2f}x", flush=True)


if __name__ == "__main__":
    main()
