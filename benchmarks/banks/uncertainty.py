"""How far a bank's expected fit, band and cuff correction hold, by an independent scorer.

usage: uncertainty.py RECORDS BENCH [BANK.json] [--streams N] [--only band|cuff]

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
from tfbank.estimation.offline import AnalysedPpg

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
        beats += [(b[0], b.min(), b.mean()) for b in np.split(window, peaks)[1:-1]]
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
    yield "exact without map, default", cuff(reading, with_map=False)
    noise = rng.normal(size=(SEVERAL, 3)) * CUFF_ERRORS_MMHG
    for noisy in (reading + noise, reading - noise):
        yield "noisy, default", cuff(noisy[0])
        yield "noisy, default", cuff(noisy[1])
        yield f"{SEVERAL} noisy, default", cuff(noisy)


def streamed(bank, ppg, fs):
    stream = bank.stream(fs)
    return pd.concat([stream.push(ppg).to_frame(), stream.finish().to_frame()], ignore_index=True)


def scorable(bench, folder):
    return [r for r in bench.records(folder) if bench.score_record(*r[1:]) is not None]


def measure_windows(bank, records, bench, stress, streams):
    windows = []
    to_stream = set(np.linspace(0, len(records) - 1, streams).astype(int))
    for number, (row, ppg, pressure, fs) in enumerate(records):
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
    return pd.concat(windows, ignore_index=True)


def measure_cuffs(bank, records, bench, stress):
    gains, rng = [], np.random.default_rng(0)
    for row, ppg, pressure, fs in records:
        cuffs = list(cuff_settings(true_reading(bench, pressure, fs), rng))
        sharp = stress.sharp(stress.standardised(ppg, fs), fs)
        for name, wave in {"as recorded": ppg, "sharp": sharp}.items():
            analysed = AnalysedPpg(wave, fs)
            before = bench.score_record(bank.estimate(analysed).pressure, pressure, fs)[1]
            for label, cuff in cuffs:
                estimated = bank.estimate(analysed, calibration=cuff).pressure
                gain = bench.score_record(estimated, pressure, fs)[1] - before
                gains.append({"ppg": name, "cuff": label, "subject": row["subject"], "gain": gain})
    by_subject = pd.DataFrame(gains).groupby(["cuff", "ppg", "subject"], sort=False).gain.mean()
    return by_subject.groupby(["cuff", "ppg"], sort=False).mean().unstack()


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
    parser.add_argument("--streams", type=int, default=8, help="how many records to stream")
    parser.add_argument("--only", choices=["band", "cuff"])
    arguments = parser.parse_args()
    sys.path.insert(0, str(arguments.bench))
    warnings.simplefilter("ignore", tfbank.TfbankWarning)
    bank = tfbank.load_bank(arguments.bank)
    if bank.estimate(tfbank.simulate_recording(duration_s=5)).expected_fit is None:
        sys.exit("This bank has no expected error. Fit it again.")
    bench, stress = import_module("score"), import_module("stress")
    records, tables = scorable(bench, arguments.records), {}
    if arguments.only != "cuff":
        windows = measure_windows(bank, records, bench, stress, arguments.streams)
        recorded = windows[windows.ppg == "as recorded"]
        tables["Over 10 s windows"] = windows.groupby("ppg", sort=False).apply(summary)
        tables["As recorded, by source"] = recorded.groupby("source").apply(summary)
        tables["As recorded, dropping windows"] = dropping(recorded)
    if arguments.only != "band":
        tables["Fit gained by a cuff"] = measure_cuffs(bank, records, bench, stress)
    for title, table in tables.items():
        print(f"{title}\n{table.round(3).to_string()}\n")


if __name__ == "__main__":
    main()
