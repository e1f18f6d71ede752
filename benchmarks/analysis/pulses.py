"""The accuracy of `analyse_pulses`, against independent answers."""

import argparse
import os
import platform
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import ndimage, signal

import tfbank
from tfbank.analysis.agreement import COMPARED
from tfbank.analysis.landmarks import LANDMARKS
from tfbank.signals.ecg import find_r_peaks
from tfbank.simulation.physiology import PULSE_TYPES
from tfbank.study.estimators import shipped_template

PEOPLE = range(200, 208)  # seeds that no threshold was chosen on
WITHIN_MS = 12
SAME_FOOT_S = 0.2
SAME_PEAK_S = 0.05
P_WAVE_RECORD = "bidmc06"  # both other detectors mark its tall P wave, 0.15 s before the QRS
PRESSURES = ["systolic", "diastolic", "mean"]


def show(title, table, digits=2):
    print(f"\n{title}\n{pd.DataFrame(table).round(digits).to_string()}", flush=True)


def marks_of(recording, kind):
    beats = tfbank.analyse_pulses(recording, kind=kind).beats.query("accepted")
    return beats[[f"{name}_s" for name in LANDMARKS]].to_numpy()


def landmark_errors(truth, found):
    apart_s = np.abs(truth[:, :1] - found[:, 0])
    same = apart_s.min(axis=1) < SAME_FOOT_S
    ours, theirs = found[apart_s.argmin(axis=1)][same].ravel(), truth[same].ravel()
    return {
        "landmark": np.tile(LANDMARKS, same.sum()),
        "ms": 1e3 * np.abs(ours - theirs),
        "one_side": np.isnan(ours) != np.isnan(theirs),
    }


def landmarks(_):
    """Noisy simulated beats at 125 Hz against the same beats at 2 kHz without noise."""
    rows = []
    for pulse_type in PULSE_TYPES:
        for seed in PEOPLE:
            person = {"seed": seed, "pulse_type": pulse_type, "duration_s": 40, "artefacts": False}
            clean = tfbank.simulate_recording(**person, fs=2000, noise=0)
            for kind, noises in (("pressure", (0.01, 0.03)), ("ppg", (0.01,))):
                truth = marks_of(clean, kind)
                for noise in noises:
                    found = marks_of(tfbank.simulate_recording(**person, noise=noise), kind)
                    case = {"signal": kind, "noise": noise, "type": pulse_type}
                    rows.append(pd.DataFrame(case | landmark_errors(truth, found)))
    for by in ("landmark", "type"):
        groups = pd.concat(rows).groupby(["signal", "noise", by])
        table = groups.agg(
            count=("ms", "count"),
            median_ms=("ms", "median"),
            p95_ms=("ms", lambda ms: ms.quantile(0.95)),
            worst_ms=("ms", "max"),
            within_12_ms=("ms", lambda ms: 100 * (ms.dropna() <= WITHIN_MS).mean()),
            found_in_one_only=("one_side", lambda only: 100 * only.mean()),
        )
        show(f"Landmarks of simulated beats, by {by} (the last two columns in %)", table)


def plain_pressures(pressure, fs):
    """The raw samples from peak to peak, with nothing of tfbank's."""
    raw = pd.Series(pressure).interpolate(limit_direction="both")
    nearby = raw.rolling(int(2 * fs))
    raw, swing = raw.to_numpy(), (nearby.max() - nearby.min()).median()
    peaks = signal.find_peaks(raw, prominence=swing / 2, distance=0.3 * fs)[0]
    return pd.DataFrame(
        {
            "peak_s": peaks[:-1] / fs,
            "systolic": raw[peaks[:-1]],
            "diastolic": np.minimum.reduceat(raw, peaks)[:-1],
            "mean": np.add.reduceat(raw, peaks)[:-1] / np.diff(peaks),
        }
    )


def pressures(chosen):
    """Measured pressures against SciPy's peaks of the raw samples."""
    differences = {"the accepted beats": {}, "every peak, artefacts too": {}}
    for recording in tfbank.read_recordings(chosen.data / "icu" / chosen.split):
        analysis = tfbank.analyse_pulses(recording)
        plain, ours = plain_pressures(recording.pressure, recording.fs), analysis.summary[PRESSURES]
        accepted = analysis.beats.query("accepted")
        spans = pd.IntervalIndex.from_arrays(accepted["start_s"], accepted["stop_s"])
        shared = plain[spans.get_indexer(plain["peak_s"]) >= 0]
        for rows, beats in zip(differences.values(), (shared, plain), strict=True):
            rows[recording.name] = ours - beats[PRESSURES].median()
    for title, rows in differences.items():
        errors = pd.DataFrame(rows).T
        table = {
            "bias": errors.mean(),
            "mean_absolute": errors.abs().mean(),
            "within_1_mmhg": (errors.abs() <= 1).sum(),
            "worst": errors.abs().max(),
            "worst_record": errors.abs().idxmax(),
        }
        show(f"Medians of {len(errors)} records less the plain ones over {title}, mmHg", table)


def indices(chosen):
    """Each estimate analysed on its own, as a user would, against its measured pressure."""
    bank, template, rows = tfbank.load_bank(chosen.bank), shipped_template(), []
    for recording in tfbank.read_recordings(chosen.data / "icu" / chosen.split):
        ppg, fs = recording.ppg, recording.fs
        analyses = {
            "measured": tfbank.analyse_pulses(recording),
            "bank": tfbank.analyse_pulses(bank.estimate(ppg, fs)),
            "ppg": tfbank.analyse_pulses(ppg, fs, kind="ppg"),
            "template": tfbank.analyse_pulses(template.estimate(ppg, fs), fs, pressure_unit="a.u."),
        }
        summaries = {method: analysis.summary for method, analysis in analyses.items()}
        rows.append(pd.concat(summaries).rename(recording.subject))
    subjects = pd.DataFrame(rows).groupby(level=0).mean()
    table = {}
    for name in COMPARED:
        values = subjects.xs(name, axis=1, level=1)
        if values["bank"].notna().any():
            errors = values["bank"] - values["measured"]
            table[name] = {
                **{f"r_{method}": r for method, r in values.corr()["measured"][1:].items()},
                "bias": errors.mean(),
                "sd": errors.std(),
                "estimated": values["bank"].count(),
                "measured": values["measured"].count(),
                "both": errors.count(),
            }
    title = f"Indices without a cuff, and how many of the {len(subjects)} subjects have them"
    show(title, pd.DataFrame.from_dict(table, orient="index"), 3)


def r_peaks(chosen):
    """Against two other detectors, whose clean beats are the middle of five that both find."""
    import neurokit2
    from wfdb.processing import xqrs_detect

    def near(times_s, others_s):
        return np.abs(times_s[:, None] - others_s).min(axis=1, initial=np.inf) <= SAME_PEAK_S

    counts = []
    for recording in tfbank.read_recordings(chosen.data / "ecg"):
        ecg, fs = np.nan_to_num(recording.ecg), recording.fs
        cleaned = neurokit2.ecg_clean(ecg, sampling_rate=fs)
        kit_s = neurokit2.ecg_peaks(cleaned, sampling_rate=fs)[1]["ECG_R_Peaks"] / fs
        xqrs_s = xqrs_detect(ecg, fs, verbose=False) / fs
        peaks = find_r_peaks(recording.ecg, fs)
        clean_s = kit_s[ndimage.binary_erosion(near(kit_s, xqrs_s), iterations=2)]
        ours_s = peaks.time_s[peaks.readable & ~peaks.ectopic]
        matches = {
            "their clean beats that we find": near(clean_s, peaks.time_s),
            "our clean beats that either finds": near(ours_s, np.append(kit_s, xqrs_s)),
            "our clean beats that NeuroKit2 finds": near(ours_s, kit_s),
            "our clean beats that XQRS finds": near(ours_s, xqrs_s),
        }
        counts += [(what, recording.name, len(m), m.sum()) for what, m in matches.items()]
    table = pd.DataFrame(counts, columns=["what", "record", "beats", "agreed"]).set_index("record")
    totals = table.groupby("what", sort=False).sum()
    totals["percent"] = 100 * totals["agreed"] / totals["beats"]
    missed = table.assign(n=table["beats"] - table["agreed"]).pivot(columns="what", values="n")
    missed = missed[totals.index]
    rest = table.drop(P_WAVE_RECORD).groupby("what").sum()
    totals[f"without_{P_WAVE_RECORD}"] = 100 * rest["agreed"] / rest["beats"]
    show("R peaks within 50 ms", totals)
    show("Misses, in the order above", missed[missed.any(axis=1)].set_axis(range(1, 5), axis=1))


if __name__ == "__main__":
    parts = {work.__name__: work for work in (landmarks, pressures, indices, r_peaks)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds icu/ and ecg/")
    parser.add_argument("--only", nargs="*", choices=list(parts), default=list(parts))
    parser.add_argument("--split", choices=("train", "validation"), default="validation")
    parser.add_argument("--bank", help="default: the shipped bank")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name, part in parts.items():
        if name in arguments.only:
            part(arguments)
