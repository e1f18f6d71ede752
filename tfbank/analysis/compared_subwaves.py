"""The subwaves of the same heartbeats in a measured pressure and in several estimates of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from decomposition import Comparison, Decomposition, decompose
from decomposition.comparison import comparison_method
from decomposition.result import above_baseline, quantities
from tfbank.arrays import Floats, Ints, spread_evenly
from tfbank.errors import TfbankError, collect_warnings
from tfbank.results import Frozen
from tfbank.signals.beats import match_feet, unit_height
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.upstrokes import find_feet

TIMES_S = np.arange(0, 2, 1 / RATE_HZ)  # of an average beat, from its trough
MOST_AVERAGED = 30  # beats of a record


@dataclass(frozen=True, kw_only=True, eq=False)
class WaveSubwaves(Frozen):
    """What a cohort keeps of one wave's beats, each of unit height.

    Attributes:
        values: By parameter, its value in each beat.
        curves: The average beat at `TIMES_S`, and below it each average subwave.
        pairs: How many beats were fitted both here and in the measured pressure.
        matched: How many of those pairs are matched.
    """

    values: dict[str, Floats]
    curves: Floats
    pairs: int
    matched: int


@dataclass(frozen=True, kw_only=True, eq=False)
class RecordSubwaves:
    """The same heartbeats of one record, measured and by method.

    Attributes:
        measured: Those of the pressure.
        estimated: Those of each method's estimate.
        units: The unit of each parameter.
        duration_s: The median length of a measured beat.
        basis, fit: The family of the subwaves, and the `method` of `decompose` that found them.
    """

    measured: WaveSubwaves
    estimated: dict[str, WaveSubwaves]
    units: dict[str, str]
    duration_s: float
    basis: str
    fit: str


def fit_shapes(beats: Sequence[Floats], **model: Any) -> Decomposition:
    """Beats at `RATE_HZ`, scaled to unit height and fitted as `decomposition.compare` would."""
    model["method"] = comparison_method(**model)
    with collect_warnings():  # the cohort's matched share speaks for all its records and waves
        return decompose(list(map(unit_height, beats)), fs=RATE_HZ, unit="normalised", **model)


def cut_like(wave: Floats, troughs: Ints) -> list[Floats]:
    """These beats (rows of first and last sample), with each end moved to a nearby trough."""
    own = find_feet(wave)[1]
    if len(own):
        index, matched = match_feet(troughs / RATE_HZ, own / RATE_HZ)
        troughs = np.where(matched, own[index], troughs)
    return [wave[start : stop + 1] for start, stop in troughs]


def record_subwaves(
    measured: Decomposition, estimated: Mapping[str, Decomposition]
) -> RecordSubwaves:
    """Reduce fits of the same heartbeats, each of unit height, to what a cohort needs."""
    if not measured.ok.any():
        raise TfbankError(
            f"No beat could be fitted; the first is {measured.reasons[0]}. "
            "Check the input, or ask for fewer subwaves (--waves)."
        )
    return RecordSubwaves(
        measured=_reduced(measured, measured),
        estimated={method: _reduced(found, measured) for method, found in estimated.items()},
        units={name: unit for name, (_, unit) in quantities(measured).items()},
        duration_s=float(np.median(measured.duration)),
        basis=measured.basis,
        fit=measured.method,
    )


def _reduced(found: Decomposition, measured: Decomposition) -> WaveSubwaves:
    with collect_warnings():
        comparison = Comparison(estimated=found, measured=measured)
    fitted, curves = np.flatnonzero(comparison.ok), []
    for beat in fitted[spread_evenly(len(fitted), MOST_AVERAGED)]:
        times_s, samples = above_baseline(found, beat)
        curves.append([np.interp(TIMES_S, times_s, c) for c in (samples, *found.subwaves(beat))])
    absent = np.full((1 + found.height.shape[1], len(TIMES_S)), np.nan)
    return WaveSubwaves(
        values={name: values for name, (values, _) in quantities(found).items()},
        curves=np.mean(curves, axis=0) if curves else absent,
        pairs=len(fitted),
        matched=int(comparison.matched.sum()),
    )
