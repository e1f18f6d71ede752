"""The indices of a cohort: what each record leaves behind, and their spread and agreement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from decomposition import Agreement
from tfbank.analysis.agreement import TIMED_INDICES
from tfbank.analysis.indices import INDICES
from tfbank.analysis.pulse_analysis import PulseAnalysis
from tfbank.recording import PulseChannel


@dataclass(frozen=True, kw_only=True)
class RecordMedians:
    """One record of a cohort, small enough to keep.

    Attributes:
        subject: Whose it is.
        kind: The signal that was analysed, as in `PulseAnalysis`.
        medians: The summary of that signal and, if known, of its counterpart, by their kinds.
        duration_s: Its length.
        usable_s: The time in accepted beats.
        from_cuff: The indices of its estimate that repeat a cuff reading.
        no_better_than_template: Those that its bank is not known to give better than timing does.
        simulated: Whether the record was simulated.
    """

    subject: str
    kind: str
    medians: Mapping[str, Mapping[str, float]]
    duration_s: float
    usable_s: float
    from_cuff: tuple[str, ...]
    no_better_than_template: tuple[str, ...]
    simulated: bool


def record_medians(
    subject: str, channel: PulseChannel, analysis: PulseAnalysis, counterpart: PulseAnalysis | None
) -> RecordMedians:
    """The counterpart of an estimate is the measured pressure, and the other way round."""
    accepted = analysis.beats[analysis.beats["accepted"]]
    both = [analysis] if counterpart is None else [analysis, counterpart]
    return RecordMedians(
        subject=subject,
        kind=analysis.kind,
        medians={each.kind: dict(each.summary) for each in both},
        duration_s=len(channel.values) / channel.fs,
        usable_s=float((accepted["stop_s"] - accepted["start_s"]).sum()),
        from_cuff=tuple(name for each in both for name in each.from_cuff),
        no_better_than_template=tuple(
            name for each in both for name in each.no_better_than_template
        ),
        simulated=channel.simulated,
    )


def by_subject(records: Sequence[RecordMedians]) -> dict[str, pd.DataFrame]:
    """For each kind of signal, subjects x indices: the mean over a subject's records.

    A record counts only for the signal that was analysed, so these are the summary's figures.
    """
    tables = {}
    for kind in dict.fromkeys(record.kind for record in records):
        own = [record for record in records if record.kind == kind]
        table = pd.DataFrame([dict(r.medians[kind]) for r in own], [r.subject for r in own])
        tables[kind] = table.groupby(level=0).mean()
    return tables


def agreements(records: Sequence[RecordMedians]) -> dict[str, Agreement]:
    """Estimated against measured, for each index that some record has on both sides."""
    paired = [record for record in records if len(record.medians) > 1]
    found = (
        Agreement(
            name=name,
            unit=INDICES[name].unit,
            estimated=np.array([record.medians["estimate"][name] for record in paired]),
            measured=np.array([record.medians["pressure"][name] for record in paired]),
            subject=np.array([record.subject for record in paired]),
        )
        for name in (INDICES if paired else ())
        if name not in TIMED_INDICES
    )
    return {agreement.name: agreement for agreement in found if agreement.n}
