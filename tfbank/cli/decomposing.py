"""What `decompose` does to each record."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

import tfbank
from decomposition import Decomposition, compare
from decomposition.result import quantities
from tfbank.analysis.heartbeats import PairedBeats
from tfbank.analysis.subwaves import (
    beside_beats,
    decompose_rows,
    decompose_signal,
)
from tfbank.arrays import Floats
from tfbank.cli.runner import Job, Product
from tfbank.cuff.reader import Cuff, readings_of
from tfbank.errors import TfbankError
from tfbank.readers import Source, read_beats
from tfbank.recording import (
    MMHG,
    pressure_beside,
)
from tfbank.writing import PathLike, write_table

TIME_DECIMALS = {"start_s": 4, "stop_s": 4}


@dataclass(frozen=True, kw_only=True)
class Decomposing(Job):
    kind: Literal["pressure", "ppg"]
    protocol: str | None
    invert: bool | None
    model: Mapping[str, Any]
    bank: tfbank.Bank | None
    cuff: Cuff

    label = "Decomposing"

    def __call__(self, source: Source) -> Product:
        if (rows := read_beats(source.path, source.options, self.kind)) is not None:
            return self._of_rows(source, *rows)
        return self._of_signal(source) if self.bank is None else self._compare(self.bank, source)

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
        if self.protocol is not None or self.bank is not None:
            raise TfbankError(
                f"{source.path.name} has one beat in each row, but --protocol and --bank need a "
                "continuous recording. Leave them out."
            )
        upright = [-beat for beat in beats] if self.invert else beats
        result = decompose_rows(upright, fs=source.options.fs, unit=unit, **self.model)
        frame = result.to_frame()
        frame.insert(0, "beat", labels)
        return _product(result, frame, None, simulated=False)

    def _compare(self, bank: tfbank.Bank, source: Source) -> Product:
        pairs, simulated = self._pair(bank, source)
        found = compare(pairs.estimated, pairs.measured, fs=pairs.fs, unit=pairs.unit, **self.model)
        beats = pairs.table
        del pairs  # `found` has its own copy of the samples

        def write(path: PathLike) -> None:
            _write_frame(beside_beats(beats, found.to_frame(), np.flatnonzero(beats.usable)), path)

        def draw(path: PathLike) -> None:
            from tfbank.report.figures import save_comparison

            save_comparison(found, path, simulated=simulated)

        summary = found.summary()
        counts = {"beats": len(beats), "paired": len(found), "matched": found.matched.sum()}
        biases = {f"bias_{name} [{row.unit}]": row.bias for name, row in summary.iterrows()}
        return Product(
            figures=counts | biases,
            text=f"Paired {len(found)} of {len(beats)} beats. Estimated minus measured:\n"
            + summary.reset_index().to_string(index=False, float_format="{:.3f}".format),
            writers=[write],
            draw=draw,
        )

    def _pair(self, bank: tfbank.Bank, source: Source) -> tuple[PairedBeats, bool]:
        """The recording and its estimate end here, so that a day's fits have their memory."""
        recording = source.read(ecg=False)
        pressure = pressure_beside(recording.ppg, None, recording, "pressure")
        calibration = readings_of(self.cuff, recording)
        estimate = bank.estimate(recording, calibration=calibration, invert=self.invert)
        measured = pressure.values if pressure.unit == MMHG else recording
        del recording  # pairing needs the memory of its PPG
        pairs = tfbank.pair_beats(estimate, measured)
        if not pairs.estimated:
            raise TfbankError(
                "No beat is clean in both channels. Look at them with `tfbank inspect`."
            )
        return pairs, pressure.simulated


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
