"""What `tfbank decompose` does to one record: read it, fit it, and write its table and figure."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

import tfbank
from decomposition import Decomposition, compare
from decomposition.result import quantities
from tfbank.analysis.heartbeats import PairedBeats
from tfbank.analysis.subwaves import (
    SignalDecomposition,
    beside_beats,
    decompose_beats,
    decompose_signal,
)
from tfbank.arrays import Floats
from tfbank.errors import TfbankError, collect_warnings, warn
from tfbank.readers import Source, read_beats
from tfbank.readers.units import MMHG_PER_UNIT, canonical_unit
from tfbank.recording import ARBITRARY, MMHG, SWAPPED_NOTE, looks_like_mmhg, looks_swapped
from tfbank.writing import PathLike, write_table

TIME_DECIMALS = {"start_s": 4, "stop_s": 4}


class Digest(NamedTuple):
    """A record's result, as columns of a cohort's summary and as text to print."""

    figures: dict[str, object]
    text: str


@dataclass(frozen=True, kw_only=True)
class Job:
    """What is done to each record. It can be sent to a worker."""

    kind: Literal["pressure", "ppg"]
    protocol: str | None
    invert: bool | None
    model: Mapping[str, Any]
    bank: tfbank.Bank | None
    calibration: tfbank.Calibration | None

    def __call__(self, source: Source, paths: Mapping[str, Path]) -> dict[str, object]:
        return self.write(source, *paths.values()).figures

    def write(self, source: Source, table: PathLike, image: PathLike | None = None) -> Digest:
        if (rows := read_beats(source.path, source.options)) is not None:
            labels, beats = rows
            result, start_s, simulated = self._decompose_rows(beats, source), None, False
            frame = result.to_frame()
            frame.insert(0, "beat", labels)
        elif self.bank is not None:
            return self._compare(self.bank, source, table, image)
        else:
            found, simulated = self._decompose_signal(source)
            result, start_s = found.decomposition, found.table.start_s[found.rows]
            frame = found.to_frame()
        if not result.ok.any():
            raise TfbankError(
                f"No beat could be fitted; the first is {result.reasons[0]}. "
                "Check the input, or ask for fewer subwaves (--waves)."
            )
        if image is not None:
            from tfbank.report.figures import save_decomposition

            save_decomposition(result, start_s, image, simulated=simulated)
        _write_frame(table, frame)
        return _digest(result, len(frame))

    def _decompose_signal(self, source: Source) -> tuple[SignalDecomposition, bool]:
        pulse = source.read_pulse(self.kind)
        if looks_like_mmhg(pulse.values) != (self.kind == "pressure") and _is_swapped(source):
            warn(SWAPPED_NOTE)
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
        return found, pulse.simulated

    def _decompose_rows(self, beats: list[Floats], source: Source) -> Decomposition:
        if self.protocol is not None or self.bank is not None:
            raise TfbankError(
                f"{source.path.name} has one beat in each row, but --protocol and --bank need a "
                "continuous recording. Leave them out."
            )
        scale, unit = -1.0 if self.invert else 1.0, ARBITRARY
        if self.kind == "pressure" and (stated := source.options.pressure_unit) is not None:
            if factor := MMHG_PER_UNIT.get(canonical_unit(stated) or ""):
                scale, unit = scale * factor, MMHG
        elif self.kind == "pressure" and looks_like_mmhg(np.concatenate(beats)):
            unit = MMHG
        scaled = [scale * beat for beat in beats]
        if astray := sum(map(_ends_off_its_feet, scaled)):
            warn(
                f"{astray} of {len(beats)} rows start or end in the upper half of their range, so "
                "their subwaves describe no pulse. Cut each from one foot to the next, or use "
                "--invert if they are upside down."
            )
        return decompose_beats(scaled, fs=source.options.fs, unit=unit, **self.model)

    def _compare(
        self, bank: tfbank.Bank, source: Source, table: PathLike, image: PathLike | None
    ) -> Digest:
        pairs, simulated = self._pair(bank, source)
        found = compare(pairs.estimated, pairs.measured, fs=pairs.fs, unit=pairs.unit, **self.model)
        beats = pairs.table
        del pairs  # `found` has its own copy of the samples
        if image is not None:
            from tfbank.report.figures import save_comparison

            save_comparison(found, image, simulated=simulated)
        rows = np.flatnonzero(beats.usable)
        _write_frame(table, beside_beats(beats, found.to_frame(), rows))
        summary = found.summary()
        counts = {"beats": len(beats), "paired": len(found), "matched": found.matched.sum()}
        biases = {f"bias_{name} [{row.unit}]": row.bias for name, row in summary.iterrows()}
        return Digest(
            counts | biases,
            f"Paired {len(found)} of {len(beats)} beats. Estimated minus measured:\n"
            + summary.reset_index().to_string(index=False, float_format="{:.3f}".format),
        )

    def _pair(self, bank: tfbank.Bank, source: Source) -> tuple[PairedBeats, bool]:
        """The recording and its estimate end here, so that a day's fits have their memory."""
        recording = source.read(ecg=False)
        if recording.pressure is None:
            raise TfbankError(
                "There is no pressure channel to compare with. Name it with --pressure."
            )
        if looks_swapped(recording):
            warn(SWAPPED_NOTE)
        estimate = bank.estimate(recording, calibration=self.calibration, invert=self.invert)
        measured = recording.pressure if recording.pressure_unit == MMHG else recording
        simulated = recording.simulated
        del recording  # pairing needs the memory of its PPG
        pairs = tfbank.pair_beats(estimate, measured)
        if not pairs.estimated:
            raise TfbankError(
                "No beat is clean in both channels. Look at them with `tfbank inspect`."
            )
        return pairs, simulated


def _ends_off_its_feet(beat: Floats) -> bool:
    return bool(2 * max(beat[0], beat[-1]) > beat.min() + beat.max())


def _is_swapped(source: Source) -> bool:
    """Only one channel is needed, so a fault in the other must not stop the command."""
    with collect_warnings(), suppress(TfbankError):
        return looks_swapped(source.read(ecg=False))
    return False


def _digest(result: Decomposition, beats: int) -> Digest:
    fitted, mae = int(result.ok.sum()), float(result.mae[result.ok].mean())
    figures: dict[str, object] = {
        "beats": beats,
        "fitted": fitted,
        "at_bound": int(result.at_bound.any(axis=1).sum()),
        "mean_mae [%]": mae,
        "mean_max_residual [%]": float(result.max_residual[result.ok].mean()),
    }
    for name, (values, unit) in quantities(result).items():
        known = values[np.isfinite(values)]
        figures[f"median_{name} [{unit}]"] = float(np.median(known)) if known.size else None
    return Digest(
        figures,
        f"Fitted {fitted} of {beats} beats; mean absolute error {mae:.2f}% of the amplitude",
    )


def _write_frame(path: PathLike, frame: pd.DataFrame) -> None:
    units = frame.attrs["units"]
    header = [f"{name} [{units[name]}]" if name in units else name for name in frame]
    rows = frame.round(TIME_DECIMALS).itertuples(index=False, name=None)
    write_table(path, header, ([None if cell is pd.NA else cell for cell in row] for row in rows))
