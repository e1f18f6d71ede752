"""What `inspect`, `estimate` and `analyse` do to each record. Pictures are imported when drawn."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import tfbank
from tfbank.cli.batch import REPORT, Outcome
from tfbank.cli.runner import Job, Product
from tfbank.cli.waveforms import Tally, trust_figures, write_parquet_waveform, write_waveforms
from tfbank.cuff.level import LEVEL_COLUMNS
from tfbank.cuff.reader import Cuff, readings_of
from tfbank.errors import TfbankError, about, collect_warnings, warn
from tfbank.estimation.trusted import describe_stretches
from tfbank.estimation.waveform import trusted_if_asked
from tfbank.readers import Source
from tfbank.readers.names import Kind
from tfbank.writing import PathLike, atomic_write, write_table


@dataclass(frozen=True, kw_only=True)
class Inspecting(Job):
    invert: bool | None

    label = "Inspecting"
    printed = ("ppg_channel", "duration_s", "beats", "accepted", "pulse_bpm", "delay_s")

    def __call__(self, source: Source) -> Product:
        with collect_warnings() as said:
            recording = source.read()
        found = tfbank.inspect_recording(recording, invert=self.invert)
        said += found.problems
        for note in said:
            warn(note)

        def draw(path: PathLike) -> None:
            from tfbank.report.figures import save_inspection

            save_inspection(found, path)

        low_s, high_s = (None, None) if found.delay is None else found.delay.range_s
        figures = {
            "ppg_channel": "".join(n.value for n in about("ppg", recording.notes)),
            "pressure_channel": "".join(n.value for n in about("pressure", recording.notes)),
            "fs_hz": recording.fs,
            "duration_s": recording.duration_s,
            "beats": len(found.beats),
            "accepted": int(found.beats.usable.sum()),
            "pulse_bpm": found.pulse_bpm,
            "inverted": found.inverted,
            "delay_s": found.delay_s,
            "shortest_delay_s": low_s,
            "longest_delay_s": high_s,
            "slips": None if found.delay is None else len(found.delay.slips_s),
        }
        return Product(
            figures={
                name: round(v, 3) if isinstance(v, float) else v for name, v in figures.items()
            },
            text=str(found),
            writers=[partial(_write_beats, found.beats)],
            draw=draw,
            said=said,
        )


def _write_beats(beats: tfbank.BeatTable, path: PathLike) -> None:
    rows = (
        [round(start, 4), round(stop, 4), tfbank.Flag(flag).label]
        for start, stop, flag in zip(beats.start_s, beats.stop_s, beats.flags, strict=True)
    )
    write_table(path, ["start_s", "stop_s", "flag"], rows)


@dataclass(frozen=True, kw_only=True)
class Estimating(Job):
    bank: tfbank.Bank
    cuff: Cuff
    invert: bool | None
    min_fit: float | None
    extra_columns: Sequence[str]
    parquet: bool

    label = "Estimating"

    @property
    def suffixes(self) -> Sequence[str]:
        return [".parquet" if self.parquet else ".csv"]

    def __call__(self, source: Source) -> Product:
        channel = source.read_pulse("ppg", ecg=False)
        ppg, fs, estimate = channel.values, channel.fs, _estimate(self, source, channel)

        def write(path: PathLike) -> None:
            with atomic_write(path) as file:
                if self.parquet:
                    write_parquet_waveform(file, estimate, self.extra_columns)
                else:
                    write_waveforms(file, [estimate], self.extra_columns)

        def draw(path: PathLike) -> None:
            from tfbank.report.figures import save_estimate

            recording = source.read_if_sound()
            if recording is None or len(recording.ppg) != len(ppg):  # cut to another file's span
                recording = tfbank.Recording(ppg=ppg, fs=fs)
            save_estimate(estimate, recording, path)

        tally = Tally()
        tally.add(estimate)
        figures, text = tally.figures(level=LEVEL_COLUMNS[0] in self.extra_columns), str(tally)
        if estimate.kept is not None:
            figures |= trust_figures(estimate.mean_expected_fit, estimate.kept)
            text += f"\n{describe_stretches(estimate.kept)}"
        return Product(figures=figures, text=text, writers=[write], draw=draw)

    def closing(self, text: str, written: str | None) -> str:
        if written:
            return f"Wrote {written}: {text}"
        return "" if self.min_fit is None else text


@dataclass(frozen=True, kw_only=True)
class Analysing(Job):
    signal: str | None
    bank: tfbank.Bank
    cuff: Cuff
    invert: bool | None
    min_fit: float | None
    onset: bool
    reported: bool  # whether the records make a report together

    label = "Analysing"

    @property
    def suffixes(self) -> Sequence[str]:
        return ["-beats.csv", "-indices.csv", ".html"]

    def __call__(self, source: Source) -> Product:
        from tfbank.analysis.medians import record_medians
        from tfbank.report.pulse_report import AnalysedRecord

        channel, signal = _channel_to_analyse(source, self.signal)
        analysis, estimate = self._analyse(source, channel, signal)
        record = AnalysedRecord(
            name=source.name,
            analysis=analysis,
            reading=channel.notes,
            simulated=channel.simulated,
            expected_fit=None if estimate is None else estimate.mean_expected_fit,
            onset=self.onset,
        )
        return Product(
            figures=record.figures()
            | (trust_figures(record.expected_fit, estimate.kept) if estimate else {}),
            text=str(analysis),
            writers=[record.write_beats, record.write_indices, record.write_page],
            said=analysis.notes,
            kept=record_medians(
                source.subject, channel, analysis, self._counterpart(source, signal)
            )
            if self.reported
            else None,
        )

    def _analyse(
        self, source: Source, channel: tfbank.PulseChannel, signal: str
    ) -> tuple[tfbank.PulseAnalysis, tfbank.Estimate | None]:
        values, fs, ecg = channel.values, channel.fs, channel.ecg
        if signal == "pressure":
            return tfbank.analyse_pulses(values, fs, ecg=ecg, pressure_unit=channel.unit), None
        if signal == "ppg":
            return tfbank.analyse_pulses(values, fs, kind="ppg", ecg=ecg, invert=self.invert), None
        estimate = _estimate(self, source, channel)
        return tfbank.analyse_pulses(estimate, ecg=ecg), estimate

    def _counterpart(self, source: Source, signal: str) -> tfbank.PulseAnalysis | None:
        """The measured pressure beside an estimate, or the reverse. A record stands without it."""
        if self.signal in ("pressure", "ppg"):
            return None
        kind: Kind = "pressure" if signal == "estimate" else "ppg"
        try:
            with collect_warnings():
                channel = source.read_pulse(kind)
        except TfbankError:
            return None
        try:
            with collect_warnings():
                return self._analyse(source, channel, "estimate" if kind == "ppg" else kind)[0]
        except TfbankError as error:
            warn(f"Its estimate was not compared with its measured pressure. {error}")
            return None


def write_cohort_report(job: Analysing, outcomes: Sequence[Outcome], folder: str) -> None:
    """The page for all the records of a batch."""
    from tfbank.analysis.medians import RecordMedians
    from tfbank.report.cohort_report import ListedRecord, write_cohort_page

    records = [
        ListedRecord(
            name=o.source.name,
            found=o.kept if isinstance(o.kept, RecordMedians) and o.status == "ok" else None,
            page=o.files[-1] if o.files else "",
            figures=o.figures,
            problem=o.problem,
            notes=o.notes,
        )
        for o in outcomes
    ]
    page = Path(folder, REPORT)
    if any(record.found for record in records):
        write_cohort_page(page, records, min_fit=job.min_fit)
        print(f"Wrote {page}")
    elif page.exists():
        warn(f"{page} is from an earlier run.")


def _estimate(
    job: Estimating | Analysing, source: Source, ppg: tfbank.PulseChannel
) -> tfbank.Estimate:
    calibration = readings_of(job.cuff, source, ppg)
    estimate = job.bank.estimate(
        ppg.values, ppg.fs, calibration=calibration, invert=job.invert, require_pulse=True
    )
    return trusted_if_asked(estimate, job.min_fit)


def _channel_to_analyse(source: Source, signal: str | None) -> tuple[tfbank.PulseChannel, str]:
    """The channel to work from, and what to analyse. Other channels may be absent or faulty."""
    if signal is not None:
        return source.read_pulse("pressure" if signal == "pressure" else "ppg"), signal
    try:
        return source.read_pulse("pressure"), "pressure"
    except TfbankError as error:
        try:
            lacks_pressure = source.read(ecg=False).pressure is None
        except TfbankError as other:  # the fault is the file's or the PPG's, unless the ECG's
            raise (other if source.options.ecg in (None, "none") else error) from None
        if not lacks_pressure:  # an estimate must not hide its fault
            raise
    return source.read_pulse("ppg"), "estimate"
