"""The reasons for which a beat or a sample is set aside."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from functools import reduce
from operator import or_
from typing import TYPE_CHECKING

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tfbank.arrays import Bools, Codes, Floats
from tfbank.results import Described, plot_method

if TYPE_CHECKING:
    import pandas as pd

RHYTHM_BEATS = 6  # whole cycles of bigeminy and of trigeminy
LEAST_PULSE_SHARE = 0.1  # of the beats
LONGEST_BEAT_S = 2.5


class Flag(IntEnum):
    """Why a beat or sample is not to be trusted. 10 and 11 arise only beside a pressure."""

    OK = 0
    UNFAMILIAR = 1  # a clean pulse, unlike those that the bank was fitted on
    GAP = 2  # missing samples
    FLAT = 3  # a constant value
    CLIPPED = 4  # at the limit of the sensor's range
    NO_PULSE = 5  # no beat for longer than a heart would pause
    NOISY = 6  # too many swings for one pulse, or surrounded by artefacts
    AMPLITUDE = 7  # much larger or smaller than its neighbours
    ECTOPIC = 8  # early or late, or next to a beat that is
    SHAPE = 9  # unlike its neighbours
    PRESSURE_ARTEFACT = 10  # the pressure is missing, flat, flushed or out of range
    MISMATCH = 11  # the pressure does not follow the PPG, or their delay slips here
    LOW_FIT = 12  # in a window that `Estimate.trusted` dropped for its expected fit

    @property
    def label(self) -> str:
        """The name as tables and reports print it."""
        return self.name.lower()


def among(codes: Codes, *flags: Flag) -> Bools:
    """Whether each code is one of these flags. NumPy would widen the codes to compare an enum."""
    return np.asarray(reduce(or_, (codes == flag.value for flag in flags)))


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class BeatTable(Described):
    """Every beat, from its foot to the next, with the reason if it was rejected.

    Attributes:
        start_s: Time of each beat's foot, in seconds from the start of the recording.
        stop_s: Time of the next foot.
        flags: A `Flag` value for each beat.
    """

    start_s: Floats
    stop_s: Floats
    flags: Codes

    def __len__(self) -> int:
        return len(self.flags)

    @property
    def usable(self) -> Bools:
        """Whether each beat was accepted, be it familiar or not."""
        return np.asarray(self.flags <= Flag.UNFAMILIAR)

    @property
    def pulse_bpm(self) -> float | None:
        """The median rate over runs of six heartbeats, early ones too; None without a pulse."""
        lengths_s = self.stop_s - self.start_s
        heartbeats = ~np.isin(self.flags, (Flag.GAP, Flag.FLAT, Flag.NO_PULSE, Flag.NOISY))
        alike = heartbeats & ~np.isin(self.flags, (Flag.AMPLITUDE, Flag.SHAPE))
        if alike.sum() <= LEAST_PULSE_SHARE * len(self):  # noise gives as many by chance
            return None
        if len(self) >= RHYTHM_BEATS:
            runs_s = sliding_window_view(np.where(heartbeats, lengths_s, np.nan), RHYTHM_BEATS)
            if not np.isnan(means_s := runs_s.mean(axis=1)).all():
                return 60 / float(np.nanmedian(means_s))
        return 60 / float(np.median(lengths_s[self.usable])) if self.usable.any() else None

    def counts(self) -> dict[str, int]:
        """The number of beats under each flag that occurs, by label."""
        codes, counts = np.unique(self.flags, return_counts=True)
        return {Flag(code).label: int(count) for code, count in zip(codes, counts, strict=True)}

    def to_frame(self) -> pd.DataFrame:
        """One row for each beat, with `start_s`, `stop_s` and the label of its `flag`."""
        import pandas as pd

        labels = np.array([flag.label for flag in Flag])[self.flags]
        frame = pd.DataFrame({"start_s": self.start_s, "stop_s": self.stop_s, "flag": labels})
        return frame.rename_axis("beat")

    plot = plot_method("plot_beat_table")

    def _facts(self) -> dict[str, str]:
        facts = {"Beats": f"{len(self)} ({describe_counts(self.counts())})"}
        if (bpm := self.pulse_bpm) is not None:
            facts["Pulse"] = f"{bpm:.0f} a minute"
        return facts


def beatless_ends(start_s: Floats, stop_s: Floats, duration_s: float) -> list[tuple[float, float]]:
    """The spans before the first beat and after the last, if they are too long for part of one."""
    ends = [(0.0, start_s[0]), (stop_s[-1], duration_s)] if len(start_s) else [(0.0, duration_s)]
    return [(float(first), float(last)) for first, last in ends if last - first > LONGEST_BEAT_S]


def describe_sound_time(start_s: Floats, stop_s: Floats, usable: Bools, duration_s: float) -> str:
    """The share of the time that is in accepted beats. A dead stretch is one beat, or none."""
    beatless_s = sum(last - first for first, last in beatless_ends(start_s, stop_s, duration_s))
    sound_s, lost_s = ((stop_s - start_s)[chosen].sum() for chosen in (usable, ~usable))
    parts = {"in rejected beats": lost_s, "without beats": beatless_s}
    rest = ", ".join(f"{seconds:,.0f} s {what}" for what, seconds in parts.items() if seconds)
    share = sound_s / max(sound_s + lost_s + beatless_s, 1e-9)
    return f"{share:.0%} of the time" + (f" ({rest})" if rest else "")


def describe_counts(counts: dict[str, int]) -> str:
    """Counts as a phrase, commonest first: "210 ok, 4 ectopic"."""
    ranked = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{count} {label}" for label, count in ranked) or "none"
