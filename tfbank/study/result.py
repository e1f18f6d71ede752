"""The result of a study, and the evidence from which its tables, plots and report are made."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import pandas as pd

from decomposition.agreement import Agreement
from tfbank.arrays import Floats
from tfbank.bank.bank import Bank
from tfbank.registry import BASELINES, TEMPLATE, Legend
from tfbank.results import Described, format_p, plot_method
from tfbank.study import frames
from tfbank.study.contrasts import contrasts
from tfbank.study.order_sweep import OrderSweep
from tfbank.study.scorer import CHECKS
from tfbank.study.screening import RecordResult
from tfbank.study.splits import Design
from tfbank.study.subwave_study import SubwaveStudy, subwave_study
from tfbank.study.wording import conclude, counted
from tfbank.training.settings import FitSettings

SIMULATED_NOTE = "Simulated data: these scores test the software, and say nothing of people."
MEASURE_LABELS = {
    "fit": "Fit (%)",
    "r": "Correlation r",
    "shape_error_mmhg": "Shape error (mmHg)",
    "calibrated_error_mmhg": "Error after a cuff reading (mmHg)",
}
DECIMALS = {"fit": 1, "r": 3, "shape_error_mmhg": 2, "calibrated_error_mmhg": 2}


@dataclass(frozen=True, kw_only=True, eq=False)
class Diagnostics:
    """What a study that fitted something shows of its fits.

    Attributes:
        settings: The fitting options, shared by every built-in method.
        fold: The first fold with results, whose banks are shown.
        training_beats: The shapes of a sample of its training beats.
        sweep: Its banks by order, if they were fitted.
    """

    settings: FitSettings
    fold: int
    training_beats: Floats
    sweep: OrderSweep | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Evidence:
    """All that a study found, in the form that tfbank's own plots and report read.

    Attributes:
        results: One for each record, scored or not.
        legends: How each method is shown, in the order of the methods.
        primary: The two methods of the primary contrast.
        credits: For the data behind the models that came fitted.
        options: Those of the study itself, as study.json gives them.
        files: What was read, which no output may replace.
        diagnostics: None if nothing was fitted.
    """

    results: tuple[RecordResult, ...]
    legends: Mapping[str, Legend]
    primary: tuple[str, str]
    credits: tuple[str, ...]
    options: dict[str, object]
    files: tuple[Path, ...]
    diagnostics: Diagnostics | None = None

    @cached_property
    def scored(self) -> tuple[RecordResult, ...]:
        return tuple(result for result in self.results if result.measures)

    @cached_property
    def by_subject(self) -> pd.DataFrame:
        return frames.by_record(self.scored, tuple(self.legends)).groupby("subject").mean()

    @cached_property
    def failed(self) -> list[str]:
        """The methods that gave no waveform for any record."""
        return [m for m in self.legends if all(m in result.failures for result in self.scored)]

    @cached_property
    def contrasts(self) -> pd.DataFrame:
        return contrasts(self.by_subject, self.primary, self.failed)

    @cached_property
    def subwave_study(self) -> SubwaveStudy | None:
        ranked = self.by_subject["fit"].mean().sort_values(ascending=False, kind="stable").index
        best = next((method for method in ranked if method not in BASELINES), TEMPLATE)
        return subwave_study(self.scored, best, self.legends)

    @cached_property
    def subwaves(self) -> pd.DataFrame:
        return self.subwave_study.to_frame() if self.subwave_study else frames.agreement({})

    @cached_property
    def index_agreements(self) -> dict[tuple[str, str], Agreement]:
        return frames.indices_by_method(self.scored, tuple(self.legends))

    @cached_property
    def indices(self) -> pd.DataFrame:
        return frames.indices(self.index_agreements)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Study(Described):
    """Held-out results of several methods, from `compare` or `score_recordings`. Print it.

    Each table is a new `pandas.DataFrame`. Its measures are `fit` (percent), `r`,
    `shape_error_mmhg` (see `score`) and `calibrated_error_mmhg` (after one simulated cuff reading).

    Attributes:
        design: "k-fold", "leave-one-out", "test set", "time split" or "no fitting".
        methods: The methods compared. The first two are the baselines "ppg" and "template".
        primary: The two methods of the primary contrast.
        banks: The built-in banks by fold, from 1, and then by method. A fold that could not be
            fitted is missing.
        notes: What the reader should know, such as a diagnostic that could not be computed.
    """

    design: Design
    methods: tuple[str, ...]
    primary: tuple[str, str]
    banks: Mapping[int, Mapping[str, Bank]]
    notes: tuple[str, ...]
    _evidence: Evidence

    @property
    def simulated(self) -> bool:
        """Whether any scored record came from the simulator."""
        return any(result.simulated for result in self._evidence.scored)

    @property
    def conclusion(self) -> tuple[str, ...]:
        """The answer to the primary contrast, as a tuple of one text."""
        found = self._evidence
        fits = found.by_subject["fit"]
        return (conclude(fits, found.contrasts, self.primary, found.legends, found.failed),)

    @property
    def by_record(self) -> pd.DataFrame:
        """One row for each scored record, and a column for each (measure, method)."""
        return frames.by_record(self._evidence.scored, self.methods)

    @property
    def by_subject(self) -> pd.DataFrame:
        """The paper's Table 1: each subject's mean over its records, as `by_subject["fit"]`."""
        return self._evidence.by_subject.copy()

    @property
    def summary(self) -> pd.DataFrame:
        """For each measure and method: the mean over subjects, its 95% interval, SD and median."""
        return frames.summary(self._evidence.by_subject)

    @property
    def contrasts(self) -> pd.DataFrame:
        """The primary contrast, uncorrected, and the secondary ones, corrected by Bonferroni.

        Each is a paired t-test of `method` minus `versus`. Its interval has the confidence
        `level`, and excludes zero exactly when `p` is below 0.05.
        """
        return self._evidence.contrasts.copy()

    @property
    def differences(self) -> pd.DataFrame:
        """Every pair of methods, to explore: 95% intervals, `p`, and Holm's `p_holm` over all."""
        return frames.differences(self._evidence.by_subject)

    @property
    def subwaves(self) -> pd.DataFrame:
        """Bland-Altman statistics of estimated minus measured, by subwave parameter and method."""
        return self._evidence.subwaves[["parameter", "unit", "method", *frames.LIMITS]].copy()

    @property
    def subwave_study(self) -> SubwaveStudy | None:
        """The verdict on the subwaves of the best method, and every method's matched share."""
        return self._evidence.subwave_study

    @property
    def proportional_bias(self) -> pd.DataFrame:
        """For each row of `subwaves`: the slope of the subjects' differences on their means."""
        return self._evidence.subwaves[["parameter", "unit", "method", *frames.SLOPE]].copy()

    @property
    def indices(self) -> pd.DataFrame:
        """Bland-Altman statistics and `r` between subjects, by pulse wave index and method.

        `beats_template` says whether its errors scatter significantly less than the template's,
        with a higher `r`. Indices in mmHg take the measured systolic and diastolic pressure as a
        cuff reading.
        """
        return self._evidence.indices.copy()

    @property
    def uncertainty(self) -> pd.DataFrame:
        """As `summary`, for each bank that has learned its errors.

        The measures are its mean `expected_fit`, the `coverage` of its 90% band (percent), the
        `band_width` (pulse heights), and the points of fit gained from one simulated cuff reading
        with the mean pressure: `exact_cuff_gain`, and `realistic_cuff_gain` with errors of SD 6,
        5 and 4 mmHg. They use one delay, and up to 20 minutes of each record.
        """
        scored = self._evidence.scored
        checked = [m for m in self.methods if any(CHECKS[0] in r.measures[m] for r in scored)]
        by_record = frames.by_record(scored, checked, CHECKS)
        return frames.summary(by_record.groupby("subject").mean())

    @property
    def orders(self) -> pd.DataFrame:
        """The PSO bank's loss, AIC, FPE and MDL by swarm run and order, and its held-out fit.

        They are of one fold, and the fit of up to 12 records, so it can differ from the mean.
        """
        diagnostics = self._evidence.diagnostics
        return frames.orders(diagnostics.sweep if diagnostics else None)

    @property
    def rejected(self) -> pd.DataFrame:
        """Every record that was left out of training, of scoring or of both, with the reason."""
        return frames.rejected(self._evidence.results)

    @property
    def failures(self) -> pd.DataFrame:
        """Every record on which a method gave no waveform, with the reason."""
        return frames.failures(self._evidence.results)

    @property
    def beats(self) -> pd.DataFrame:
        """The number of beats under each flag, by record."""
        return frames.beats(self._evidence.results)

    def to_frame(self) -> pd.DataFrame:
        """The main table.

        Returns:
            The same as `summary`.
        """
        return self.summary

    plot = plot_method("plot_scores")

    def _facts(self) -> dict[str, str]:
        fits = self._evidence.by_subject["fit"].mean()
        return {
            "design": f"{self.design}, simulated data" if self.simulated else self.design,
            "scored": f"{counted(len(self._evidence.scored), 'record')} of "
            f"{counted(len(self._evidence.by_subject), 'subject')}",
            "mean fit": ", ".join(f"{method} {fit:.1f}" for method, fit in fits.items()),
            "answer": self.conclusion[0],
            "notes": str(len(self.notes)),
        }

    def __str__(self) -> str:
        opening = [SIMULATED_NOTE] if self.simulated else []
        parts = [
            _wrapped([*opening, describe_design(self)]),
            _means_as_text(self),
            _wrapped(self.conclusion),
            _secondary_as_text(self),
            _uncertainty_as_text(self),
            _wrapped([f"Note: {note}" for note in self.notes]),
        ]
        return "\n\n".join(filter(None, parts))


def evidence_of(study: Study) -> Evidence:
    """A function, so that it stays out of a study's public surface."""
    return study._evidence


def describe_design(study: Study) -> str:
    """How the records were split, and how many were scored."""
    held_out = [result for result in study._evidence.results if result.fold is not None]
    design = {
        "k-fold": f"{len({r.fold for r in held_out})}-fold cross-validation by subject",
        "leave-one-out": "Leave-one-subject-out cross-validation",
        "test set": "Fitted on the training set and scored on a separate test set",
        "time split": "One subject, split in time: fitted on the first half of each record "
        "and scored on the second",
        "no fitting": "Nothing was fitted to these recordings",
    }[study.design]
    offered = counted(len(held_out), "held-out record" if study._evidence.diagnostics else "record")
    words = (
        f"{design}. Scored {len(study._evidence.scored)} of {offered}, "
        f"from {counted(len(study._evidence.by_subject), 'subject')}."
    )
    if untrained := sum(result.not_trained is not None for result in study._evidence.results):
        words += f" Training could not use {counted(untrained, 'record')}."
    return words


def _means_as_text(study: Study) -> str:
    means = study._evidence.by_subject.mean()
    rows = [
        [study._evidence.legends[method].label]
        + [f"{means[name, method]:.{n}f}".replace("nan", "-") for name, n in DECIMALS.items()]
        for method in study.methods
    ]
    return _aligned([["", *MEASURE_LABELS.values()], *rows])


def _secondary_as_text(study: Study) -> str:
    legends = study._evidence.legends
    tests = study.contrasts.query("measure == 'fit' and role == 'secondary'")
    rows = [
        [
            f"{legends[test.method].label} - {legends[test.versus].label}",
            f"{test.difference:+z.2f}",
            f"{test.ci_low:+z.2f} to {test.ci_high:+z.2f}",
            format_p(test.p),
            test.verdict,
        ]
        for test in tests.itertuples()
    ]
    header = ["Secondary contrasts in fit", "Points", "Corrected CI", "Corrected p", ""]
    return _aligned([header, *rows]) if rows else ""


def _uncertainty_as_text(study: Study) -> str:
    sentences = []
    for method, rows in study.uncertainty.groupby("method", sort=False):
        expected, coverage, _, exact, realistic = rows["mean"]
        label = study._evidence.legends[method].label
        words = (
            f"{label}: it expected a fit of {expected:.1f}, and its 90% "
            f"band covered {coverage:.1f}% of samples."
        )
        if not pd.isna(exact):
            words += (
                f" One simulated cuff reading changed the fit by {exact:+z.2f} if exact, and by "
                f"{realistic:+z.2f} with a real cuff's errors."
            )
        sentences.append(words)
    return _wrapped(sentences)


def _aligned(rows: list[list[str]]) -> str:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    lines = ([label.ljust(first), *map(str.rjust, cells, widths)] for label, *cells in rows)
    return "\n".join("  ".join(line).rstrip() for line in lines)


def _wrapped(sentences: list[str] | tuple[str, ...]) -> str:
    return "\n".join(textwrap.fill(text, 100, subsequent_indent="  ") for text in sentences)
