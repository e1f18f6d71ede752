"""How far the shipped bank's expected fit, band and cuff correction hold, on validation.

Everything is judged by plain_score.py, which shares no code with what calibrated them.
"""

import numpy as np
import pandas as pd
from common import arguments, load, show
from devices import DEVICES
from plain_score import PlainScore, sound_windows
from scipy import signal, stats

import tfbank
from tfbank.estimation.offline import AnalysedPpg

CUFF_ERRORS_MMHG = np.array([6, 5, 4])
SEVERAL = 4


def window_rows(estimate, recording):
    """Each window's true and expected fit, and the band's coverage and width."""
    scored = PlainScore(estimate.pressure, recording.pressure, recording.fs)
    half = ((estimate.upper - estimate.lower) / 2)[scored.samples]
    return pd.DataFrame(
        {
            "fit": scored.fits,
            "expected": np.nanmean(estimate.expected_fit[scored.samples], axis=1),
            "covered": 100 * np.mean(np.abs(scored.errors) <= half, axis=1),
            "unfiltered": 100 * np.mean(np.abs(scored.raw_errors) <= half, axis=1),
            "width": 2 * np.nanmean(half, axis=1),
            "unusable": estimate.unusable[scored.samples].mean(axis=1),
            "unfamiliar": estimate.unfamiliar[scored.samples].mean(axis=1),
            "subject": recording.subject,
        }
    )


def summary(windows):
    return {
        "windows": len(windows),
        **windows[["fit", "expected", "covered", "unfiltered", "width"]].mean(),
        "Spearman": stats.spearmanr(windows.expected, windows.fit).statistic,
        "least covered subject": windows.groupby("subject").covered.mean().min(),
        "fit over subjects": windows.groupby("subject").fit.mean().mean(),
    }


def dropping(windows):
    """What each rule for dropping windows takes, and the true fit of both parts."""
    rules = {f"expected fit under {limit}": windows.expected < limit for limit in (50, 60, 70)}
    rules["any sample unusable"] = windows.unusable > 0
    rules["mostly unfamiliar"] = windows.unfamiliar > 0.5
    return {
        rule: {
            "dropped (%)": 100 * out.mean(),
            "their fit": windows.fit[out].mean(),
            "fit of the rest": windows.fit[~out].mean(),
        }
        for rule, out in rules.items()
    }


def band(bank, recordings):
    windows = {
        name: pd.concat(
            window_rows(bank.estimate(device(r.ppg, r.fs), r.fs), r) for r in recordings
        )
        for name, device in DEVICES.items()
    }
    show("Over all windows", {name: summary(table) for name, table in windows.items()}, 2)
    show("Dropping windows, as recorded", dropping(windows["as recorded"]))


def true_reading(pressure, fs):
    """The median peak, trough and mean of the beats in the record's plausible windows."""
    beats = []
    for window in pressure[sound_windows(pressure, fs)]:
        peaks = signal.find_peaks(window, distance=0.3 * fs, prominence=0.4 * np.ptp(window))[0]
        beats += [(b[0], b.min(), b.mean()) for b in np.split(window, peaks)[1:-1]]
    return np.median(beats, axis=0)


def calibrations(reading, rng):
    """Each with its label. Errors come in opposite pairs, which steadies their mean effect."""

    def given(values, with_map=True, **options):
        sbp, dbp, mean = np.atleast_2d(values).T
        dbp = np.clip(dbp, 10, sbp - 2)
        mean = np.clip(mean, dbp + 1, sbp - 1) if with_map else None
        times_s = np.arange(len(sbp)) - len(sbp)  # before the record, so that its scale is constant
        return tfbank.Calibration(sbp=sbp, dbp=dbp, map=mean, time_s=times_s, **options)

    yield "exact, error_mmhg=0", given(reading, error_mmhg=0)
    yield "exact, without map", given(reading, with_map=False)
    noise = rng.normal(size=(SEVERAL, 3)) * CUFF_ERRORS_MMHG
    for noisy in (reading + noise, reading - noise):
        yield "noisy", given(noisy[0])
        yield "noisy, error_mmhg=0", given(noisy[0], error_mmhg=0)
        yield f"{SEVERAL} noisy", given(noisy)


def cuff(bank, recordings):
    def fit(ppg, recording, calibration=None):
        wave = bank.estimate(ppg, calibration=calibration).pressure
        return PlainScore(wave, recording.pressure, recording.fs).fits.mean()

    rows, rng = [], np.random.default_rng(0)
    for r in recordings:
        cuffs = list(calibrations(true_reading(r.pressure, r.fs), rng))
        for name in ("as recorded", "sharp"):
            ppg = AnalysedPpg(DEVICES[name](r.ppg, r.fs), r.fs)
            before = fit(ppg, r)
            rows += [(label, name, r.subject, fit(ppg, r, c) - before) for label, c in cuffs]
    gains = pd.DataFrame(rows, columns=["cuff", "ppg", "subject", "gain"])
    by_subject = gains.pivot_table("gain", ["cuff", "subject"], "ppg")
    show("Fit gained by a cuff", by_subject.groupby("cuff").mean().to_dict("index"), 2)


if __name__ == "__main__":
    folder, chosen = arguments(__doc__, {"band": band, "cuff": cuff})
    validation, _ = load(folder / "validation")
    for part in chosen:
        part(tfbank.load_bank(), validation)
