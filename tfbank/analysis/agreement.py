"""How well the indices of estimated pressures agree with those of the measured ones."""

from collections.abc import Mapping, Sequence

import numpy as np

import decomposition
from tfbank.analysis.indices import CUFF_INDICES, INDICES, extremes, measure_beats, typical
from tfbank.analysis.stack import levelled
from tfbank.arrays import Floats, spread_evenly
from tfbank.models.parts import IndexAgreement
from tfbank.signals.filters import RATE_HZ

TIMED_INDICES = ("rate_bpm", "arrival_time_s")  # an estimate takes these from the PPG as they are
COMPARED = tuple(name for name in INDICES if name not in CUFF_INDICES + TIMED_INDICES)
MOST_BEATS = 32
FEWEST_BEATS = 5
FEWEST_SUBJECTS = 3
SIGNIFICANCE = 0.05

RecordIndices = Mapping[str, float]


def record_indices(
    wave: Floats,
    starts_s: Floats,
    stops_s: Floats,
    *,
    mmhg: bool = False,
    calibrate_by: RecordIndices | None = None,
    level: bool = False,
) -> dict[str, float]:
    """A recording's indices as `analyse_pulses` gives them, from a bounded sample of its beats.

    Args:
        wave: An upright pulse at `RATE_HZ`, without gaps in these beats.
        starts_s, stops_s: The accepted beats. Their feet may be off by about 0.1 s, so the PPG's
            will do for an estimate, and for a pressure that was moved onto the PPG's clock.
        mmhg: Whether the wave is in mmHg.
        calibrate_by: The measured pressure's indices, whose systolic and diastolic pressure then
            serve as a cuff reading.
        level: Whether to take out a wandering baseline, as a PPG needs.
    """
    if len(starts_s) < FEWEST_BEATS:
        return dict.fromkeys(INDICES, np.nan)
    chosen = spread_evenly(len(starts_s), MOST_BEATS)
    starts_s, stops_s = starts_s[chosen], stops_s[chosen]
    if level:
        wave = levelled(wave, starts_s, stops_s)
    if calibrate_by is not None and np.isfinite(calibrate_by["systolic"]):
        high, low = np.median(extremes(wave, starts_s, starts_s, stops_s), axis=1)
        pressures = calibrate_by["diastolic"], calibrate_by["systolic"]
        wave = pressures[0] + (wave - low) * np.ptp(pressures) / max(high - low, 1e-12)
        mmhg = True
    columns = measure_beats(wave, starts_s, stops_s, mmhg=mmhg, fs=RATE_HZ)
    return {name: typical(columns[name]) if name in columns else np.nan for name in INDICES}


def compare_indices(
    subjects: Sequence[str],
    *,
    measured: Sequence[RecordIndices],
    estimated: Sequence[RecordIndices],
    template: Sequence[RecordIndices],
) -> tuple[IndexAgreement, ...]:
    """The agreement in every index that enough subjects have. Each list has one entry a record."""
    found = []
    for name in COMPARED:
        truth, ours, theirs = (
            np.array([record[name] for record in side]) for side in (measured, estimated, template)
        )
        own, rival = (_agreement(name, side, truth, subjects) for side in (ours, theirs))
        if own.n_subjects < FEWEST_SUBJECTS:
            continue
        shared = np.where(np.isfinite(ours + theirs), truth, np.nan)
        errors = [
            _agreement(name, side, shared, subjects).by_subject().difference
            for side in (ours, theirs)
        ]
        found.append(
            IndexAgreement(
                index=name,
                subjects=own.n_subjects,
                bias=own.bias,
                lower_limit=own.limits[0],
                upper_limit=own.limits[1],
                r=None if np.isnan(own.r) else own.r,
                template_r=None if np.isnan(rival.r) else rival.r,
                beats_template=_scatters_less(*errors) and not own.r <= rival.r,
            )
        )
    return tuple(found)


def _agreement(
    name: str, estimated: Floats, measured: Floats, subjects: Sequence[str]
) -> "decomposition.Agreement":
    return decomposition.Agreement(
        name=name,
        unit=INDICES[name].unit,
        estimated=estimated,
        measured=measured,
        subject=np.array(subjects),
    )


def _scatters_less(ours: Floats, theirs: Floats) -> bool:
    """The Pitman-Morgan test: pairs vary alike if their sum and difference are unrelated."""
    from scipy.stats import pearsonr  # slow to import

    if len(ours) < FEWEST_SUBJECTS or np.allclose(ours - ours.mean(), theirs - theirs.mean()):
        return False
    return bool(pearsonr(theirs + ours, theirs - ours, alternative="greater").pvalue < SIGNIFICANCE)
