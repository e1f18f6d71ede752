"""What a study keeps of each record. Its size does not depend on the record's length."""

from dataclasses import dataclass, field

from decomposition.arrays import freeze_arrays
from tfbank.arrays import Floats

MEASURES = ("fit", "r", "shape_error_mmhg", "calibrated_error_mmhg")


@dataclass(frozen=True, kw_only=True, eq=False)
class Closeup:
    """One wave, measured or estimated, in a typical stretch of a record, without its delay.

    Attributes:
        wave: A few seconds at `RATE_HZ`, without slow drift and with the measured mean and spread.
        autocorrelation: Of the residual at the best gain, at `AUTOCORRELATION_LAGS`.
        cross_correlation: Of that residual with the earlier PPG, at `CROSS_CORRELATION_LAGS`.
        mean_beat: The average of the clean beats at `BEAT_PHASES`, in measured pulse heights.
        subwaves: By parameter, its value in each of a few clean beats.
        indices: The pulse wave indices of the clean beats.
    """

    wave: Floats
    autocorrelation: Floats
    cross_correlation: Floats
    mean_beat: Floats | None = None
    subwaves: dict[str, Floats] = field(default_factory=dict)
    indices: dict[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        freeze_arrays(self)


@dataclass(frozen=True, kw_only=True, eq=False)
class Closeups:
    """The same stretch and heartbeats in the measured pressure and by method.

    Attributes:
        start_s: Where the waves start in the record.
        measured: The pressure.
        estimated: Each method's estimate.
        subwave_units: The unit of each subwave parameter.
    """

    start_s: float
    measured: Closeup
    estimated: dict[str, Closeup]
    subwave_units: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordResult:
    """One record as the study found it and, if it was held out, as the methods did on it.

    Attributes:
        name: The record's name.
        subject: Whose it is.
        fold: The fold that held it out, from 1; None if it was only for training.
        checksum: SHA-256 of its files or samples; None if they could not be read.
        beats: The number of beats under each flag.
        notes: What was unusual about it, and any doubt about its score.
        inverted: Whether training turned its PPG over; None if it did not get that far.
        not_trained: Why training rejected it, if it did.
        not_scored: Why it could not be scored when held out, if so.
        windows: How many windows were scored.
        measures: By method, its `MEASURES` and whatever else could be measured of it.
        failures: By method, why it gave no waveform.
        overlaps: By method, what of this record a given bank was fitted on.
        simulated: Whether it came from the simulator.
        closeups: A closer look, if it could be computed.
    """

    name: str
    subject: str
    fold: int | None
    checksum: str | None = None
    beats: dict[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    inverted: bool | None = None
    not_trained: str | None = None
    not_scored: str | None = None
    windows: int = 0
    measures: dict[str, dict[str, float]] = field(default_factory=dict)
    failures: dict[str, str] = field(default_factory=dict)
    overlaps: dict[str, str] = field(default_factory=dict)
    simulated: bool = False
    closeups: Closeups | None = None

    def __post_init__(self) -> None:
        # A file's name may never have been valid Unicode, which pandas cannot hold.
        for name in ("name", "subject", "not_trained", "not_scored"):
            if text := getattr(self, name):
                vars(self)[name] = _valid(text)
        vars(self)["failures"] = {method: _valid(why) for method, why in self.failures.items()}


def _valid(text: str) -> str:
    return text.encode(errors="backslashreplace").decode()
