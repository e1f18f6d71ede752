"""The result of estimating pressure."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from tfbank.arrays import Bools, Codes, Floats
from tfbank.cuff.calibration import Calibration
from tfbank.cuff.level import describe_level, level_at, systolic_widths
from tfbank.errors import TfbankError, warn
from tfbank.estimation.trusted import (
    USUAL_MIN_FIT,
    TrustedStretches,
    check_min_fit,
    describe_stretches,
    drop_low_fit,
)
from tfbank.models.expected_error import Curve, Uncertainty
from tfbank.models.parts import IndexAgreement
from tfbank.results import Described, plot_method
from tfbank.signals.flags import BeatTable, Flag, describe_counts

if TYPE_CHECKING:
    import pandas as pd

NO_EXPECTED_ERROR = "none: this bank has not learned one (format 1 never has); fit it again"
NOTHING_TO_DROP_BY = f"min_fit (--min-fit) needs an expected fit, and there is {NO_EXPECTED_ERROR}."
MOST_SUMMARISED_SAMPLES = 1_000_000
LEVEL_HZ = 4  # so that even the shortest part of a stream has a row


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Waveform(Described):
    """Estimated pressure, sample for sample with the PPG and on its clock.

    `expected_fit`, `lower` and `upper` say how far to trust it. They take no memory until they
    are read, and are None if the bank is of format 1.

    Attributes:
        pressure: A number wherever the PPG has one, else NaN.
        unit: "mmHg" with a calibration. Otherwise "normalised": the typical diastolic value
            nearby is 0 and the typical systolic value is 1.
        flags: A `Flag` value for each sample.
        fs: The sampling rate in Hz.
        start_s: The time of the first sample; above 0 only in a stream.
        calibration: The cuff readings that were given, if any.
    """

    pressure: Floats
    unit: str
    flags: Codes
    fs: float
    start_s: float = 0.0
    calibration: Calibration | None = None
    _uncertainty: Uncertainty | None = None

    @property
    def time_s(self) -> Floats:
        """The time of each sample, in seconds from the first sample of the PPG."""
        return self.start_s + np.arange(len(self.pressure)) / self.fs

    @property
    def unusable(self) -> Bools:
        """Where the PPG was faulty or its beat was rejected."""
        return np.asarray(self.flags > Flag.UNFAMILIAR)

    @property
    def unfamiliar(self) -> Bools:
        """Where the PPG was clean, but unlike any that the bank was fitted on."""
        return np.asarray(self.flags == Flag.UNFAMILIAR)

    @cached_property
    def expected_fit(self) -> Floats | None:
        """For each sample, in percent. Its mean over 10 s predicts the fit that `score` gives."""
        if self._uncertainty is None:
            return None
        return _read_only(self._sampled(self._uncertainty.expected_fit))

    @cached_property
    def lower(self) -> Floats | None:
        """The lower edge of a 90% band for the shape, in `unit`. It says nothing of level."""
        if self._uncertainty is None:
            return None
        return _read_only(self.pressure - self._sampled(self._uncertainty.half_width))

    @cached_property
    def upper(self) -> Floats | None:
        """The upper edge of that band."""
        if self._uncertainty is None:
            return None
        return _read_only(self.pressure + self._sampled(self._uncertainty.half_width))

    @property
    def mean_expected_fit(self) -> float | None:
        """The mean of `expected_fit` over the samples that are not missing."""
        return None if self._uncertainty is None else self._mean(self._uncertainty.expected_fit)

    @property
    def mean_band_width(self) -> float | None:
        """The mean of `upper - lower` over the samples that are not missing, in `unit`."""
        return None if self._uncertainty is None else 2 * self._mean(self._uncertainty.half_width)

    @property
    def level(self) -> pd.DataFrame | None:
        """What the cuff readings leave known of the pressure's level; None without any.

        Four rows a second, with `time_s`, and `systolic`, `diastolic` and `mean` in mmHg, each
        with `_lower` and `_upper`. That 90% interval holds the cuff's error and the drift since
        the nearest readings, as intensive-care patients drift. The PPG does not enter it.
        """
        import pandas as pd

        if self.calibration is None:
            return None
        time_s = _level_times_s(self)
        return pd.DataFrame({"time_s": time_s, **level_at(self.calibration, time_s)})

    def to_frame(self) -> pd.DataFrame:
        """One row for each sample.

        Returns:
            The columns time_s, pressure, unit and flag; then expected_fit, lower and upper, if
            the bank gives them.
        """
        import pandas as pd

        columns = {
            "time_s": self.time_s,
            "pressure": self.pressure,
            "unit": pd.Categorical.from_codes(np.zeros_like(self.flags), [self.unit]),
            "flag": pd.Categorical.from_codes(self.flags, [flag.label for flag in Flag]),
            "expected_fit": self.expected_fit,
            "lower": self.lower,
            "upper": self.upper,
        }
        return pd.DataFrame({name: v for name, v in columns.items() if v is not None})

    plot = plot_method("plot_estimate")

    def _facts(self) -> dict[str, str]:
        count = len(self.pressure)
        facts = {
            "samples": f"{count:,} at {self.fs:g} Hz, "
            f"{self.start_s:,.1f} to {self.start_s + count / self.fs:,.1f} s",
            "unit": self.unit,
        }
        if not count:
            return facts
        facts["flagged"] = (
            f"{self.unusable.mean():.0%} unusable, {self.unfamiliar.mean():.0%} unfamiliar"
        )
        if (widths := level_widths(self)) is not None:
            facts["level"] = describe_level(*widths)
        if self._uncertainty is None:
            return facts | {"expected fit": NO_EXPECTED_ERROR}
        expected = [f"{self.mean_expected_fit:.0f}% on average", self._uncertainty.caveat]
        return facts | {
            "expected fit": "; ".join(filter(None, expected)),
            "90% band": f"{self.mean_band_width:.3g} wide on average; shape only, not level",
        }

    def _sampled(self, curve: Curve) -> Floats:
        first = round(
            self.start_s * self.fs, 6
        )  # so that a stream's chunks cannot even round apart
        values = curve.at((first + np.arange(len(self.pressure))) / self.fs)
        values[np.isnan(self.pressure)] = np.nan
        return values

    def _mean(self, curve: Curve) -> float:
        step = 1 + len(self.pressure) // MOST_SUMMARISED_SAMPLES
        known = step * np.flatnonzero(~np.isnan(self.pressure[::step]))
        return float(curve.at(self.start_s + known / self.fs).mean()) if len(known) else np.nan


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Estimate(Waveform):
    """The `Waveform` of a whole recording, with its beats.

    Attributes:
        beats: Every beat of the PPG, with its flag.
        memberships: Beats x clusters; each row sums to 1.
        notes: What the user should know, such as that the PPG was turned over.
        kept: The stretches that `trusted` kept, if it gave this estimate.
        index_agreement: That of the bank: how far pulse indices of its estimates can be trusted.
        expected_indices: What the bank foretells of each beat's landmarks and indices from the
            PPG, for `analyse_pulses`. None if it has not learned that.
    """

    beats: BeatTable
    memberships: Floats
    notes: tuple[str, ...]
    kept: TrustedStretches | None = None
    index_agreement: tuple[IndexAgreement, ...] = ()
    expected_indices: Floats | None = None

    def trusted(self, *, min_fit: float = USUAL_MIN_FIT) -> Estimate:
        """Drop the windows of 10 s whose mean `expected_fit` is under a limit.

        Args:
            min_fit: The limit in percent. Fix it before you look at outcomes, and report it.

        Returns:
            The same wave, with those windows and their beats flagged `LOW_FIT`: they are then
            `unusable`, and no analysis takes them. Its `kept` lists the rest.

        Examples:
            >>> import tfbank
            >>> recording = tfbank.simulate_recording(duration_s=30, artefacts=False)
            >>> tfbank.load_bank().estimate(recording).trusted(min_fit=60).kept.intervals_s
            array([[ 0., 30.]])
        """
        check_min_fit(min_fit)
        if self._uncertainty is None:
            raise TfbankError(NOTHING_TO_DROP_BY)
        limit = min_fit if self.kept is None else max(min_fit, self.kept.min_fit)
        expected_fit = self._sampled(self._uncertainty.expected_fit)
        flags, beats, kept = drop_low_fit(expected_fit, self.flags, self.beats, self.fs, limit)
        if not len(kept.intervals_s):
            warn(
                f"Nothing is kept: no window has an expected fit of {limit:g}, and the mean is "
                f"{self.mean_expected_fit:.0f}."
            )
        return replace(self, flags=flags, beats=beats, kept=kept)

    def _facts(self) -> dict[str, str]:
        facts = super()._facts() | {"beats": describe_counts(self.beats.counts())}
        if self.kept is not None:
            facts["trusted"] = describe_stretches(self.kept)
        return facts | {"notes": " ".join(self.notes)} if self.notes else facts


def trusted_if_asked(estimate: Estimate, min_fit: float | None) -> Estimate:
    return estimate if min_fit is None else estimate.trusted(min_fit=min_fit)


def remarks_on(estimate: Estimate) -> list[str]:
    """What an analysis of it should pass on: its notes, what was dropped, and its level."""
    widths = level_widths(estimate)
    return [
        *estimate.notes,
        *([] if estimate.kept is None else [describe_stretches(estimate.kept)]),
        *([] if widths is None else [f"Level: {describe_level(*widths)}."]),
    ]


def level_widths(waveform: Waveform) -> tuple[float, float] | None:
    """The narrowest and widest systolic interval of its `level`, in mmHg, if it has any."""
    if waveform.calibration is None or not len(time_s := _level_times_s(waveform)):
        return None
    widths = systolic_widths(waveform.calibration, time_s)
    return float(widths.min()), float(widths.max())


def _level_times_s(waveform: Waveform) -> Floats:
    span_s = waveform.start_s + np.array([0, len(waveform.pressure) / waveform.fs])
    first, stop = np.ceil(np.round(LEVEL_HZ * span_s, 6))
    return np.asarray(np.arange(first, stop) / LEVEL_HZ)


def _read_only(values: Floats) -> Floats:
    values.flags.writeable = False
    return values
