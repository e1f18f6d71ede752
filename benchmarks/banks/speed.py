"""Speed beside peers in the same run, and beat detection beside NeuroKit2."""

import contextlib
import io
import subprocess
import sys
import tempfile
import warnings

import numpy as np
from common import arguments, load, show, timed
from scipy import signal

import tfbank
from tfbank.signals.conditioning import condition, remove_baseline
from tfbank.signals.pairing import pair

SAME_BEAT_S = 0.15


def aligned(recording):
    """Input and output at 125 Hz, without baseline or delay, of zero mean and unit variance."""
    paired = pair(recording)
    u, y = remove_baseline(paired.pulse.trace.wave)[4:], remove_baseline(paired.pressure)[:-4]
    return (u - u.mean()) / u.std(), (y - y.mean()) / y.std()


def swarm(data):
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

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # it writes a log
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


def sippy(data):
    from sippy_unipi import system_identification

    rows = {}
    cohort = tfbank.read_recordings(data / "train")
    for recording in cohort[:: len(cohort) // 4]:
        u, y = aligned(recording.between(0, 60))
        with contextlib.redirect_stdout(io.StringIO()):
            peer, peer_s = timed(
                lambda u=u, y=y: system_identification(y, u, "OE", OE_orders=[6, 6, 0])
            )
        top, bottom = peer.G.num[0][0], peer.G.den[0][0]
        simulated = signal.lfilter(np.pad(top, (len(bottom) - len(top), 0)), bottom, u)
        # SIPPY's numerator starts one sample late, so ours is made to as well.
        ours, ours_s = timed(lambda u=u, y=y: tfbank.identify(u, y, delay=1), rounds=3)
        rows[recording.name] = {
            "SIPPY (s)": peer_s,
            "tfbank (s)": ours_s,
            "ratio": peer_s / ours_s,
            "SIPPY error": np.sqrt(np.mean((simulated - y) ** 2)),
            "tfbank error": np.sqrt(np.mean((ours.function.simulate(u) - y) ** 2)),
        }
    show("Output error, order 6, on 60 s; free-run RMS error of a unit-variance output", rows, 4)


def estimation(data):
    import neurokit2

    waves = [r.ppg for r in load(data / "train")[0] if r.fs == 125][:15]
    hour = np.concatenate([(wave - wave.mean()) / wave.std() for wave in waves])
    bank = tfbank.load_bank()
    _, ours_s = timed(lambda: bank.estimate(hour, 125), rounds=3)
    _, peer_s = timed(lambda: neurokit2.ppg_process(hour, sampling_rate=125), rounds=3)
    row = {"tfbank (s)": ours_s, "ppg_process (s)": peer_s, "ratio": peer_s / ours_s}
    show("One hour at 125 Hz", {"": row}, 3)


def beats(data):
    """The reference is found by SciPy alone, so that it favours neither detector."""
    import neurokit2

    totals = {name: np.zeros(3) for name in ("tfbank", "NeuroKit2")}
    for recording in tfbank.read_recordings(data / "validation"):
        fs, paired = recording.fs, pair(recording)
        swing = np.subtract(*np.percentile(paired.pressure[paired.sound_pressure], [95, 5]))
        reference = signal.find_peaks(paired.pressure, distance=0.3 * 125, prominence=0.3 * swing)[
            0
        ]
        wave, feet = condition(recording.ppg, fs).wave, paired.pulse.beats.feet.astype(int)
        theirs = neurokit2.ppg_findpeaks(neurokit2.ppg_clean(recording.ppg, fs), fs)["PPG_Peaks"]
        found = {
            "tfbank": np.array([foot + wave[foot : foot + 37].argmax() for foot in feet]),
            "NeuroKit2": (theirs * 125 / fs).astype(int),
        }
        reference = reference[paired.sound_pressure[reference]]
        for name, peaks in found.items():
            peaks = peaks[paired.sound_pressure[peaks]]
            hits = (np.abs(peaks[:, None] - reference) < SAME_BEAT_S * 125).any(axis=0).sum()
            totals[name] += hits, len(reference), len(peaks)
    rows = {
        name: {"beats": truth, "sensitivity": 100 * hits / truth, "precision": 100 * hits / found}
        for name, (hits, truth, found) in totals.items()
    }
    show("PPG peaks within 0.15 s of a pressure peak, on validation", rows, 2)


def start_up(data):
    commands = {"tfbank --help": ["-m", "tfbank", "--help"], "bare Python": ["-c", ""]}
    rows = {
        name: {"s": timed(lambda w=words: subprocess.check_output([sys.executable, *w]), 5)[1]}
        for name, words in commands.items()
    }
    show("Start-up", rows, 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")  # the peers warn freely
    parts = (swarm, sippy, estimation, beats, start_up)
    folder, chosen = arguments(__doc__, {part.__name__: part for part in parts})
    for part in chosen:
        part(folder)
