"""Speed beside peers and the first release in the same run."""

import contextlib
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import arguments, load, show, timed
from processes import FS, ROOT, first_release, link_cohort, measure, write_long_csv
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
    _, ours_s = timed(lambda: bank.estimate(hour, 125), rounds=3)
    _, peer_s = timed(lambda: neurokit2.ppg_process(hour, sampling_rate=125), rounds=3)
    row = {"tfbank (s)": ours_s, "ppg_process (s)": peer_s, "ratio": peer_s / ours_s}
    show("One hour at 125 Hz", {"": row}, 3)


def against_release(title, measure_in, scratch):
    """Each row's times in the first release and now. `measure_in` gives a checkout's rows."""
    old, new = measure_in(first_release(scratch)), measure_in(ROOT)
    rows = {}
    for name in old:
        rows[f"{name}: release"] = old[name]
        rows[f"{name}: now"] = new[name]
        rows[f"{name}: ratio"] = {key: old[name][key] / new[name][key] for key in new[name]}
    show(title, rows, 2)


def day(data, scratch):
    """Each checkout uses the bank that it ships."""
    files = {
        ", ".join(columns): write_long_csv(data, scratch / f"{len(columns)}.csv", 24, columns)
        for columns in (["ppg"], ["time_s", "ppg"])
    }
    minute = write_long_csv(data, scratch / "minute.csv", 1 / 60, ["ppg"])

    def estimate(file, checkout, output="out.csv"):
        (scratch / output).unlink(missing_ok=True)
        return measure("estimate", file, "--fs", FS, "-o", scratch / output, checkout=checkout)

    def measure_in(checkout):
        estimate(minute, checkout)  # fills the caches of compiled code
        return {name: estimate(file, checkout) for name, file in files.items()}

    against_release("`tfbank estimate` on 24 hours at 125 Hz, CSV to CSV", measure_in, scratch)
    show("The same to Parquet", {"ppg": estimate(files["ppg"], ROOT, "out.parquet")}, 2)


def study(data, scratch):
    few, many = link_cohort(data, scratch, every=60)[0], data / "train"
    flags = ["--methods", "pooled,arx,pso,gradient,scheduled", "-o", scratch / "study"]

    def measure_in(checkout):
        measure("compare", few, "--swarm-runs", 0, *flags, checkout=checkout)  # fills the caches
        return {"compare": measure("compare", many, *flags, checkout=checkout)}

    against_release("The five released methods on train, one job", measure_in, scratch)


def start_up(data, scratch):
    minute = write_long_csv(data, scratch / "minute.csv", 1 / 60, ["time_s", "ppg"])
    commands = {"--help": ["--help"], "estimate, 60 s": ["estimate", minute]}

    def measure_in(checkout):
        return {n: measure(*words, checkout=checkout, rounds=4) for n, words in commands.items()}

    against_release("Start-up", measure_in, scratch)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers warn freely
    parts = (swarm, estimation, day, study, start_up)
    folder, chosen = arguments(__doc__, {part.__name__: part for part in parts})
    for part in chosen:
        with tempfile.TemporaryDirectory() as temporary:
            part(folder, Path(temporary))
