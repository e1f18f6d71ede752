"""A fitted bank and everything that can be done with one."""

import os
from dataclasses import dataclass, replace
from importlib import resources

from numpy.typing import ArrayLike

from tfbank.arrays import Floats
from tfbank.bank import storage
from tfbank.bank.summary import describe
from tfbank.clustering.clusters import Clusters
from tfbank.estimation.calibration import Calibration
from tfbank.estimation.estimate import Estimate
from tfbank.estimation.offline import estimate_recording
from tfbank.estimation.stream import Stream
from tfbank.identification.transfer_function import TransferFunction
from tfbank.models import Model
from tfbank.parallel import Workers, single_threaded_blas
from tfbank.signals.conditioning import RATE_HZ
from tfbank.training.adaptation import adapt
from tfbank.training.provenance import Provenance
from tfbank.training.records import Recordings, as_records
from tfbank.training.reduction import reduce_records
from tfbank.training.settings import FitSettings


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bank:
    """Transfer functions from PPG to pressure. Get one from `fit_bank` or `load_bank`.

    Attributes:
        settings: What the fit was asked for.
        provenance: The recordings, rejections, versions and convergence behind it.
    """

    settings: FitSettings
    provenance: Provenance
    _clusters: Clusters
    _model: Model

    def __post_init__(self) -> None:
        self._model.check_against(self._clusters)

    @property
    def fs(self) -> float:
        """The rate of the functions in Hz. A PPG at any other rate is resampled."""
        return RATE_HZ

    @property
    def lead_s(self) -> float:
        """How far ahead of the output the functions read the PPG, in seconds."""
        return self._model.lead / RATE_HZ

    @property
    def functions(self) -> dict[str, TransferFunction]:
        """By label: one for each cluster, or if scheduled, for each cluster and beat position."""
        return self._model.frozen_functions(self._clusters)

    @property
    def centres(self) -> Floats:
        """Each cluster's central PPG beat (clusters x 32 points), of unit height and length."""
        return self._clusters.shapes

    def estimate(
        self,
        ppg: ArrayLike,
        fs: float,
        *,
        calibration: Calibration | None = None,
        invert: bool | None = None,
    ) -> Estimate:
        """Estimate the pressure waveform from a PPG alone.

        Args:
            ppg: At least 2 s, in any unit, with NaN for missing samples.
            fs: Its rate, from 25 to 2000 Hz.
            calibration: Cuff readings. Without them the result is normalised, not mmHg.
            invert: Whether the PPG is upside down. By default this is detected.

        A PPG without a pulse is not an error: the result is flagged, with a warning.
        """
        return estimate_recording(
            self._model, self._clusters, ppg, fs, calibration=calibration, invert=invert
        )

    def stream(
        self, fs: float, *, calibration: Calibration | None = None, invert: bool | None = None
    ) -> Stream:
        """Estimate on-line, with a latency of at most 2 s. The options are those of `estimate`."""
        return Stream(self._model, self._clusters, fs, calibration=calibration, invert=invert)

    def adapt(
        self,
        recordings: Recordings,
        *,
        invert: bool | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> "Bank":
        """A new bank, tuned to the person or device in 30 s or more of paired recordings.

        The options are those of `fit_bank`.
        """
        workers = Workers(jobs=jobs, scheduler=scheduler, progress=progress)
        reduction = reduce_records(as_records(recordings), invert=invert, workers=workers)
        reduction.intake.announce()
        with single_threaded_blas():
            model, clusters = adapt(self._model, self._clusters, reduction, self.settings, workers)
        adaptations = (*self.provenance.adaptations, reduction.intake)
        provenance = replace(self.provenance, adaptations=adaptations)
        return replace(self, provenance=provenance, _clusters=clusters, _model=model)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank as JSON. A failure leaves any old file whole."""
        storage.write(self, path)

    def __str__(self) -> str:
        return describe(self.settings, self.provenance, self._clusters, self._model)

    def __repr__(self) -> str:
        records = len(self.provenance.training.used)
        return f"<Bank: {self.settings.method}, {len(self._clusters)} clusters, {records} records>"


def load_bank(path: str | os.PathLike[str] | None = None) -> Bank:
    """Open a saved bank or, without a path, the scheduled bank that ships with tfbank."""
    if path is not None:
        return storage.read(Bank, path)
    with resources.as_file(resources.files("tfbank.bank") / "shipped.json") as shipped:
        return storage.read(Bank, shipped)
