"""A fitted bank and everything that can be done with one."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from functools import cached_property
from importlib import resources
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from tfbank.arrays import Floats
from tfbank.bank import storage
from tfbank.bank.summary import describe, facts
from tfbank.cuff.calibration import Calibration
from tfbank.cuff.correction import CuffModel
from tfbank.errors import TfbankError
from tfbank.estimation.offline import AnalysedPpg, as_analysed, estimate_whole
from tfbank.estimation.stream import Stream
from tfbank.estimation.trusted import check_min_fit
from tfbank.estimation.waveform import NOTHING_TO_DROP_BY, Estimate
from tfbank.identification.transfer_function import TransferFunction
from tfbank.models.clusters import Clusters
from tfbank.models.expected_error import ErrorModel
from tfbank.models.index_model import IndexModel
from tfbank.models.parts import FittedParts, IndexAgreement, Model
from tfbank.models.plain import PlainModel
from tfbank.parallel import Workers, single_threaded_blas
from tfbank.recording import Recording
from tfbank.registry import names_shipped_bank
from tfbank.results import Described, plot_method
from tfbank.signals.filters import RATE_HZ
from tfbank.training.provenance import Provenance
from tfbank.training.records import Recordings
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import read_training_set

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Bank(Described):
    """Transfer functions from PPG to pressure. Get one from `fit_bank` or `load_bank`.

    Printing a bank gives a full description: its data, functions and warnings.

    Attributes:
        settings: What the fit was asked for.
        provenance: The recordings, rejections, versions and convergence behind it.
        index_agreement: How the pulse indices of its estimates agreed with measured ones, in
            held-out subjects. After an adaptation they are of its subjects. Empty under
            three subjects, and in format 1.
    """

    settings: FitSettings
    provenance: Provenance
    _clusters: Clusters
    _model: Model
    _expected_error: ErrorModel | None = None
    _cuff: CuffModel | None = None
    index_agreement: tuple[IndexAgreement, ...] = ()
    _index_model: IndexModel | None = None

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

    @cached_property
    def _parts(self) -> FittedParts:
        return FittedParts(
            self._model,
            self._clusters,
            self._expected_error,
            self._cuff,
            self.index_agreement,
            self._index_model,
        )

    def gain_interval(
        self, frequencies_hz: ArrayLike, level: float = 0.95
    ) -> tuple[Floats, Floats]:
        """How well the training subjects fix each function's gain, by a jackknife over them.

        A scheduled or adapted bank has no such intervals.

        Args:
            frequencies_hz: From 0 to half of `fs`.
            level: The confidence, between 0 and 1.

        Returns:
            The low and high ends as ratios, each with a row for each of `functions`.
        """
        ends = [f.gain_interval(frequencies_hz, level) for f in self.functions.values()]
        low, high = np.stack(ends, axis=1)
        return low, high

    def phase_interval(
        self, frequencies_hz: ArrayLike, level: float = 0.95
    ) -> tuple[Floats, Floats]:
        """The twin of `gain_interval` for each function's own phase, which leaves out `lead_s`.

        Args:
            frequencies_hz: From 0 to half of `fs`.
            level: The confidence, between 0 and 1.

        Returns:
            The low and high ends in radians, each with a row for each of `functions`.
        """
        ends = [f.phase_interval(frequencies_hz, level) for f in self.functions.values()]
        low, high = np.stack(ends, axis=1)
        return low, high

    def estimate(
        self,
        ppg: ArrayLike | Recording | AnalysedPpg,
        fs: float | None = None,
        *,
        calibration: Calibration | None = None,
        invert: bool | None = None,
        require_pulse: bool = False,
    ) -> Estimate:
        """Estimate the pressure waveform from a PPG alone.

        Args:
            ppg: At least 2 s, in any unit, with NaN for missing samples; or a `Recording`,
                whose pressure never enters the estimate.
            fs: The PPG's rate, from 25 to 2000 Hz. A recording brings its own.
            calibration: Cuff readings. Without them the result is normalised, not mmHg.
            invert: Whether the PPG is upside down. By default this is detected.
            require_pulse: Raise TfbankError for a PPG in which nothing can be used, as the
                command does. By default its estimate is flagged, with a warning.

        Returns:
            The wave, sample for sample with the PPG, with its flags and expected error.

        Examples:
            >>> import tfbank
            >>> recording = tfbank.simulate_recording(duration_s=20)
            >>> cuff = tfbank.Calibration(sbp=120, dbp=80, map=95)
            >>> estimate = tfbank.load_bank().estimate(recording, calibration=cuff)
            >>> estimate.unit, len(estimate.pressure)
            ('mmHg', 2500)
        """
        analysed = as_analysed(ppg, fs, invert)
        return estimate_whole(
            self._parts, analysed, calibration=calibration, require_pulse=require_pulse
        )

    def stream(
        self, fs: float, *, calibration: Calibration | None = None, invert: bool | None = None
    ) -> Stream:
        """Estimate on-line, with a latency of at most 2 s.

        Args:
            fs: The PPG's rate, from 25 to 2000 Hz.
            calibration: Cuff readings. Without them the result is normalised, not mmHg.
            invert: Whether the PPG is upside down. By default this is detected.

        Returns:
            A stream, to push samples into.
        """
        return Stream(self._parts, fs, calibration=calibration, invert=invert)

    def adapt(
        self,
        recordings: Recordings,
        *,
        source: str = "",
        invert: bool | None = None,
        jobs: int = 1,
        scheduler: str | None = None,
        progress: bool = False,
    ) -> Bank:
        """A new bank, tuned to the person or device in 30 s or more of paired recordings.

        Its expected error is updated too, unless it is of format 1 and has none. So are its
        learned pulse indices. With three subjects or more, their agreement is measured anew, in
        each subject by a bank that was adapted without them.

        Args:
            recordings: Recordings with both channels: one, a list, a `Cohort`, or a path.
            source: Who was recorded and with what device, such as "surgical patients, monitor X".
                It is printed beside the agreement of the pulse indices.
            invert: Whether the PPG is upside down. By default this is detected in each recording.
            jobs: Processes to use; -1 for all cores.
            scheduler: The address of a Dask scheduler to use instead.
            progress: Show progress, if standard error is a terminal.

        Returns:
            The tuned bank. This one is unchanged.
        """
        # Training loads Numba, which an estimate should not wait for.
        from tfbank.training.adaptation import adapt_parts

        workers = Workers(jobs=jobs, scheduler=scheduler, progress=progress)
        training = read_training_set(recordings, invert=invert, workers=workers, keep_pairs=True)
        training.screening.announce()

        with single_threaded_blas():
            parts = adapt_parts(self._parts, training, str(source), self.settings.seed, workers)
        adaptations = (*self.provenance.adaptations, training.screening)
        return bank_of(parts, self.settings, replace(self.provenance, adaptations=adaptations))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the bank as JSON. A failure leaves any old file whole.

        Args:
            path: The file to write.
        """
        storage.write(self, self._model, path)

    def to_frame(self) -> pd.DataFrame:
        """The coefficients of `functions`, one row for each.

        Returns:
            The columns function (its label), b0, b1, ... and a1, a2, ...
        """
        import pandas as pd

        return pd.DataFrame(
            {"function": label}
            | {f"b{lag}": b for lag, b in enumerate(function.numerator)}
            | {f"a{lag}": a for lag, a in enumerate(function.denominator[1:], 1)}
            for label, function in self.functions.items()
        )

    plot = plot_method("plot_bode")

    def __str__(self) -> str:
        return describe(self.settings, self.provenance, self._parts)

    def _facts(self) -> dict[str, str]:
        return facts(self.settings, self.provenance, self._parts)


def bank_of(parts: FittedParts, settings: FitSettings, provenance: Provenance) -> Bank:
    return Bank(
        settings=settings,
        provenance=provenance,
        _clusters=parts.clusters,
        _model=parts.model,
        _expected_error=parts.expected_error,
        _cuff=parts.cuff,
        index_agreement=parts.index_agreement,
        _index_model=parts.index_model,
    )


def is_scheduled(bank: Bank) -> bool:
    """Whether it has a function for each position in each cluster's beat."""
    return not isinstance(bank._model, PlainModel)


def has_expected_error(bank: Bank) -> bool:
    """One of format 1 has none."""
    return bank._expected_error is not None


def check_can_drop(bank: Bank, min_fit: float | None) -> None:
    """Refuse, before any estimate, a limit that `Estimate.trusted` would."""
    check_min_fit(min_fit)
    if min_fit is not None and not has_expected_error(bank):
        raise TfbankError(NOTHING_TO_DROP_BY)


def load_bank(path: str | os.PathLike[str] | None = None) -> Bank:
    """Open a saved bank, of this or any earlier release.

    Args:
        path: The bank's file. Without one, or with the word "shipped", the scheduled bank that
            ships with tfbank is opened.

    Returns:
        The bank.

    Examples:
        >>> import tfbank
        >>> tfbank.load_bank().settings.method
        'scheduled'
    """
    if path is not None and not names_shipped_bank(path):
        return storage.read(Bank, path)
    with resources.as_file(resources.files("tfbank.bank") / "shipped.json") as shipped:
        return storage.read(Bank, shipped)
