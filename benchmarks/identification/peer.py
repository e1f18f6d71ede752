"""`identify` beside SIPPY's output-error fit, of order 6, on 60 s of five real records."""

import argparse
import contextlib
import io
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import tfbank
from tfbank.signals.filters import remove_baseline
from tfbank.signals.pairing import pair
from tfbank.training.training_set import LEAD


def records(data):
    """Input and output at 125 Hz, without baseline or delay, of zero mean and unit variance."""
    cohort = tfbank.read_recordings(data / "icu" / "train")
    for recording in cohort[:: len(cohort) // 4]:
        paired = pair(recording.between(0, 60))
        u = remove_baseline(paired.pulse.trace.wave)[LEAD:]
        y = remove_baseline(paired.pressure)[:-LEAD]
        yield recording.name, (u - u.mean()) / u.std(), (y - y.mean()) / y.std()


def timed(work, rounds):
    """The result, and the least processor time in seconds."""
    times = []
    for _ in range(rounds):
        start = time.process_time()
        result = work()
        times.append(time.process_time() - start)
    return result, min(times)


def race(u, y):
    from sippy_unipi import system_identification

    with contextlib.redirect_stdout(io.StringIO()):
        peer, peer_s = timed(partial(system_identification, y, u, "OE", OE_orders=[6, 6, 0]), 1)
    top, bottom = peer.G.num[0][0], peer.G.den[0][0]
    simulated = signal.lfilter(np.pad(top, (len(bottom) - len(top), 0)), bottom, u)
    # SIPPY's numerator starts one sample late, so ours is made to as well.
    ours, ours_s = timed(partial(tfbank.identify, u, y, delay=1), 3)
    return {
        "SIPPY (s)": peer_s,
        "tfbank (s)": ours_s,
        "ratio": peer_s / ours_s,
        "SIPPY error": np.sqrt(np.mean((simulated - y) ** 2)),
        "tfbank error": np.sqrt(np.mean((ours.function.simulate(u) - y) ** 2)),
        "SIPPY pole radius": np.abs(np.roots(bottom)).max(),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds icu/train")
    warnings.simplefilter("ignore")  # both warn freely
    rows = {name: race(u, y) for name, u, y in records(parser.parse_args().data)}
    print("Free-run RMS error from rest, of an output with unit variance")
    print(pd.DataFrame(rows).T.to_string(float_format="{:.4g}".format))
