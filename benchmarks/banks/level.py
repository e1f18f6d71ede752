"""The drift of pressure in tfbank/cuff/level.py: refit it on icu/long/train, or check it.

Every window of 30 s serves as an exact reading for the others of its record. Means are over
subjects, apart for ages of up to 5 minutes and for older readings.
"""

import numpy as np
import pandas as pd
from common import arguments, show
from scipy import optimize

import tfbank
from tfbank.arrays import runs
from tfbank.cuff.correction import TYPICAL_FORM_FACTOR
from tfbank.cuff.level import DRIFTS, Z_90, Drift, interval, level_at

WINDOW_S, EVERY_S, PART_S, SOON_S, OLDEST_S = 30, 120, 2, 300, 1800
FOLDS, MISSED = 5, 0.1


def windows_in(folder):
    rows = []
    for recording in tfbank.read_recordings(folder):
        fs, size = recording.fs, round(WINDOW_S * recording.fs)
        for start, stop in zip(*runs(np.isfinite(recording.pressure)), strict=True):
            for first in range(start, stop - size + 1, round(EVERY_S * fs)):
                parts = recording.pressure[first : first + size].reshape(WINDOW_S // PART_S, -1)
                if parts.min() > 20 and parts.max() < 250 and np.ptp(parts, axis=1).min() > 15:
                    levels = (
                        np.median(parts.max(axis=1)),
                        np.median(parts.min(axis=1)),
                        parts.mean(),
                    )
                    rows.append([recording.name, recording.subject, first / fs, *levels])
    table = pd.DataFrame(rows, columns=["record", "subject", "time_s", *DRIFTS])
    return table.assign(fold=pd.factorize(table.subject)[0] % FOLDS)


def pairs_of(windows, name):
    pairs = windows.merge(windows, on=["record", "subject", "fold"], suffixes=("", "_then"))
    pairs = pairs.assign(age_s=(pairs.time_s - pairs.time_s_then).abs()).query("age_s > 0")
    return pairs.assign(true=pairs[name], held=pairs[f"{name}_then"], soon=pairs.age_s <= SOON_S)


def judged(true, lower, upper):
    """The interval score is least for the true quantiles."""
    beyond = np.maximum(lower - true, 0) + np.maximum(true - upper, 0)
    width = upper - lower
    return {"covered": 100.0 * (beyond == 0), "width": width, "score": width + 2 / MISSED * beyond}


def held(drift, pairs):
    values = pairs.held.to_numpy()
    below, above = drift.reaches(values) * drift.growth(pairs.age_s.to_numpy())
    return judged(pairs.true.to_numpy(), values - below, values + above)


def fitted(pairs):
    """Least interval score; then widened until 90% is the lower 95% bound of the coverage.

    People differ so much in their drift that another cohort would otherwise often fall short.
    """
    weights = 1 / pairs.groupby(["subject", "soon"]).age_s.transform("size").to_numpy()
    centre = pairs.groupby("subject").held.mean().mean()
    reach, exponent, regression = optimize.minimize(
        lambda p: np.average(held(Drift(*p, centre), pairs)["score"], weights=weights),
        [15, 0.3, 0.3],
        method="Nelder-Mead",
        options={"xatol": 0.005, "fatol": 0.005},
    ).x
    for scale in np.arange(1, 2, 0.01):
        drift = Drift(scale * reach, exponent, regression, centre)
        covered = pairs.assign(**held(drift, pairs)).groupby(["soon", "subject"]).covered.mean()
        by_age = covered.groupby("soon")
        if (by_age.mean() - Z_90 * by_age.sem()).min() >= 100 * (1 - MISSED):
            break
    return drift


def over_subjects(table):
    return table.groupby("subject")[["covered", "width", "score"]].mean().mean().to_dict()


def with_several_readings(windows, name, drifts, every, prior_changes):
    tables = []
    for (subject, fold, _), own in windows.groupby(["subject", "fold", "record"]):
        time_s, values = own.time_s.to_numpy(), own[name].to_numpy()
        for first in range(min(every, len(own))):
            read = np.arange(len(own)) % every == first
            readings = time_s[read], values[read], np.zeros(read.sum())
            _, *limits = interval(drifts[fold], *readings, time_s[~read], prior_changes)
            tables.append(pd.DataFrame(judged(values[~read], *limits) | {"subject": subject}))
    return over_subjects(pd.concat(tables))


def refit(data):
    """Also scores the refit, in folds by subject."""
    windows = windows_in(data / "long/train")
    print(f"{windows.record.nunique()} records, {len(windows)} windows")
    constants, one, several = {}, {}, {}
    for name in DRIFTS:
        pairs = pairs_of(windows, name)
        constants[name] = fitted(pairs)._asdict()
        drifts = [fitted(pairs[pairs.fold != fold]) for fold in range(FOLDS)]
        tested = pd.concat(own.assign(**held(drifts[f], own)) for f, own in pairs.groupby("fold"))
        for soon, own in tested.groupby("soon"):
            one[f"{name}, {'soon' if soon else 'later'}"] = over_subjects(own)
        for prior_changes in (1, 2, 4, 8, np.inf):
            several[f"{name}, PRIOR_CHANGES {prior_changes}"] = with_several_readings(
                windows, name, drifts, 5, prior_changes
            )
    show("DRIFTS", constants, digits=2)
    form_factors = (windows["mean"] - windows.diastolic) / (windows.systolic - windows.diastolic)
    print(f"FORM_FACTOR_ERROR {np.sqrt(np.mean((form_factors - TYPICAL_FORM_FACTOR) ** 2)):.3f}")
    show("One reading, in held-out folds", one)
    show("A reading every 10 minutes, in held-out folds", several)


def check(data):
    """The interval in use, on other people, for the half hour after each reading."""
    windows, tables = windows_in(data / "long/validation"), []
    for _, own in windows.groupby("record"):
        for then in own.itertuples():
            later = own[(own.time_s - then.time_s).between(1, OLDEST_S)]
            age_s = later.time_s.to_numpy() - then.time_s
            cuff = tfbank.Calibration(sbp=then.systolic, dbp=then.diastolic, error_mmhg=0)
            level = level_at(cuff, age_s)
            for name in ("systolic", "diastolic"):
                true = later[name].to_numpy()
                found = judged(true, level[f"{name}_lower"], level[f"{name}_upper"])
                case = {"name": name, "soon": age_s <= SOON_S, "subject": then.subject}
                tables.append(pd.DataFrame(case | found | {"error": abs(true - level[name])}))
    rows = {
        f"{name}, {'soon' if soon else 'later'}": own.groupby("subject").mean().mean().to_dict()
        for (name, soon), own in pd.concat(tables).set_index(["name", "soon"]).groupby(level=[0, 1])
    }
    counts = f"{windows.record.nunique()} records in {windows.subject.nunique()} groups"
    show(f"One exact reading, held: {counts} of icu/long/validation", rows)


if __name__ == "__main__":
    folder, chosen = arguments(__doc__, {"check": check, "refit": refit})
    for part in chosen:
        part(folder)
