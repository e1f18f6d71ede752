"""Speed beside peers, and beside the last release, in the same run."""

import contextlib
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import arguments, load, show, timed
from processes import ROOT, measure, release, write_long_csv
from scipy import signal

import tfbank
from tfbank.signals.filters import remove_baseline
from tfbank.signals.pairing import pair


def aligned(recording):
    """Input and output at 125 Hz, without baseline or delay, of zero mean and unit variance."""
    paired = pair(recording)
    u, y = remove_baseline(paired.pulse.trace.wave)[4:], remove_baseline(paired.pressure)[:-4]
    return (u - u.mean()) / u.std(), (y - y.mean()) / y.std()


def swarm(data, scratch):
    tfbank.fit_bank(tfbank.simulate_cohort(3, duration_s=30))  # imports
    bank, ours_s = timed(lambda: tfbank.fit_bank(data / "train"))
    evaluations = sum(search.evaluations for search in bank.provenance.searches)
    signals = [aligned(recording) for recording in tfbank.read_recordings(data / "train")]

    def cost(particles):
        return np.array(
            [
                sum(np.sum((signal.lfilter(p[:6], [1, *p[6:]], u) - y) ** 2) for u, y in signals)
                for p in particles
            ]
        )

    with contextlib.chdir(scratch):  # it writes a log
        from pyswarms.single import GlobalBestPSO

        edge = np.full(12, 0.1)  # stable filters only, so overflow does not slow the peer
        stock = GlobalBestPSO(40, 12, {"c1": 1.5, "c2": 1.5, "w": 0.73}, bounds=(-edge, edge))
        _, stock_s = timed(lambda: stock.optimize(cost, iters=5, verbose=False))
    row = {
        "evaluations": evaluations,
        "tfbank, reading too (s)": ours_s,
        "stock (ms each)": 1000 * stock_s / 200,
        "stock, extrapolated (s)": stock_s / 200 * evaluations,
        "ratio": stock_s / 200 * evaluations / ours_s,
    }
    show(
        "A PSO bank on train, against stock pyswarms with lfilter (from 200 evaluations)", {"": row}
    )


def estimation(data, _scratch):
    import neurokit2

    waves = [r.ppg for r in load(data / "train")[0] if r.fs == 125][:15]
    hour = np.concatenate([(wave - wave.mean()) / wave.std() for wave in waves])
    bank = tfbank.load_bank()
    works = (lambda: bank.estimate(hour, 125), lambda: neurokit2.ppg_process(hour, 125))
    ours_s, peer_s = np.median([[timed(work)[1] for work in works] for _ in range(7)], axis=0)
    row = {"tfbank (s)": ours_s, "ppg_process (s)": peer_s, "ratio": peer_s / ours_s}
    show("One hour at 125 Hz: the medians of seven turns each", {"": row}, 3)


def study(data, scratch):
    """Each run comes twice, in the order there and back, which evens out a drift of the machine."""
    runs = {"release": (release(scratch),), "now": (ROOT,), "now, one job": (ROOT, "--jobs", 1)}
    measure("sample", "-o", scratch / "sample")
    rows = {name: [] for name in runs}

    def compare(source, checkout, *flags):
        return measure("compare", source, "-o", scratch / "study", *flags, checkout=checkout)

    for checkout, *_ in list(runs.values())[:2]:
        compare(scratch / "sample/cohort", checkout, "--swarm-runs", 0)  # compiles its loops
    for name in [*runs, *reversed(runs)]:
        rows[name].append(compare(data / "train", *runs[name]))
    means = {name: pd.DataFrame(both).mean().to_dict() for name, both in rows.items()}
    show_beside("`tfbank compare` on train", means)


def small_jobs(data, scratch):
    """By default a small job must cost no more than with one process."""
    (scratch / "three").mkdir()
    for name in "abc":
        write_long_csv(data, scratch / f"three/{name}.csv", 1 / 60, ["time_s", "ppg"])
    words = "estimate", scratch / "three", "-o", scratch / "out"
    rows = {
        "release": measure(*words, checkout=release(scratch), rounds=5),
        "now": measure(*words, rounds=5),
        "now, one job": measure(*words, "--jobs", 1, rounds=5),
    }
    show_beside("`tfbank estimate` on three records of a minute", rows)


def show_beside(title, rows):
    now_s = rows["now"]["wall (s)"]
    show(title, {name: row | {"ratio": row["wall (s)"] / now_s} for name, row in rows.items()}, 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers warn freely
    parts = (swarm, estimation, study, small_jobs)
    folder, chosen = arguments(__doc__, {part.__name__: part for part in parts})
    for part in chosen:
        with tempfile.TemporaryDirectory() as temporary:
            part(folder, Path(temporary))
