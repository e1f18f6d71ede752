"""What `decompose` does to each record."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

import tfbank
from decomposition import Decomposition
from decomposition.comparison import matched_words
from decomposition.result import quantities
from tfbank.analysis.subwaves import beside_beats, decompose_rows, decompose_signal
from tfbank.arrays import Floats
from tfbank.cli.batch import Outcome
from tfbank.cli.runner import Job, Product
from tfbank.cli.waveforms import trust_figures
from tfbank.errors import TfbankError, warn
from tfbank.readers import Source, read_beats
from tfbank.writing import PathLike, write_table

if TYPE_CHECKING:  # studies are slow to import, and only --bank needs them
    from tfbank.study.subwave_study import SubwaveComparer
    from tfbank.training.records import Record

TIME_DECIMALS = {"start_s": 4, "stop_s": 4}


@dataclass(frozen=True, kw_only=True)
class Decomposing(Job):
    kind: Literal["pressure", "ppg"]
    protocol: str | None
    invert: bool | None
    model: Mapping[str, Any]
    comparer: SubwaveComparer | None  # with --bank
    reported: bool  # whether the records make a report together

    label = "Decomposing"

    def __call__(self, source: Source) -> Product:
        if (rows := read_beats(source.path, source.options, self.kind)) is not None:
            return self._of_rows(source, *rows)
        return self._compare(self.comparer, source) if self.comparer else self._of_signal(source)

    def closing(self, text: str, written: str | None) -> str:
        return f"{text}\nWrote {written}" if written else text

    def _of_signal(self, source: Source) -> Product:
        pulse = source.read_pulse(self.kind)
        found = decompose_signal(
            pulse.values,
            pulse.fs,
            kind=self.kind,
            protocol=self.protocol,
            ecg=pulse.ecg,
            invert=self.invert if self.kind == "ppg" else None,
            unit=pulse.unit,
            **self.model,
        )
        start_s = found.table.start_s[found.rows]
        return _product(found.decomposition, found.to_frame(), start_s, simulated=pulse.simulated)

    def _of_rows(
        self, source: Source, labels: list[str], beats: list[Floats], unit: str
    ) -> Product:
        if self.protocol is not None or self.comparer is not None:
            raise TfbankError(
                f"{source.path.name} has one beat in each row, but --protocol and --bank need a "
                "continuous recording. Leave them out."
            )
        upright = [-beat for beat in beats] if self.invert else beats
        result = decompose_rows(upright, fs=source.options.fs, unit=unit, **self.model)
        frame = result.to_frame()
        frame.insert(0, "beat", labels)
        return _product(result, frame, None, simulated=False)

    def _compare(self, comparer: SubwaveComparer, source: Source) -> Product:
        beats, found, result, expected_fit, kept = comparer.compare(
            _record(source), for_cohort=self.reported
        )

        def write(path: PathLike) -> None:
            _write_frame(beside_beats(beats, found.to_frame(), np.flatnonzero(beats.usable)), path)

        def draw(path: PathLike) -> None:
            from tfbank.report.figures import save_comparison

            save_comparison(found, path, simulated=result.simulated)

        summary, matched = found.summary(), matched_words(found.matched.sum(), found.ok.sum())
        counts = {"beats": len(beats), "paired": len(found), "matched": found.matched.sum()}
        biases = {f"bias_{name} [{row.unit}]": row.bias for name, row in summary.iterrows()}
        return Product(
            figures=counts | biases | trust_figures(expected_fit, kept),
            text="".join(f"{note}\n" for note in result.notes)
            + f"Paired {len(found)} of {len(beats)} beats; {matched}.\n"
            "Estimated minus measured:\n"
            + summary.reset_index().to_string(index=False, float_format="{:.3f}".format),
            writers=[write],
            draw=draw,
            kept=result,
        )


def write_cohort_report(
    comparer: SubwaveComparer, outcomes: Sequence[Outcome], folder: str
) -> None:
    """The one answer for the records of a batch, as `compare_subwaves` gives it."""
    from tfbank.study.result import SIMULATED_NOTE
    from tfbank.study.screening import RecordResult

    def result_of(outcome: Outcome) -> RecordResult:
        if isinstance(outcome.kept, RecordResult) and outcome.status == "ok":
            return replace(outcome.kept, notes=(*outcome.kept.notes, *outcome.notes))
        name, subject = outcome.source.name, outcome.source.subject
        return RecordResult(
            name=name, subject=subject, not_scored=outcome.problem, notes=outcome.notes
        )

    if any(outcome.status == "ok" for outcome in outcomes):
        records = [_record(outcome.source) for outcome in outcomes]
        study = comparer.gather(records, list(map(result_of, outcomes)))
        page = tfbank.write_report(study, folder)
        if study.simulated:
            print(SIMULATED_NOTE)
        print(f"{textwrap.fill(study.conclusion, 100)}\nWrote {page}")
    elif (page := Path(folder, "report.html")).exists():
        warn(f"{page} is from an earlier run.")


def _record(source: Source) -> Record:
    from tfbank.training.records import Record

    return Record(origin=source, name=source.name, subject=source.subject)


def _product(
    result: Decomposition, frame: pd.DataFrame, start_s: Floats | None, *, simulated: bool
) -> Product:
    if not result.ok.any():
        raise TfbankError(
            f"No beat could be fitted; the first is {result.reasons[0]}. "
            "Check the input, or ask for fewer subwaves (--waves)."
        )

    def draw(path: PathLike) -> None:
        from tfbank.report.figures import save_decomposition

        save_decomposition(result, start_s, path, simulated=simulated)

    fitted, mae = int(result.ok.sum()), float(result.mae[result.ok].mean())
    figures: dict[str, object] = {
        "beats": len(frame),
        "fitted": fitted,
        "at_bound": int(result.at_bound.any(axis=1).sum()),
        "mean_mae [%]": mae,
        "mean_max_residual [%]": float(result.max_residual[result.ok].mean()),
    }
    for name, (values, unit) in quantities(result).items():
        known = values[np.isfinite(values)]
        figures[f"median_{name} [{unit}]"] = float(np.median(known)) if known.size else None
    return Product(
        figures=figures,
        text=f"Fitted {fitted} of {len(frame)} beats; mean absolute error {mae:.2f}% "
        "of the amplitude",
        writers=[partial(_write_frame, frame)],
        draw=draw,
    )


def _write_frame(frame: pd.DataFrame, path: PathLike) -> None:
    units = frame.attrs["units"]
    header = [f"{name} [{units[name]}]" if name in units else name for name in frame]
    rows = frame.round(TIME_DECIMALS).itertuples(index=False, name=None)
    write_table(path, header, ([None if cell is pd.NA else cell for cell in row] for row in rows))
