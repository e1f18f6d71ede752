"""How well beats, polarity and delay are found, beside NeuroKit2 and on known answers."""

import hard_cases
import numpy as np
from common import arguments, show
from hard_cases import FS
from scipy import signal

import tfbank
from tfbank.signals.conditioning import condition
from tfbank.signals.delay import follow_delay, near_slip
from tfbank.signals.pairing import pair
from tfbank.signals.polarity import UNSURE_NOTE, find_polarity

TRAINS = 200
SAME_BEAT_S = 0.15
SAME_RATE = 0.1
LOST_S = 0.05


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


def rhythms(data):
    rows = {}
    for kind in hard_cases.RHYTHMS:
        right, warned = np.zeros((2, TRAINS), bool)
        for seed in range(TRAINS):
            wave, bpm = hard_cases.rhythm(kind, np.random.default_rng([1, seed]))
            found = tfbank.inspect_recording(tfbank.Recording(ppg=wave, fs=FS), invert=False)
            right[seed] = abs((found.pulse_bpm or 0) / bpm - 1) < SAME_RATE
            warned[seed] = bool(found.problems)
        shares = {"right": right, "warned": warned, "silently wrong": ~right & ~warned}
        rows[kind] = {name: 100 * chosen.mean() for name, chosen in shares.items()}
    show(f"Pulse rate of {TRAINS} simulated trains of each kind, in percent", rows)


def motion(data):
    rows = {}
    for duration_s in (10, 20, 60):
        waves = (
            hard_cases.motion(np.random.default_rng([1, n]), duration_s) for n in range(TRAINS)
        )
        found = [
            tfbank.inspect_recording(tfbank.Recording(ppg=w, fs=FS), invert=False) for w in waves
        ]
        rows[f"{duration_s} s"] = {
            "given a rate": 100 * np.mean([bool(f.pulse_bpm) for f in found])
        }
    show(f"Simulated motion without a pulse, in percent of {TRAINS}", rows)


def polarity(data):
    waves = [condition(r.ppg, r.fs).wave for r in tfbank.read_recordings(data / "validation")]
    rng, rows = np.random.default_rng(0), {}
    for name, sensor in hard_cases.SENSORS.items():
        seen = [sensor(wave, rng) for wave in waves]
        upright, inverted = ([find_polarity(s * w, FS, None) for w in seen] for s in (1, -1))
        rows[name] = {
            "records": len(seen),
            "inverted, turned": sum(p.inverted for p in inverted),
            "unsure": sum(UNSURE_NOTE in p.notes for p in inverted),
            "upright, turned": sum(p.inverted for p in upright),
        }
    show("Polarity of the validation records behind simulated sensors", rows, 0)


def delay(data):
    """A record's true delay is unknown, so a known one is added and must be found on top of it."""
    rng = np.random.default_rng(0)
    errors_s = {kind: [] for kind in hard_cases.CLOCK_FAULTS if kind != "none"}
    for recording in tfbank.read_recordings(data / "validation"):
        ppg, pressure = (condition(w, recording.fs) for w in (recording.ppg, recording.pressure))
        own = follow_delay(ppg, pressure)
        for kind, errors in errors_s.items():
            extra_s = hard_cases.clock_fault(kind, rng, len(ppg.wave))
            track = follow_delay(condition(hard_cases.trailing(ppg.wave, extra_s), FS), pressure)
            added_s = extra_s.take((track.time_s * FS).astype(int), mode="clip")
            error_s = np.abs(track.delay_s - added_s - own.at(track.time_s - added_s))
            errors.append(error_s[~near_slip(track, track.time_s, track.time_s)])
    rows = {}
    for kind, errors in errors_s.items():
        pooled = np.concatenate(errors)
        rows[kind] = {
            "median (ms)": 1000 * np.median(pooled),
            "95th percentile (ms)": 1000 * np.percentile(pooled, 95),
            "over 50 ms (%)": 100 * np.mean(pooled > LOST_S),
        }
    show("Error of the followed delay, each second, with a fault added to validation", rows)


if __name__ == "__main__":
    parts = (beats, rhythms, motion, polarity, delay)
    folder, chosen = arguments(__doc__, {part.__name__: part for part in parts})
    for part in chosen:
        part(folder)
