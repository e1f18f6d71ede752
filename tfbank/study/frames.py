"""From the scored records to the study's tables."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from decomposition.agreement import Agreement
from tfbank.analysis.agreement import COMPARED, beats_template, index_agreements
from tfbank.identification.transfer_function import na_nb
from tfbank.registry import TEMPLATE
from tfbank.signals.flags import Flag
from tfbank.study.contrasts import Mean, count_changes, holm, mean_over_subjects
from tfbank.study.order_sweep import OrderSweep
from tfbank.study.screening import MEASURES, RecordResult

LIMITS = ["subjects", "beats", "bias", "ci_low", "ci_high", "sd", "lower_limit", "upper_limit", "r"]
LEAST_RECORD_SHARE = 0.5  # of the most records in which any method has an index
SLOPE = ["subjects", "slope", "slope_ci_low", "slope_ci_high", "slope_p"]


def by_record(
    scored: Sequence[RecordResult], methods: Sequence[str], measures: Sequence[str] = MEASURES
) -> pd.DataFrame:
    index = pd.MultiIndex.from_tuples(
        [(r.name, r.subject, r.fold, r.windows) for r in scored],
        names=["record", "subject", "fold", "windows"],
    )
    columns = pd.MultiIndex.from_product([measures, methods], names=["measure", "method"])
    rows = [[r.measures[method].get(name, np.nan) for name, method in columns] for r in scored]
    return pd.DataFrame(rows, index=index, columns=columns)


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
        for (versus, method), change, test, p in zip(pairs, changes, tests, corrected, strict=True):
            rows.append((measure, method, versus, *test, p, *count_changes(measure, change)))
    columns = ["measure", "method", "versus", *Mean._fields, "p_holm", "better", "worse"]
    return pd.DataFrame(rows, columns=columns).rename(columns={"mean": "difference"})


def indices_by_method(
    scored: Sequence[RecordResult], methods: Sequence[str]
) -> dict[tuple[str, str], Agreement]:
    """By index and method: every record's value, with its subject. Only indices that some have."""
    found = [(r.subject, c) for r in scored if (c := r.closeups) and c.measured.indices]
    subjects, measured = [s for s, _ in found], [c.measured.indices for _, c in found]
    by_method = {
        method: index_agreements(
            subjects, measured, [c.estimated[method].indices for _, c in found]
        )
        for method in methods
    }
    return {
        (name, method): shared
        for name in COMPARED
        if any(np.isfinite(record[name]) for record in measured)
        for method, shared in _on_same_records({m: by_method[m][name] for m in methods}).items()
    }


def _on_same_records(agreements: dict[str, Agreement]) -> dict[str, Agreement]:
    """Every method on the records in which all have a value, since r depends on who is in it.

    One that has a value in few records gets none, so that it does not cost the others theirs.
    """
    known = {m: np.isfinite(a.estimated + a.measured) for m, a in agreements.items()}
    enough = LEAST_RECORD_SHARE * max(own.sum() for own in known.values())
    compared = [method for method, own in known.items() if own.sum() >= enough]
    shared = np.all([known[method] for method in compared], axis=0)
    return {
        method: replace(a, estimated=np.where(shared & (method in compared), a.estimated, np.nan))
        for method, a in agreements.items()
    }


def indices(agreements: dict[tuple[str, str], Agreement]) -> pd.DataFrame:
    wins = [
        beats_template(own, agreements[name, TEMPLATE]) for (name, _), own in agreements.items()
    ]
    return agreement(agreements).rename(columns={"beats": "records"}).assign(beats_template=wins)


def agreement(agreements: dict[tuple[str, str], Agreement]) -> pd.DataFrame:
    """The columns `LIMITS` and `SLOPE`, by parameter and method."""
    rows = [
        {"parameter": name, "unit": found.unit, "method": method} | found.statistics()
        for (name, method), found in agreements.items()
    ]
    table = pd.DataFrame(rows).rename(columns={"n_subjects": "subjects", "n": "beats"})
    return table.reindex(columns=["parameter", "unit", "method", *LIMITS, *SLOPE[1:]])


def failures(results: Sequence[RecordResult]) -> pd.DataFrame:
    rows = [(r.name, r.subject, *failure) for r in results for failure in r.failures.items()]
    return pd.DataFrame(rows, columns=["record", "subject", "method", "reason"])


def orders(sweep: OrderSweep | None) -> pd.DataFrame:
    rows = []
    for number, run in enumerate(sweep.runs if sweep else (), 1):
        fits = sweep.held_out_fit if sweep and number == 1 else [np.nan] * len(run.orders)
        pairs = any(isinstance(order, tuple) for order in run.orders)
        labels = [",".join(map(str, na_nb(order))) if pairs else order for order in run.orders]
        columns = zip(labels, run.losses, run.aic, run.fpe, run.mdl, fits, strict=True)
        rows += [(number, *row) for row in columns]
    return pd.DataFrame(rows, columns=["run", "order", "loss", "aic", "fpe", "mdl", "held_out_fit"])


def rejected(results: Sequence[RecordResult]) -> pd.DataFrame:
    rows = []
    for record in results:
        stages = {"training": record.not_trained, "scoring": record.not_scored}
        for reason in dict.fromkeys(filter(None, stages.values())):
            left_out_of = " and ".join(stage for stage, why in stages.items() if why == reason)
            rows.append((record.name, record.subject, left_out_of, reason))
    return pd.DataFrame(rows, columns=["record", "subject", "left_out_of", "reason"])


def beats(results: Sequence[RecordResult]) -> pd.DataFrame:
    flags = [flag.label for flag in Flag if flag not in (Flag.UNFAMILIAR, Flag.LOW_FIT)]
    counts = [Counter(record.beats) for record in results]
    return pd.DataFrame(
        [[count[flag] for flag in flags] for count in counts],
        index=pd.Index([record.name for record in results], name="record"),
        columns=flags,
    )
