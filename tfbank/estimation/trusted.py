"""The manual's rule for what to drop: windows whose mean expected fit is under a limit."""

from dataclasses import dataclass, replace

import numpy as np

from tfbank.arrays import Codes, Floats, runs
from tfbank.errors import check_range
from tfbank.results import Described
from tfbank.scoring import WINDOW_S
from tfbank.signals.flags import BeatTable, Flag

USUAL_MIN_FIT = 60.0


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TrustedStretches(Described):
    """What `Estimate.trusted` kept.

    Attributes:
        min_fit: The least mean expected fit of a window that was kept, in percent.
        intervals_s: The start and stop of each stretch of such windows, in seconds (stretches x 2).
            Beats and samples that were flagged within them stay so.
        dropped_share: The share of the samples, gaps aside, that lie in the other windows.
    """

    min_fit: float
    intervals_s: Floats
    dropped_share: float

    def _facts(self) -> dict[str, str]:
        return {
            "dropped": f"{self.dropped_share:.0%}, with an expected fit under {self.min_fit:g}",
            "kept": list_intervals(self) or "nothing",
        }


def check_min_fit(min_fit: float | None) -> None:
    if min_fit is not None:
        check_range("min_fit (--min-fit)", min_fit, -100, 100)


def list_intervals(stretches: TrustedStretches) -> str:
    """Such as "0 to 30 s; 50 to 120 s"."""
    rounded = stretches.intervals_s.round(2)
    return "; ".join(f"{start:.10g} to {stop:.10g} s" for start, stop in rounded)


def describe_stretches(stretches: TrustedStretches) -> str:
    kept = list_intervals(stretches) or "nothing"
    return (
        f"Dropped {stretches.dropped_share:.0%} of the signal, in windows of {WINDOW_S:g} s with "
        f"an expected fit under {stretches.min_fit:g}. Kept: {kept}."
    )


def drop_low_fit(
    expected_fit: Floats, flags: Codes, beats: BeatTable, fs: float, min_fit: float
) -> tuple[Codes, BeatTable, TrustedStretches]:
    """Flag what was still usable in those windows, and every beat that reaches into one."""
    count = max(round(len(flags) / fs / WINDOW_S), 1)  # a short rest joins the last window
    edges = np.append(np.rint(np.arange(count) * WINDOW_S * fs), len(flags)).astype(np.int64)
    present = np.add.reduceat(~np.isnan(expected_fit), edges[:-1], dtype=np.int64)
    totals = np.add.reduceat(np.nan_to_num(expected_fit), edges[:-1])
    kept = (present > 0) & (totals >= min_fit * present)
    edges_s = np.append(np.arange(count) * WINDOW_S, len(flags) / fs)

    dropped = np.repeat(~kept, np.diff(edges)) & (flags <= Flag.UNFAMILIAR)
    dropped_before = np.append(0, np.cumsum(~kept))
    first, last = np.searchsorted(edges_s[1:-1], [beats.start_s, beats.stop_s], "right")
    touched = beats.usable & (dropped_before[last + 1] > dropped_before[first])
    low_fit = np.uint8(Flag.LOW_FIT)
    return (
        np.where(dropped, low_fit, flags),
        replace(beats, flags=np.where(touched, low_fit, beats.flags)),
        TrustedStretches(
            min_fit=float(min_fit),
            intervals_s=edges_s[np.column_stack(runs(kept))],
            dropped_share=float(present[~kept].sum() / max(present.sum(), 1)),
        ),
    )
