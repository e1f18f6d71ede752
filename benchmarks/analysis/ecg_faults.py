"""Arrival times behind simulated faults of the ECG, and while they change. See docs/analysis.md."""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import tfbank
from tfbank.signals.beats import nearest
from tfbank.signals.conditioning import condition
from tfbank.signals.ecg import find_r_peaks
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.gating import gate_beats
from tfbank.simulation.physiology import lead_two

SAME_S = 0.01
MARGIN_S = 3.0  # either side of a fault
WELL_TIMED = 0.9  # of a record's beats; in the others there is little to spoil
KEPT = 0.9


def stretch_faults(part, fs, size, rng):
    time_s, noise = np.arange(len(part)) / fs, rng.normal(size=len(part))
    motion = signal.sosfilt(signal.butter(2, [1, 12], "bandpass", fs=fs, output="sos"), noise)
    strength = size * 10 ** rng.uniform(-0.3, 1.5)
    return {
        "missing": np.nan,
        "flat": rng.choice([0, 10 * size]),
        "lead off": 0.002 * size * noise,
        "noise": part + strength * noise,
        "motion": part + strength * motion / motion.std(),
        "hum": strength * np.sin(2 * np.pi * 50 * time_s),
        "square wave": strength * signal.square(2 * np.pi * rng.uniform(0.5, 2) * time_s),
        "gain": part * rng.choice([0.1, 10]),
        "reversed": -part,
    }


def spoilt_leads(ecg, fs, rng):
    """Each fault's name, the lead with it, and the span that it covers in seconds."""
    size = np.ptp(np.percentile(ecg, [0.2, 99.8]))
    length_s = rng.choice([2, 10, 45, 75])
    start_s = rng.choice([0, rng.uniform(0, len(ecg) / fs - length_s)])
    span = slice(int(start_s * fs), int((start_s + length_s) * fs))
    for name, values in stretch_faults(ecg[span], fs, size, rng).items():
        lead = ecg.copy()
        lead[span] = values
        yield name, lead, (start_s, start_s + length_s)
    peaks_s = find_r_peaks(ecg, fs).time_s
    for name, leads_s in {"atrial": [0.2], "ventricular": [0.05], "dual": [0.18, 0.04]}.items():
        paced_s = peaks_s[rng.random(len(peaks_s)) < rng.choice([0.5, 1])]
        since_s = np.arange(len(ecg))[:, None] / fs + leads_s
        since_s -= paced_s[nearest(paced_s, since_s)]
        spikes = np.exp(-0.5 * (since_s / rng.uniform(0.001, 0.004)) ** 2).sum(axis=1)
        yield f"{name} pacing", ecg + rng.choice([-5, -1, 1, 2, 10]) * size * spikes, (-9, -9)


def arrivals(trace, ecg, fs):
    gated = gate_beats(trace, find_r_peaks(ecg, fs))
    feet_s = gated.beats.feet[:-1] / RATE_HZ
    return feet_s, np.where(gated.beats.accepted, feet_s - gated.r_peak_s, np.nan), gated.notes


def outcome(true_s, seen_s, notes):
    right = np.mean(np.abs(seen_s - true_s) < SAME_S)
    wrong = np.mean(np.abs(seen_s - true_s) >= SAME_S)
    return {
        "beats right": right,
        "beats wrong": wrong,
        "trials kept": right >= KEPT,
        "silently wrong": wrong > 1 - KEPT and not notes,
    }


def faults(data, seeds):
    """The beats away from a fault, against the same beats of the untouched record."""
    for number, recording in enumerate(tfbank.read_recordings(data / "ecg")):
        ecg, fs = np.array(recording.ecg), recording.fs
        trace = condition(recording.pressure, fs)
        feet_s, true_s, _ = arrivals(trace, ecg, fs)
        if find_r_peaks(ecg, fs).readable.mean() < WELL_TIMED:
            continue
        for seed in seeds:
            for name, lead, span_s in spoilt_leads(ecg, fs, np.random.default_rng([seed, number])):
                away = (feet_s < span_s[0] - MARGIN_S) | (feet_s > span_s[1] + MARGIN_S)
                away &= np.isfinite(true_s)
                found_s, seen_s, notes = arrivals(trace, lead, fs)
                row = outcome(true_s[away], seen_s[nearest(found_s, feet_s[away])], notes)
                yield {"case": name, "trial": f"{recording.name} {seed} {np.round(span_s)}", **row}


def changes(seeds):
    """Simulated people whose arrival time moves by 40 to 150 ms, with or without the rate."""
    for seed in range(20 * seeds.start, 20 * seeds.stop):
        for name, beats, speeding in (("step", 1, 0), ("tilt", 30, 0.15), ("exercise", 200, 0.5)):
            rng = np.random.default_rng(seed)
            effort = np.clip((np.arange(400) - rng.uniform(50, 200)) / beats, 0, 1)
            intervals_s = rng.uniform(0.75, 1.1) * (1 - speeding * effort)
            peaks_s = 1 + np.cumsum(intervals_s * rng.normal(1, rng.uniform(0.01, 0.04), 400))
            true_s = rng.choice([0.3, 0.55, 1.1]) - rng.uniform(0.04, 0.15) * effort
            true_s += rng.normal(0, 0.003, 400)
            time_s = np.arange(int((peaks_s[-1] + 2) * RATE_HZ)) / RATE_HZ
            since_s = time_s - (peaks_s + true_s)[nearest(peaks_s + true_s + 0.15, time_s)]
            wave = np.exp(-0.5 * ((since_s - 0.1) / np.where(since_s < 0.1, 0.05, 0.08)) ** 2)
            ecg = lead_two(peaks_s, np.zeros(400, bool), RATE_HZ, len(time_s), 0.05, rng)
            found_s, seen_s, notes = arrivals(condition(wave, RATE_HZ), ecg, RATE_HZ)
            row = outcome(true_s, seen_s[nearest(found_s, peaks_s + true_s)], notes)
            yield {"case": f"arrival time: {name}", "trial": str(seed), **row}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds ecg/")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--list", action="store_true", help="print each trial that lost beats")
    chosen = parser.parse_args()
    seeds = range(chosen.first_seed, chosen.first_seed + chosen.seeds)
    table = pd.DataFrame([*faults(chosen.data, seeds), *changes(seeds)])
    groups = table.drop(columns="trial").groupby("case", sort=False)
    shares = (100 * groups.mean()).round(1).assign(trials=groups.size())
    print(f"Percent; a beat is right within 10 ms\n{shares.to_string()}")
    if chosen.list:
        print(table[~table["trials kept"]].round(2).to_string())
