"""From the scored records to the study's tables."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from tfbank.arrays import Floats
from tfbank.signals.flags import Flag
from tfbank.study.intake import Input
from tfbank.study.orders import OrderSweep
from tfbank.study.scoring import MEASURES, Scored
from tfbank.study.statistics import Limits, Mean, holm, limits_of_agreement, mean_over_subjects

SIDES = ("estimated", "measured")


def by_record(scored: Sequence[Scored], methods: Sequence[str]) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(
        [(s.name, s.subject, s.fold, s.windows) for s in scored],
        names=["record", "subject", "fold", "windows"],
    )
    columns = pd.MultiIndex.from_product([MEASURES, methods], names=["measure", "method"])
    return pd.DataFrame([s.measures.ravel() for s in scored], index=index, columns=columns)


def summary(by_subject: pd.DataFrame) -> pd.DataFrame:
    rows = [(*key, *mean_over_subjects(values.to_numpy())) for key, values in by_subject.items()]
    table = pd.DataFrame(rows, columns=["measure", "method", *Mean._fields])
    table["sd"], table["median"] = by_subject.std().to_numpy(), by_subject.median().to_numpy()
    return table.drop(columns="p")


def differences(by_subject: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for measure in MEASURES:
        values = by_subject[measure].dropna()
        pairs = list(combinations(values.columns, 2)) if len(values) > 1 else []
        changes = [(values[method] - values[versus]).to_numpy() for versus, method in pairs]
        tests = [mean_over_subjects(change) for change in changes]
        corrected = holm(np.array([test.p for test in tests]))
        gain = -1 if measure.endswith("error_mmhg") else 1
        for (versus, method), change, test, p in zip(pairs, changes, tests, corrected, strict=True):
            tally = np.sum(gain * change > 0), np.sum(gain * change < 0)
            rows.append((measure, method, versus, *test, p, *tally))
    columns = ["measure", "method", "versus", *Mean._fields, "p_holm", "better", "worse"]
    return pd.DataFrame(rows, columns=columns).rename(columns={"mean": "difference"})


def subwave_units(scored: Sequence[Scored]) -> dict[str, str]:
    return next((s.subwaves.units for s in scored if s.subwaves), {})


def subwave_beats(scored: Sequence[Scored]) -> dict[str, Floats]:
    """By subject: `SIDES` x methods x parameters x beats, NaN unless both sides have a value."""
    parts = defaultdict(list)
    for record in scored:
        if record.subwaves:
            sides = np.array([record.subwaves.estimated, record.subwaves.measured])
            parts[record.subject].append(np.where(np.isfinite(sides).all(axis=0), sides, np.nan))
    return {subject: np.concatenate(sides, axis=-1) for subject, sides in parts.items()}


def subject_means(beats: list[Floats]) -> Floats:
    """Subjects x `SIDES`, from each subject's `SIDES` x beats of one method and parameter."""
    known = [sides[:, np.isfinite(sides[0])] for sides in beats]
    return np.array([sides.mean(axis=1) for sides in known if sides.size]).reshape(-1, len(SIDES))


def subwaves(scored: Sequence[Scored], methods: Sequence[str]) -> pd.DataFrame:
    subjects, rows = subwave_beats(scored).values(), []
    for p, (parameter, unit) in enumerate(subwave_units(scored).items()):
        for m, method in enumerate(methods):
            beats = [sides[:, m, p] for sides in subjects]
            limits = limits_of_agreement([estimated - measured for estimated, measured in beats])
            means = subject_means(beats)
            varied = len(means) > 2 and np.ptp(means, axis=0).all()
            r = np.asarray(np.corrcoef(means.T))[0, 1] if varied else np.nan
            rows.append((parameter, unit, method, *limits, r))
    return pd.DataFrame(rows, columns=["parameter", "unit", "method", *Limits._fields, "r"])


def orders(sweep: OrderSweep | None) -> pd.DataFrame:
    rows = []
    for number, run in enumerate(sweep.runs if sweep else (), 1):
        fits = sweep.held_out_fit if sweep and number == 1 else [np.nan] * len(run.orders)
        columns = zip(run.orders, run.losses, run.aic, run.fpe, run.mdl, fits, strict=True)
        rows += [(number, *row) for row in columns]
    return pd.DataFrame(rows, columns=["run", "order", "loss", "aic", "fpe", "mdl", "held_out_fit"])


def rejected(inputs: Sequence[Input]) -> pd.DataFrame:
    rows = []
    for record in inputs:
        stages = {"training": record.not_trained, "scoring": record.not_scored}
        for reason in dict.fromkeys(filter(None, stages.values())):
            left_out_of = " and ".join(stage for stage, why in stages.items() if why == reason)
            rows.append((record.name, record.subject, left_out_of, reason))
    return pd.DataFrame(rows, columns=["record", "subject", "left_out_of", "reason"])


def beats(inputs: Sequence[Input]) -> pd.DataFrame:
    flags = [flag.label for flag in Flag if flag != Flag.UNFAMILIAR]
    counts = [Counter(record.beats) for record in inputs]
    return pd.DataFrame(
        [[count[flag] for flag in flags] for count in counts],
        index=pd.Index([record.name for record in inputs], name="record"),
        columns=flags,
    )
