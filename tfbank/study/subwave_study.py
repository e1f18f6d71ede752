"""A cohort's estimated subwaves against its measured ones, beside the two baselines."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

import decomposition
from decomposition.agreement import Agreement
from decomposition.comparison import LOW_MATCH, as_percent, matched_words
from decomposition.result import identity_remedy
from tfbank.analysis.agreement import FEWEST_SUBJECTS, beats_template
from tfbank.analysis.compared_subwaves import (
    TIMES_S,
    RecordSubwaves,
    cut_like,
    fit_shapes,
    record_subwaves,
)
from tfbank.analysis.heartbeats import PairedBeats, pair_beats
from tfbank.analysis.subwaves import MODEL_OPTIONS
from tfbank.arrays import Floats, spread_evenly
from tfbank.bank.bank import Bank, check_can_drop, load_bank
from tfbank.cuff.calibration import Calibration, check_calibration
from tfbank.cuff.reader import Cuff, read_cuff_table, readings_of, serving
from tfbank.errors import TfbankError, check_choice, check_type, collect_warnings, explain, warn
from tfbank.estimation.offline import AnalysedPpg
from tfbank.estimation.trusted import TrustedStretches, describe_stretches
from tfbank.estimation.waveform import trusted_if_asked
from tfbank.parallel import Workers
from tfbank.readers import Source
from tfbank.recording import MMHG, pressure_beside
from tfbank.registry import BASELINES, PPG, TEMPLATE, Legend
from tfbank.results import Described, plot_method
from tfbank.signals.conditioning import condition
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.flags import BeatTable
from tfbank.signals.polarity import check_invert
from tfbank.study import frames
from tfbank.study.estimators import overlap, shipped_template
from tfbank.study.folds import BANK, legends_of_one_bank
from tfbank.study.screening import RecordResult
from tfbank.study.wording import counted, in_prose, notes_by_place, sentence, unfair_scores
from tfbank.training.records import Record, Recordings, as_records

MOST_PAIRS = 2000  # of a record, spread over it: half an hour's worth
JUDGED = ("height", "time", "width")
MOST_NAMED = 4  # parameters in one sentence


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SubwaveStudy(Described):
    """Whether a bank's subwaves are right in a cohort. Print it, or give it to `write_report`.

    Every method is compared with the pressure on the same heartbeats, scaled to unit height.

    Attributes:
        method: The method that is judged, such as "bank".
        legends: How each method is shown. The first two are the baselines "ppg" and "template".
        results: What was kept of each record, or why it was left out.
        cautions: What makes the figures doubtful, such as a low matched share.
        notes: What was unusual about the records.
        credits: For the data behind the models.
        files: What was read, which no output may replace.
    """

    method: str
    legends: Mapping[str, Legend]
    results: tuple[RecordResult, ...]
    cautions: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    credits: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()

    @property
    def simulated(self) -> bool:
        """Whether any record came from the simulator."""
        return any(result.simulated for result in self.results)

    @property
    def model(self) -> str:
        """What was fitted to each beat, and how."""
        first = self._found[0][1]
        basis = {"gaussian": "Gaussian", "rayleigh": "Rayleigh"}.get(first.basis, first.basis)
        subwaves = counted(len(first.measured.curves) - 1, f"{basis} subwave")
        return f"{subwaves}, by the {first.fit} fit"

    @property
    def matched_share(self) -> dict[str, float]:
        """By method, the share from 0 to 1 of its pairs whose subwaves are matched."""
        counts = {method: self._matched(method) for method in self.legends}
        return {m: matched / pairs if pairs else np.nan for m, (matched, pairs) in counts.items()}

    @cached_property
    def agreement(self) -> dict[tuple[str, str], Agreement]:
        """By parameter and method, such as `("time_2", "bank")`: every beat, with its subject."""
        found, first = self._found, self._found[0][1]
        subjects = [subject for subject, own in found for _ in own.measured.values["height_1"]]
        return {
            (name, method): Agreement(
                name=name,
                unit=unit,
                estimated=np.concatenate([own.estimated[method].values[name] for _, own in found]),
                measured=np.concatenate([own.measured.values[name] for _, own in found]),
                subject=np.array(subjects),
            )
            for name, unit in first.units.items()
            for method in self.legends
        }

    @property
    def verdicts(self) -> dict[str, str]:
        """For each subwave's height, time and width: how `method` does against the baselines."""
        words = {
            (True, True): "better than both",
            (True, False): "no better than the template",
            (False, True): "no better than the PPG",
            (False, False): "no better than either",
        }
        return {
            row.parameter: words[row.beats_ppg, row.beats_template]
            if row.subjects >= FEWEST_SUBJECTS
            else "too few subjects"
            for row in self._judged.itertuples()
        }

    @property
    def conclusion(self) -> str:
        """The answer in one sentence."""
        subjects, matched = self._subjects, matched_words(*self._matched(self.method))
        if subjects < FEWEST_SUBJECTS:
            return (
                f"Agreement between subjects cannot be judged from {counted(subjects, 'subject')}, "
                f"since it takes at least {FEWEST_SUBJECTS}; {matched}."
            )
        names = self._judged["parameter"].str.replace("_", " ")
        wins = self._judged["beats_ppg"] & self._judged["beats_template"]
        better, rest = list(names[wins]), list(names[~wins])
        every, baselines = (
            f"{len(names)} heights, times and widths",
            "unchanged PPG and the template",
        )
        claim = f"follows the measured subwaves better than both the {baselines} in "
        if not better:
            claim = (
                f"does no better than the better of the {baselines} in any of the subwaves' {every}"
            )
        elif not rest:
            claim += f"all {every}"
        else:
            named = f" ({_listed(better)})" if len(rest) > MOST_NAMED >= len(better) else ""
            others = _listed(rest) if len(rest) <= MOST_NAMED else f"the other {len(rest)}"
            claim += f"{len(better)} of the {every}{named}, and does no better in {others}"
        name = in_prose(self.method, self.legends)
        return sentence(f"across {subjects} subjects, {name} {claim}; {matched}")

    @property
    def by_subject(self) -> pd.DataFrame:
        """Each subject's mean, with a column for each (parameter, "measured" or method)."""
        columns = {}
        for (name, method), found in self.agreement.items():
            columns[name, "measured"], columns[name, method] = found.measured, found.estimated
        assert found.subject is not None
        beats = pd.DataFrame(columns, index=pd.Index(found.subject, name="subject"))
        return beats.rename_axis(columns=["parameter", "wave"]).groupby("subject").mean()

    @property
    def rejected(self) -> pd.DataFrame:
        """Every record that gave no subwaves, with the reason."""
        rows = [
            (r.name, r.subject, r.not_scored or "No beat was clean in both channels.")
            for r in self.results
            if r.subwaves is None
        ]
        return pd.DataFrame(rows, columns=["record", "subject", "reason"])

    def average_beat(self, method: str | None = None) -> pd.DataFrame:
        """Average the beats and their subwaves, with every subject counting alike.

        Args:
            method: Whose estimate to take. By default it is the measured pressure.

        Returns:
            `beat`, `subwave_1` and so on in pulse heights, by the time from the trough. It ends
            at the median length of a beat; a shorter beat is held at its last value.
        """
        if method is not None:
            check_choice("method", method, self.legends)
        shown = np.median([own.duration_s for _, own in self._found]) >= TIMES_S
        waves = [own.estimated[method] if method else own.measured for _, own in self._found]
        curves = pd.DataFrame([wave.curves[:, shown].ravel() for wave in waves])
        mean = curves.groupby(np.array([subject for subject, _ in self._found])).mean().mean()
        rows = mean.to_numpy().reshape(-1, shown.sum())
        names = ["beat", *(f"subwave_{number}" for number in range(1, len(rows)))]
        return pd.DataFrame(rows.T, pd.Index(TIMES_S[shown], name="time_s"), names)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the agreement of every parameter under every method.

        Returns:
            Bland-Altman statistics, `r` between subjects, the method's `matched_share`, and
            `beats_ppg` and `beats_template`: whether the subjects' errors scatter significantly
            less than that baseline's, with a higher `r`.
        """
        return self._table.copy()

    plot = plot_method("plot_average_subwaves")

    @cached_property
    def _found(self) -> list[tuple[str, RecordSubwaves]]:
        return [(r.subject, r.subwaves) for r in self.results if r.subwaves is not None]

    @property
    def _subjects(self) -> int:
        return len({subject for subject, _ in self._found})

    @cached_property
    def _table(self) -> pd.DataFrame:
        table = frames.agreement(self.agreement)
        table["matched_share"] = table["method"].map(self.matched_share)
        for baseline in BASELINES:
            table[f"beats_{baseline}"] = [
                beats_template(own, self.agreement[name, baseline])
                for (name, _), own in self.agreement.items()
            ]
        return table

    @property
    def _judged(self) -> pd.DataFrame:
        table = self._table
        return table[(table["method"] == self.method) & table["parameter"].str.startswith(JUDGED)]

    def _matched(self, method: str) -> tuple[int, int]:
        waves = [own.estimated[method] for _, own in self._found]
        return sum(wave.matched for wave in waves), sum(wave.pairs for wave in waves)

    def _facts(self) -> dict[str, str]:
        shares = self.matched_share.items()
        facts = {
            "compared": f"{counted(len(self._found), 'record')} of "
            f"{counted(self._subjects, 'subject')}{', simulated' if self.simulated else ''}",
            "model": self.model,
            "matched": ", ".join(f"{method} {as_percent(share)}" for method, share in shares),
            "answer": self.conclusion,
        }
        return facts | ({"caution": " ".join(self.cautions)} if self.cautions else {})


def _listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def subwave_study(
    results: Iterable[RecordResult], method: str, legends: Mapping[str, Legend]
) -> SubwaveStudy | None:
    """The study of these records, with a caution if few pairs match. None if none has subwaves."""
    study = SubwaveStudy(method=method, legends=legends, results=tuple(results))
    if not study._found:
        return None
    if (share := study.matched_share[method]) < LOW_MATCH:
        first = study._found[0][1]
        caution = (
            f"Only {as_percent(share)} of the pairs of {in_prose(method, legends)} are matched. In "
            "the rest, one number may not be the same subwave on both sides. "
            + identity_remedy(first.fit, len(first.measured.curves) - 1)
        )
        return replace(study, cautions=(caution,))
    return study


_Trust: TypeAlias = tuple[float | None, TrustedStretches | None]


class ComparedRecord(NamedTuple):
    """Every paired beat of a record, and what a cohort keeps of it."""

    beats: BeatTable
    comparison: decomposition.Comparison
    result: RecordResult
    expected_fit: float | None
    kept: TrustedStretches | None


@dataclass(frozen=True, kw_only=True)
class SubwaveComparer:
    """The options of `compare_subwaves`, and its work on each record and on them all."""

    bank: Bank
    shipped: bool
    cuff: Cuff
    invert: bool | None
    min_fit: float | None
    model: Mapping[str, Any]

    def compare(self, record: Record, *, for_cohort: bool = True) -> ComparedRecord:
        """The baselines are fitted only `for_cohort`."""
        pairs, baselines, result, trust = self._pair(record, for_cohort)
        comparison = decomposition.compare(
            pairs.estimated, pairs.measured, fs=pairs.fs, unit=pairs.unit, **self.model
        )
        if for_cohort:
            fits = [comparison.estimated, comparison.measured]
            if pairs.unit == MMHG or len(comparison) > MOST_PAIRS:
                chosen = spread_evenly(len(comparison), MOST_PAIRS)
                sides = pairs.estimated, pairs.measured
                fits = [fit_shapes([side[n] for n in chosen], **self.model) for side in sides]
            others = {name: fit_shapes(beats, **self.model) for name, beats in baselines.items()}
            result = replace(result, subwaves=record_subwaves(fits[1], others | {BANK: fits[0]}))
        return ComparedRecord(pairs.table, comparison, result, *trust)

    def attempt(self, record: Record) -> RecordResult:
        """What a cohort keeps of a record, or why it keeps nothing."""
        with collect_warnings() as notes:
            try:
                result = self.compare(record).result
            except Exception as error:  # one record must not cost the cohort
                why = explain(error)
                result = RecordResult(name=record.name, subject=record.subject, not_scored=why)
        return replace(result, notes=(*result.notes, *notes))

    def gather(self, records: Sequence[Record], results: Sequence[RecordResult]) -> SubwaveStudy:
        """The answer for the cohort. It warns of whatever makes that doubtful."""
        study = subwave_study(results, BANK, legends_of_one_bank(self.bank, shipped=self.shipped))
        if study is None:
            first = results[0]
            raise TfbankError(f"No record could be compared. {first.name}: {first.not_scored}")
        cautions = (*study.cautions, *unfair_scores(results, [BANK]))
        for caution in cautions:
            warn(caution)
        inputs = (file for source in _sources(records) for file in source.inputs())
        credits = self.bank.provenance.credit, shipped_template().credit
        return replace(
            study,
            cautions=cautions,
            notes=tuple(notes_by_place((note, r.name) for r in results for note in r.notes)),
            credits=tuple(dict.fromkeys(filter(None, credits))),
            files=tuple(dict.fromkeys(inputs)),
        )

    def _pair(
        self, record: Record, for_cohort: bool
    ) -> tuple[PairedBeats, dict[str, list[Floats]], RecordResult, _Trust]:
        """The recording and its estimate end here, so that a day's fits have their memory."""
        recording = record.read()
        pressure = pressure_beside(recording.ppg, None, recording, "pressure")
        seen = overlap(self.bank, record, recording) if for_cohort else None
        result = RecordResult(
            name=record.name,
            subject=record.subject,
            simulated=recording.simulated,
            overlaps={BANK: seen} if seen else {},
        )
        ppg = AnalysedPpg(recording, None, self.invert)
        estimate = self.bank.estimate(ppg, calibration=readings_of(self.cuff, recording))
        estimate = trusted_if_asked(estimate, self.min_fit)
        if estimate.kept is not None:
            result = replace(result, notes=(describe_stretches(estimate.kept),))
        trust = estimate.mean_expected_fit, estimate.kept
        kept = ppg if for_cohort else None
        measured = pressure.values if pressure.unit == MMHG else recording
        del recording, ppg  # pairing needs the memory of a lone record's PPG
        pairs = pair_beats(estimate, measured)
        del estimate
        if not pairs.estimated:
            raise TfbankError(
                "No beat is clean in both channels. Look at them with `tfbank inspect`."
            )
        return pairs, _baseline_beats(kept, pairs.table) if kept else {}, result, trust


def _baseline_beats(ppg: AnalysedPpg, beats: BeatTable) -> dict[str, list[Floats]]:
    """The paired heartbeats in the upright PPG and in the template, which share their clock."""
    ends_s = np.column_stack([beats.start_s, beats.stop_s])[beats.usable]
    ends = np.rint(ends_s[spread_evenly(len(ends_s), MOST_PAIRS)] * RATE_HZ).astype(np.int64)

    def cut(wave: Floats) -> list[Floats]:
        return [beat.copy() for beat in cut_like(condition(wave, ppg.fs).wave, ends)]

    return {
        PPG: cut(-ppg.raw if ppg.inverted else ppg.raw),
        TEMPLATE: cut(shipped_template().estimate(ppg, ppg.fs)),
    }


def _sources(records: Iterable[Record]) -> list[Source]:
    return [record.origin for record in records if isinstance(record.origin, Source)]


def _cuff(calibration: Calibration | str | os.PathLike[str] | None) -> Cuff:
    if isinstance(calibration, str | os.PathLike):
        return read_cuff_table(calibration)
    check_calibration(calibration)
    return calibration


def compare_subwaves(
    recordings: Recordings,
    bank: Bank | None = None,
    *,
    calibration: Calibration | str | os.PathLike[str] | None = None,
    min_fit: float | None = None,
    invert: bool | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: bool = False,
    **model: Any,
) -> SubwaveStudy:
    """Ask whether a bank gets a cohort's subwaves right, as `tfbank decompose --bank` does.

    The unchanged PPG and the shipped template are compared on the same heartbeats. A record that
    cannot be used is listed in `SubwaveStudy.rejected`, with a warning.

    Args:
        recordings: Recordings with both channels: a list, a `Cohort`, or a path.
        bank: The shipped bank by default.
        calibration: The path of a cuff table, as for `read_calibration`; or one person's readings.
        min_fit: Drop the windows whose expected fit is lower, as `Estimate.trusted` does.
        invert: Whether the PPG is upside down. By default this is detected in each recording.
        jobs: Processes to use; -1 for all cores. The result is the same.
        scheduler: The address of a Dask scheduler to use instead.
        progress: Show progress, if standard error is a terminal.
        **model: The options of `decomposition.compare` that choose the model, such as `n_waves`
            and `method`. By default it is the stable fit of three Gaussians.

    Returns:
        The answer, its table and its average beats. `write_report` makes a page of it.

    Examples:
        >>> import tfbank
        >>> found = tfbank.compare_subwaves(tfbank.simulate_cohort(3, duration_s=20))
        >>> found.model, list(found.matched_share)
        ('3 Gaussian subwaves, by the stable fit', ['ppg', 'template', 'bank'])
    """
    for name in model:
        check_choice("An option", name, MODEL_OPTIONS)
    decomposition.compare([], [], **model)  # refuses a wrong option once, and not in every record
    if bank is not None:
        check_type("bank", bank, Bank, "a bank from tfbank.load_bank or tfbank.fit_bank")
    records, cuff = as_records(recordings), _cuff(calibration)
    if sources := _sources(records):
        cuff = serving(cuff, sources)
    chosen = load_bank() if bank is None else bank
    check_can_drop(chosen, min_fit)
    comparer = SubwaveComparer(
        bank=chosen,
        min_fit=min_fit,
        shipped=bank is None,
        cuff=cuff,
        invert=check_invert(invert),
        model=model | {"workers": 1},
    )
    workers = Workers(jobs=jobs, scheduler=scheduler, progress=progress)
    study = comparer.gather(
        records, list(workers.map(comparer.attempt, records, label="Decomposing"))
    )
    if len(rejected := study.rejected):
        warn(
            f"Left out {counted(len(rejected), 'record')}; `rejected` lists each. "
            f"{rejected['record'][0]}: {rejected['reason'][0]}"
        )
    return study
