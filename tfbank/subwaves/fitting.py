"""`decompose_signal`: find a signal's beats, choose among them, and decompose them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

import decomposition
from decomposition.arrays import freeze_arrays
from decomposition.beats import BeatsLike
from tfbank.arrays import Floats, Ints, as_signal
from tfbank.display import Described
from tfbank.errors import TfbankError, check_choice
from tfbank.heartbeats import cut_beats
from tfbank.recording import ARBITRARY, MMHG, Recording
from tfbank.signals.flags import BeatTable, describe_counts
from tfbank.signals.pressure import in_mmhg
from tfbank.subwaves.protocols import LIU_BEATS, PROTOCOLS, every_beat

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

ADAPTIVE = "adaptive"
_OF_THE_ADAPTIVE = {"fs", "unit", "baseline", "workers", "max_weight"}
_PASSED_OVER = f"not in a run of {LIU_BEATS} accepted beats"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SignalDecomposition(Described):
    """The subwaves of a signal's beats, and what became of the beats that have none.

    Attributes:
        decomposition: The fits. Its `beats` are the samples that were fitted.
        table: Every beat, with the reason if it was rejected. Under Liu's protocol it ends with
            the last beat that was fitted.
        rows: Which row of `table` each beat of `decomposition` is.
        protocol: "liu", "wang" or None.
        snr_db: Under Wang's protocol, the signal-to-noise ratio for each row of `table`.
    """

    decomposition: decomposition.Decomposition
    table: BeatTable
    rows: Ints
    protocol: str | None
    snr_db: Floats | None

    def __post_init__(self) -> None:
        freeze_arrays(self)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate every beat.

        Returns:
            The columns of `table`, then those of `decomposition`, which are empty for a beat that
            was not fitted. `attrs["units"]` gives their units.
        """
        frame = beside_beats(self.table, self.decomposition.to_frame(), self.rows)
        frame.loc[self.table.usable & frame["reason"].isna(), "reason"] = _PASSED_OVER
        if self.snr_db is not None:
            frame["snr_db"] = self.snr_db
        return frame

    def plot(self, **options: Any) -> Axes:
        """Draw a typical beat, with the options of `decomposition.Decomposition.plot`."""
        return self.decomposition.plot(**options)

    def _facts(self) -> dict[str, str]:
        return {
            "Protocol": self.protocol or "none",
            "Found": describe_counts(self.table.counts()),
            **self.decomposition._facts(),
        }


def decompose_signal(
    signal: Recording | ArrayLike,
    fs: float | None = None,
    *,
    kind: str = "pressure",
    protocol: str | None = None,
    ecg: ArrayLike | None = None,
    invert: bool | None = None,
    unit: str | None = None,
    **model: Any,
) -> SignalDecomposition:
    """Cut a pressure or a PPG into beats, and model each as a sum of subwaves.

    Args:
        signal: A recording, or one channel's samples with NaN for missing ones.
        fs: The rate of those samples in Hz.
        kind: "pressure" or "ppg": what the samples are, or which channel of the recording to take.
        protocol: None fits every accepted beat, at 125 Hz. "liu" fits the first ten successive
            ones, band-passed at 0.05 to 35 Hz. "wang" removes the baseline with a wavelet, smooths
            at 15 Hz, and fits the beats above 20 dB. Both keep the signal's own rate.
        ecg: An ECG at the same times, in place of the recording's own. With one, each foot is
            sought from its R peak, and ectopic beats are excluded by it.
        invert: Whether the signal is upside down. By default a PPG's polarity is detected.
        unit: "mmHg", or "a.u." for a pressure without a scale. By default the recording or the
            values tell.
        **model: Options of `decomposition.decompose`, or `method="adaptive"` and those of
            `decomposition.decompose_adaptive`. The latter is the default under Wang's protocol,
            unless another option chooses the model.

    Returns:
        The fits, and the fate of every beat.

    Raises:
        TfbankError: The signal has no beats that the protocol accepts.

    Examples:
        >>> import tfbank
        >>> recording = tfbank.simulate_recording(duration_s=30, artefacts=False)
        >>> found = tfbank.decompose_signal(recording, protocol="liu")
        >>> found.decomposition.height.shape, found.decomposition.unit
        ((10, 3), 'mmHg')
    """
    check_choice("kind", kind, ("pressure", "ppg"))
    if protocol is not None:
        check_choice("protocol", protocol, PROTOCOLS)
    if isinstance(signal, Recording):
        if fs not in (None, signal.fs):
            raise TfbankError(f"fs is {fs!r}, but the recording has its own rate. Leave it out.")
        fs, unit = signal.fs, unit or signal.pressure_unit
        ecg = signal.ecg if ecg is None else ecg
        signal = _channel(signal, kind)
    elif fs is None:
        raise TfbankError("Samples need their rate. Give fs in Hz, or pass a Recording.")
    raw, unit = as_signal(signal, "signal"), unit or MMHG
    cut = cut_beats(raw, fs, kind=kind, invert=invert, ecg=ecg, unit=unit)
    if protocol is None:
        chosen = every_beat(cut)
    else:
        chosen = PROTOCOLS[protocol](-raw if cut.inverted else raw, fs, cut)
    unit = MMHG if kind == "pressure" and in_mmhg(raw, unit) else ARBITRARY
    return SignalDecomposition(
        decomposition=decompose_beats(
            chosen.beats, protocol=protocol, fs=chosen.fs, unit=unit, **model
        ),
        table=chosen.table,
        rows=chosen.rows,
        protocol=protocol,
        snr_db=chosen.snr_db,
    )


def decompose_beats(
    beats: BeatsLike, *, protocol: str | None = None, **model: Any
) -> decomposition.Decomposition:
    """`decomposition.decompose`, with the adaptive method as one more of its methods."""
    if protocol == "wang" and model.keys() <= _OF_THE_ADAPTIVE:
        model["method"] = ADAPTIVE
    if model.get("method") != ADAPTIVE:
        if "max_weight" in model:
            raise TfbankError(
                "max_weight (--max-weight) needs the adaptive method. Choose that, or leave it out."
            )
        return decomposition.decompose(beats, **model)
    del model["method"]
    if not model.keys() <= _OF_THE_ADAPTIVE:
        raise TfbankError(
            "The adaptive method chooses its own model. "
            "Give it only max_weight (--max-weight) and baseline (--baseline)."
        )
    return decomposition.decompose_adaptive(beats, **model)


def beside_beats(table: BeatTable, results: pd.DataFrame, rows: Ints) -> pd.DataFrame:
    """The table of beats, with `results` in the given rows and nothing in the others."""
    # Plain integers and booleans would turn into floats and objects beside missing values.
    kinds = {"b": "boolean", "i": "Int64"}
    nullable = {
        name: kinds[dtype.kind] for name, dtype in results.dtypes.items() if dtype.kind in kinds
    }
    frame = table.to_frame().join(results.astype(nullable).set_axis(rows))
    frame.attrs = results.attrs
    return frame


def _channel(recording: Recording, kind: str) -> Floats:
    if kind == "ppg":
        return recording.ppg
    if recording.pressure is None:
        raise TfbankError('The recording has no pressure. Pass kind="ppg" to decompose its PPG.')
    return recording.pressure
