"""Whether the default solver finds the best fit of beats on which its starts were not tuned."""

from itertools import pairwise

import numpy as np
import wfdb
from common import argument_parser, percent, show
from scipy.signal import find_peaks

from decomposition import decompose
from decomposition.beats import Batch
from decomposition.model import CAUTIOUS, Model

RANDOM_STARTS = 150
RECORD_STEP = 10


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
    other_beats(folder / "icu" / "extra")


if __name__ == "__main__":
    main()
