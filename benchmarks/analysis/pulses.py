"""The accuracy and speed of `analyse_pulses`, against independent answers and NeuroKit2."""

import argparse
import os
import platform
import resource
import time
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import ndimage, signal

import tfbank
from tfbank.analysis.agreement import COMPARED
from tfbank.analysis.landmarks import LANDMARKS
from tfbank.plots.beat_plots import MARKERS
from tfbank.signals.ecg import find_r_peaks
from tfbank.simulation.physiology import PULSE_TYPES
from tfbank.study.estimators import shipped_template

PEOPLE = range(200, 208)  # seeds that no threshold was chosen on
WITHIN_MS = 12
CLIPS, CLIPS_S = 8, (2.1, 3, 5, 10)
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


def clips(chosen):
    """Notches in clips of real records, against those of the same beats in the whole record."""
    rows = []
    for recording in tfbank.read_recordings(chosen.data / "icu" / chosen.split):
        for kind in ("ppg", "pressure"):
            wave, fs = getattr(recording, kind), recording.fs
            whole = tfbank.analyse_pulses(wave, fs, kind=kind)
            for length_s in CLIPS_S:
                for start in np.linspace(10 * fs, len(wave) - 15 * fs, CLIPS).astype(int):
                    row = {"signal": kind, "clip_s": length_s}
                    with suppress(tfbank.TfbankError):
                        samples = wave[start : start + round(length_s * fs)]
                        clip = tfbank.analyse_pulses(samples, fs, kind=kind)
                        row |= against_whole(clip, whole, start / fs)
                    rows.append(row)
    means = pd.DataFrame(rows).set_index(["signal", "clip_s"]).astype(float).groupby(level=[0, 1])
    table = 100 * means.mean().assign(refused=1 - means["notches"].count() / means.size())
    table.insert(0, "within_15_ms", 100 * table.pop("hits") / table.pop("notches"))
    show("Notches of clips, in % (the first column of beats, the others of clips)", table, 1)


def against_whole(clip, whole, start_s):
    ours, theirs = (analysis.beats.query("accepted") for analysis in (clip, whole))
    apart_s = np.abs(theirs[["foot_s"]].to_numpy() - start_s - ours["foot_s"].to_numpy())
    notches_s = theirs["notch_s"].to_numpy()[apart_s.argmin(axis=0)] - start_s
    shown = (apart_s.min(axis=0) < SAME_FOOT_S) & np.isfinite(notches_s)
    row = {"notches": shown.sum(), "hits": (abs(ours["notch_s"] - notches_s) <= 0.015)[shown].sum()}
    own_s, usual_s = (analysis.summary["ejection_time_s"] for analysis in (clip, whole))
    if np.isnan(usual_s):
        return row | {"found_in_clip_only": np.isfinite(own_s)}
    return row | {"found": np.isfinite(own_s), "median_within": abs(own_s - usual_s) <= 0.015}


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


def speed(_):
    """An hour of simulated data at 125 Hz, in CPU seconds, after a short call of each."""
    import neurokit2

    recording = tfbank.simulate_recording(duration_s=3600, artefacts=False)
    contenders = {
        "neurokit2.ppg_process": lambda n: neurokit2.ppg_process(recording.ppg[:n], 125),
        "analyse_pulses, PPG": lambda n: tfbank.analyse_pulses(recording.ppg[:n], 125),
        "analyse_pulses, pressure": lambda n: tfbank.analyse_pulses(recording.pressure[:n], 125),
    }
    seconds = {}
    for name, work in contenders.items():
        work(4000)
        start = time.process_time()
        work(None)
        seconds[name] = time.process_time() - start
    times = pd.Series(seconds)
    show("An hour at 125 Hz", {"cpu_s": times, "times_faster": times.iloc[0] / times})


def memory(_):
    """A day at 125 Hz with an ECG. It reads the peak of the process, so it runs first."""
    hour = tfbank.simulate_recording(duration_s=3600, ecg=True)
    pressure, ecg = np.tile(hour.pressure, 24), np.tile(hour.ecg, 24)
    start = time.process_time()
    beats = len(tfbank.analyse_pulses(pressure, 125, ecg=ecg).beats)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    megabytes = peak / (2**20 if platform.system() == "Darwin" else 2**10)
    print(f"\nA day: {beats:,} beats, {time.process_time() - start:.1f} CPU s, {megabytes:.0f} MB")


def draw_marked_beats(folder, path):
    """Two beats from the middle of each of 30 records, to be judged by eye."""
    cohort, figure = tfbank.read_recordings(folder), Figure((20, 14), layout="constrained")
    chosen = np.linspace(0, len(cohort) - 1, 30).astype(int).tolist()
    for ax, recording in zip(figure.subplots(6, 5).flat, (cohort[n] for n in chosen), strict=True):
        beats = tfbank.analyse_pulses(recording).beats.query("accepted")
        shown = beats.iloc[len(beats) // 2 :][:2]
        time_s = np.arange(len(recording.pressure)) / recording.fs
        seen = (time_s > shown["start_s"].iloc[0] - 0.15) & (time_s < shown["stop_s"].iloc[-1])
        ax.plot(time_s[seen], recording.pressure[seen], color="grey")
        for name, (marker, colour) in MARKERS.items():
            marks_s = shown[f"{name}_s"]
            ax.plot(marks_s, np.interp(marks_s, time_s, recording.pressure), marker, color=colour)
        ax.set_title(recording.name)
    figure.savefig(path, dpi=80)


if __name__ == "__main__":
    parts = {
        work.__name__: work
        for work in (memory, landmarks, clips, pressures, indices, r_peaks, speed)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds icu/ and ecg/")
    parser.add_argument("--only", nargs="*", choices=list(parts), default=list(parts))
    parser.add_argument("--split", choices=("train", "validation"), default="validation")
    parser.add_argument("--bank", help="default: the shipped bank")
    parser.add_argument("--marked", metavar="IMAGE", help="draw marked beats of 30 train records")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for name, part in parts.items():
        if name in arguments.only:
            part(arguments)
    if arguments.marked:
        draw_marked_beats(arguments.data / "icu" / "train", arguments.marked)
