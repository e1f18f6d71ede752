"""How far a bank's expected fit, band and cuff correction hold, by an independent scorer.

usage: uncertainty.py RECORDS BENCH [BANK.json] [--streams N]

RECORDS holds WFDB records and a subjects.csv, of people whom the bank was not fitted on. BENCH
holds score.py and stress.py, whose windows, filters and simulated devices are used here.
"""

import argparse
import sys
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal, stats

import tfbank

CUFF_ERRORS_MMHG = np.array([6, 5, 4])
SEVERAL = 4
STREAM_S = 100


def scored_windows(bench, estimated, pressure, fs):
    """The samples of each window on the estimate's clock, and on the pressure's."""
    delay = bench.delay(bench.band_pass(estimated, fs), bench.band_pass(pressure, fs), fs)
    size, margin = int(bench.WINDOW_S * fs), int(4 * fs)
    offered = range(margin, len(pressure) - size - margin + 1, size)
    starts = [start for start in offered if bench.plausible(pressure[start : start + size])]
    samples = np.array(starts, int)[:, None] + np.arange(size)
    return samples + delay, samples


def window_rows(bench, estimate, pressure, fs):
    """Each window's true and expected fit, and the band's coverage and width."""
    wave, half = estimate["pressure"].to_numpy(), np.asarray(estimate.upper - estimate.lower) / 2
    ours, theirs = scored_windows(bench, wave, pressure, fs)

    def errors(estimated, measured):
        estimated, measured = np.nan_to_num(estimated[ours]), measured[theirs]
        estimated = estimated - estimated.mean(axis=1, keepdims=True)
        spread = estimated.std(axis=1, keepdims=True)
        return stats.zscore(measured, axis=1) * spread - estimated, spread[:, 0]

    filtered, spread = errors(bench.band_pass(wave, fs), bench.band_pass(pressure, fs))
    return pd.DataFrame(
        {
            "fit": 100 * (1 - filtered.std(axis=1) / spread),
            "expected": np.nanmean(estimate.expected_fit.to_numpy()[ours], axis=1),
            "covered": 100 * np.mean(np.abs(filtered) <= half[ours], axis=1),
            "unfiltered": 100 * np.mean(np.abs(errors(wave, pressure)[0]) <= half[ours], axis=1),
            "width": 2 * np.nanmean(half[ours], axis=1),
            "unusable": np.mean(~estimate.flag.isin(["ok", "unfamiliar"]).to_numpy()[ours], axis=1),
            "unfamiliar": np.mean((estimate.flag == "unfamiliar").to_numpy()[ours], axis=1),
        }
    )


def true_reading(bench, pressure, fs):
    """The median peak, trough and mean of the beats in the record's plausible windows."""
    beats = []
    for window in pressure[scored_windows(bench, pressure, pressure, fs)[1]]:
        peaks = signal.find_peaks(window, distance=0.3 * fs, prominence=0.4 * np.ptp(window))[0]
        beats += [(b.max(), b.min(), b.mean()) for b in np.split(window, peaks)[1:-1]]
    return np.median(beats, axis=0)


def cuff_settings(reading, rng):
    """Calibrations by label. Errors come in opposite pairs, which steadies their mean effect."""

    def cuff(values, with_map=True, **options):
        sbp, dbp, mean = np.atleast_2d(values).T
        dbp = np.clip(dbp, 10, sbp - 2)
        mean = np.clip(mean, dbp + 1, sbp - 1) if with_map else None
        times_s = np.arange(len(sbp)) - len(sbp)  # before the record, so that its scale is constant
        return tfbank.Calibration(sbp=sbp, dbp=dbp, map=mean, time_s=times_s, **options)

    yield "exact, error_mmhg=0", cuff(reading, error_mmhg=0)
    yield "exact, default", cuff(reading)
    noise = rng.normal(size=(SEVERAL, 3)) * CUFF_ERRORS_MMHG
    for noisy in (reading + noise, reading - noise):
        for one in noisy[:2]:
            yield "noisy, default", cuff(one)
        yield "noisy, error_mmhg=(6, 5, 4)", cuff(noisy[0], error_mmhg=CUFF_ERRORS_MMHG)
        yield "noisy without map, default", cuff(noisy[0], with_map=False)
        yield f"{SEVERAL} noisy, default", cuff(noisy)


def streamed(bank, ppg, fs):
    stream = bank.stream(fs)
    return pd.concat([stream.push(ppg).to_frame(), stream.finish().to_frame()], ignore_index=True)


def measure(bank, folder, bench, stress, streams):
    windows, gains, rng = [], [], np.random.default_rng(0)
    records = list(bench.records(folder))
    to_stream = set(np.linspace(0, len(records) - 1, streams).astype(int))
    for number, (row, ppg, pressure, fs) in enumerate(records):
        if bench.score_record(ppg, pressure, fs) is None:
            continue
        ppgs = {"as recorded": ppg}
        ppgs |= {d.__name__: d(stress.standardised(ppg, fs), fs) for d in stress.DEVICES}
        frames = {name: bank.estimate(wave, fs).to_frame() for name, wave in ppgs.items()}
        if number in to_stream:
            start = ppg[: int(STREAM_S * fs)]
            frames["start, offline"] = bank.estimate(start, fs).to_frame()
            frames["start, streamed"] = streamed(bank, start, fs)
        for name, frame in frames.items():
            rows = window_rows(bench, frame, pressure[: len(frame)], fs)
            windows.append(rows.assign(ppg=name, subject=row["subject"], source=row["source"]))
        cuffs = list(cuff_settings(true_reading(bench, pressure, fs), rng))
        for name in ("as recorded", "sharp"):
            before = bench.score_record(frames[name]["pressure"].to_numpy(), pressure, fs)[1]
            for label, cuff in cuffs:
                wave = bank.estimate(ppgs[name], fs, calibration=cuff).pressure
                gain = bench.score_record(wave, pressure, fs)[1] - before
                gains.append({"ppg": name, "cuff": label, "subject": row["subject"], "gain": gain})
    return pd.concat(windows), pd.DataFrame(gains)


def summary(windows):
    means = windows[["fit", "expected", "covered", "unfiltered", "width"]].mean()
    ranks = stats.spearmanr(windows.expected, windows.fit).statistic
    return pd.Series({"windows": len(windows), "spearman": ranks, **means})


def dropping(windows):
    """What each rule for dropping windows keeps, and the true fit of both parts."""
    rules = {f"expected fit under {limit}": windows.expected < limit for limit in (50, 60, 70)}
    rules |= {
        "any sample unusable": windows.unusable > 0,
        "mostly unfamiliar": windows.unfamiliar > 0.5,
    }
    return pd.DataFrame(
        {"dropped (%)": 100 * out.mean(), "their fit": windows.fit[out].mean()}
        | {"fit of the rest": windows.fit[~out].mean(), "rule": rule}
        for rule, out in rules.items()
    ).set_index("rule")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("records", type=Path)
    parser.add_argument("bench", type=Path)
    parser.add_argument("bank", nargs="?")
    parser.add_argument("--streams", type=int, default=12, help="how many records to stream")
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.bench))
    warnings.simplefilter("ignore", tfbank.TfbankWarning)
    bank = tfbank.load_bank(arguments.bank)
    if bank.estimate(tfbank.simulate_recording(duration_s=5)).expected_fit is None:
        sys.exit("This bank has no expected error. Fit it again.")
    bench, stress = import_module("score"), import_module("stress")
    windows, gains = measure(bank, arguments.records, bench, stress, arguments.streams)
    recorded = windows[windows.ppg == "as recorded"].reset_index()
    by_subject = gains.groupby(["cuff", "ppg", "subject"], sort=False).gain.mean()
    tables = {
        "Over 10 s windows": windows.groupby("ppg", sort=False).apply(summary),
        "As recorded, by source": recorded.groupby("source").apply(summary),
        "As recorded, dropping windows": dropping(recorded),
        "Fit gained by a cuff": by_subject.groupby(["cuff", "ppg"], sort=False).mean().unstack(),
    }
    for title, table in tables.items():
        print(f"{title}\n{table.round(3).to_string()}\n")


if __name__ == "__main__":
    main()
