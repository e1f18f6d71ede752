"""Whether subwaves keep their identity, and whether the default solver holds up on other beats."""

from itertools import pairwise

import numpy as np
import wfdb
from common import argument_parser, load_beats, percent, show
from scipy.ndimage import gaussian_filter1d
from scipy.signal import find_peaks

from decomposition import Comparison, compare, decompose
from decomposition.beats import Batch
from decomposition.model import CAUTIOUS, Model

SETTINGS = [(n, method) for n in (3, 4, 5) for method in ("least-squares", "anchored")]
RANDOM_STARTS = 150
RECORD_STEP = 10


def swapped(first, second, n_waves, method):
    """The shares of pairs that are not matched, and in which a height moves by over 0.15."""
    comparison = compare(first, second, n_waves=n_waves, method=method)
    jumps = np.abs(comparison.estimated.height - comparison.measured.height).max(axis=1) > 0.15
    return f"{percent(~comparison.matched)} / {percent(jumps)}"


def identity(data):
    noise = gaussian_filter1d(np.random.default_rng(0).normal(size=data["ppg"].shape), 10)
    noise *= 0.01 / noise.std()
    earlier = np.flatnonzero(data["subject"][:-1] == data["subject"][1:])
    rows = [
        {
            "Signal": signal,
            "Gaussians": n_waves,
            "Method": method,
            "MAE (%)": f"{decompose(beats, n_waves, method=method).mae.mean():.2f}",
            "With 1% smooth noise": swapped(beats + noise, beats, n_waves, method),
            "Subject's next beat": swapped(beats[earlier + 1], beats[earlier], n_waves, method),
        }
        for signal, beats in (("pressure", data["pressure"]), ("PPG", data["ppg"]))
        for n_waves, method in SETTINGS
    ]
    show("Pairs with a swap / with a jump in height", rows)


def sensitivity(data):
    rows = []
    for n_waves, method in SETTINGS:
        truth = decompose(data["pressure"], n_waves)
        second = np.array([truth.subwaves(beat)[1] for beat in range(len(truth))])
        before = decompose(truth.fitted, n_waves, method=method, baseline="zero")
        row = {"Gaussians": n_waves, "Method": method}
        for name, change, size in [
            ("height_2", 0.1 * second, 0.1 * truth.height[:, 1]),
            ("time_2", np.pad(second, ((0, 0), (10, 0)), "edge")[:, :-10] - second, 10 / 999),
        ]:
            after = decompose(truth.fitted + change, n_waves, method=method, baseline="zero")
            found = Comparison(estimated=after, measured=before).agreement[name].difference
            row[name] = f"{np.median(found / size):.2f}"
        rows.append(row)
    show("Median share of a known change that is reported (simulated from the fits)", rows)


def rough_beats(folder, channel):
    """Four beats of every tenth record, cut crudely at the troughs, with artefacts left in."""
    for header in sorted(folder.glob("*.hea"))[::RECORD_STEP]:
        record = wfdb.rdrecord(header.with_suffix(""), channel_names=[channel])
        signal, reach = record.p_signal[:, 0], int(record.fs / 4)
        prominence = 0.45 * np.ptp(np.nanpercentile(signal, [5, 95]))
        peaks = find_peaks(signal, distance=0.35 * record.fs, prominence=prominence)[0]
        feet = [top - reach + signal[top - reach : top].argmin() for top in peaks[peaks > reach]]
        for start, end in list(pairwise(feet))[5:21:4]:
            if 0.25 < (end - start) / record.fs < 2 and np.isfinite(signal[start : end + 1]).all():
                yield signal[start : end + 1]


def exhaustive_cost(beats, n_waves):
    """The lowest sum of squares from many random starts, each run on every tenth point first."""
    model, rng = Model("gaussian", "+" * n_waves), np.random.default_rng(0)
    heights, peaks, widths = rng.uniform(0.02, 0.9, (3, len(beats), RANDOM_STARTS, n_waves))
    starts = model.start(heights, peaks, widths / 2)
    rough = model.descend(beats[:, 4::10], starts, steps=150, tolerance=1e-5, damping=CAUTIOUS)
    leaders = np.take_along_axis(rough.points, rough.costs.argsort()[:, [0, 3, 10, 30], None], 1)
    return model.descend(beats, leaders).costs.min(axis=1)


def other_beats(folder):
    rows = []
    for channel in ("ABP", "PLETH"):
        beats = list(rough_beats(folder, channel))
        normalised = Batch.checked(beats, None, "minimum").normalise(np.arange(len(beats))).beats
        lengths = [len(beat) for beat in beats]
        row = {"Channel": channel, "Beats": len(beats), "Samples": f"{min(lengths)}-{max(lengths)}"}
        for n_waves in (3, 4, 5):
            cost = (decompose(beats, n_waves).nrmse / 100) ** 2 * (normalised**2).sum(axis=1)
            row[f"{n_waves} Gaussians"] = percent(
                cost <= 1.01 * exhaustive_cost(normalised, n_waves)
            )
        rows.append(row)
    show(f"Beats of icu/extra within 1% of the best of {RANDOM_STARTS} random starts", rows)


def main():
    folder = argument_parser(__doc__).parse_args().data
    data = load_beats(folder)
    identity(data)
    sensitivity(data)
    other_beats(folder / "icu" / "extra")


if __name__ == "__main__":
    main()
