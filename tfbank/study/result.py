"""The result of a study."""

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from tfbank.arrays import Floats
from tfbank.bank.bank import Bank
from tfbank.study import tables
from tfbank.study.conclusion import conclude, conclude_subwaves, counted
from tfbank.study.intake import Input
from tfbank.study.methods import LABELS
from tfbank.study.orders import OrderSweep
from tfbank.study.scoring import MEASURES, Scored
from tfbank.study.splits import Design
from tfbank.training.settings import FitSettings

SIMULATED_NOTE = "Simulated data: these scores test the software, and say nothing of people."


@dataclass(frozen=True, kw_only=True, eq=False)
class Evidence:
    """What the tables, plots and report are made from. It is not part of the public interface.

    Attributes:
        settings: The fitting options, shared by every method.
        diagnostics: The options that affect only the diagnostics.
        inputs: Every record that was offered.
        scored: The held-out results.
        shown_fold: The first fold with results, whose banks the diagnostics show.
        training_beats: The shapes of a sample of its training beats.
        sweep: Its banks by order, if they were fitted.
        files: The files that were read, which no output may replace.
    """

    settings: FitSettings
    diagnostics: dict[str, object]
    inputs: tuple[Input, ...]
    scored: tuple[Scored, ...]
    shown_fold: int
    training_beats: Floats
    sweep: OrderSweep | None
    files: tuple[Path, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study:
    """Held-out results of several methods. Get one from `compare`, and print it for the answer.

    Each table is a new `pandas.DataFrame`. Its measures are `fit` (percent), `r`,
    `shape_error_mmhg` (see `score`) and `calibrated_error_mmhg` (after one simulated cuff reading).

    Attributes:
        design: "k-fold", "leave-one-out", "test set" or "time split".
        methods: The methods compared; "ppg" is the unchanged PPG.
        banks: By fold, from 1, and then by method. A fold that could not be fitted is missing.
        notes: What the reader should know, such as a diagnostic that could not be computed.
    """

    design: Design
    methods: tuple[str, ...]
    banks: Mapping[int, Mapping[str, Bank]]
    notes: tuple[str, ...]
    _evidence: Evidence

    @property
    def simulated(self) -> bool:
        """Whether any scored record came from the simulator."""
        return any(record.simulated for record in self._evidence.scored)

    @property
    def conclusion(self) -> tuple[str, ...]:
        """The answer in sentences, worded from `differences` and `subwaves`."""
        fits = self.by_subject["fit"]
        return conclude(fits, self.differences) + conclude_subwaves(fits, self.subwaves)

    @property
    def by_record(self) -> pd.DataFrame:
        """One row for each scored record, and a column for each (measure, method)."""
        return tables.by_record(self._evidence.scored, self.methods)

    @property
    def by_subject(self) -> pd.DataFrame:
        """The paper's Table 1: each subject's mean over its records, as `by_subject["fit"]`."""
        return self.by_record.groupby("subject").mean()

    @property
    def summary(self) -> pd.DataFrame:
        """For each measure and method: the mean over subjects, its 95% interval, SD and median."""
        return tables.summary(self.by_subject)

    @property
    def differences(self) -> pd.DataFrame:
        """Paired t-tests of `method` minus `versus`, Holm-corrected within each measure."""
        return self._differences.copy()

    @property
    def subwaves(self) -> pd.DataFrame:
        """Bland-Altman statistics of estimated minus measured, by subwave parameter and method."""
        return self._subwaves.copy()

    @property
    def orders(self) -> pd.DataFrame:
        """The PSO bank's loss, AIC, FPE and MDL by swarm run and order, and its held-out fit."""
        return tables.orders(self._evidence.sweep)

    @property
    def rejected(self) -> pd.DataFrame:
        """Every record that was left out of training, of scoring or of both, with the reason."""
        return tables.rejected(self._evidence.inputs)

    @property
    def beats(self) -> pd.DataFrame:
        """The number of beats under each flag, by record."""
        return tables.beats(self._evidence.inputs)

    @cached_property
    def _differences(self) -> pd.DataFrame:
        return tables.differences(self.by_subject)

    @cached_property
    def _subwaves(self) -> pd.DataFrame:
        return tables.subwaves(self._evidence.scored, self.methods)

    def __str__(self) -> str:
        means = self.by_subject.mean()
        lines = [f"{'':16}  Fit (%)      r  Shape error (mmHg)  After a cuff reading (mmHg)"]
        for method in self.methods:
            fit, r, shape, calibrated = (means[measure, method] for measure in MEASURES)
            line = f"{LABELS[method]:16} {fit:8.1f} {r:6.3f} {shape:19.2f} {calibrated:28.2f}"
            lines.append(line.replace("nan", "  -"))
        opening = [SIMULATED_NOTE] * self.simulated + [describe_design(self)]
        closing = [*self.conclusion, *(f"Note: {note}" for note in self.notes)]
        top, bottom = (
            [textwrap.fill(text, 100, subsequent_indent="  ") for text in part]
            for part in (opening, closing)
        )
        return "\n".join([*top, "", *lines, "", *bottom])

    def __repr__(self) -> str:
        return f"<Study: {self.design}, {len(self.by_subject)} subjects, {', '.join(self.methods)}>"


def evidence_of(study: Study) -> Evidence:
    """For the plots and the report, which need more than the public tables."""
    return study._evidence


def describe_design(study: Study) -> str:
    """How the records were split, and how many were scored."""
    evidence = evidence_of(study)
    held_out = [record for record in evidence.inputs if record.fold is not None]
    design = {
        "k-fold": f"{len({r.fold for r in held_out})}-fold cross-validation by subject",
        "leave-one-out": "Leave-one-subject-out cross-validation",
        "test set": "Fitted on the training set and scored on a separate test set",
        "time split": "One subject, split in time: fitted on the first half of each record "
        "and scored on the second",
    }[study.design]
    subjects = len({record.subject for record in evidence.scored})
    untrained = sum(record.not_trained is not None for record in evidence.inputs)
    return (
        f"{design}. Scored {len(evidence.scored)} of {counted(len(held_out), 'held-out record')}, "
        f"from {counted(subjects, 'subject')}."
        + f" Training could not use {counted(untrained, 'record')}."
        * bool(untrained)
    )
