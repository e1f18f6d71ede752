"""How well the indices of estimated pressures agree with those of the measured ones."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace

import numpy as np

from decomposition import Agreement
from tfbank.analysis.indices import CUFF_INDICES, INDICES, extremes, measure_beats, typical
from tfbank.analysis.stack import levelled
from tfbank.arrays import Floats, spread_evenly
from tfbank.models.parts import IndexAgreement

TIMED_INDICES = ("rate_bpm", "arrival_time_s")  # an estimate takes these from the PPG as they are
COMPARED = tuple(name for name in INDICES if name not in CUFF_INDICES + TIMED_INDICES)
MOST_BEATS = 32
FEWEST_BEATS = 5
FEWEST_SUBJECTS = 3
SIGNIFICANCE = 0.05

RecordIndices = Mapping[str, float]


def record_indices(
    waves: Sequence[Floats],
    starts_s: Floats,
    stops_s: Floats,
    *,
    fs: float,
    mmhg: bool = False,
    calibrate_by: RecordIndices | None = None,
    level: Container[int] = (),
    expected: Floats | None = None,
) -> list[dict[str, float]]:
    """Each wave's indices as `analyse_pulses` gives them, from a bounded sample of its beats.

    Args:
        waves: Upright pulses of one recording, at `RATE_HZ` and without gaps in these beats.
        starts_s, stops_s: The accepted beats. Their feet may be off by about 0.1 s, so the PPG's
            will do for an estimate, and for a pressure that was moved onto the PPG's clock.
        fs: The rate at which it was recorded, which may be too low for some indices.
        mmhg: Whether the waves are in mmHg.
        calibrate_by: The measured pressure's indices, whose systolic and diastolic pressure then
            serve as a cuff reading.
        level: The numbers of the waves whose wandering baseline is taken out, as a PPG needs.
        expected: For a single estimate, what its bank foretells of each of these beats.
    """
    if len(starts_s) < FEWEST_BEATS:
        return [dict.fromkeys(INDICES, np.nan) for _ in waves]
    chosen = spread_evenly(len(starts_s), MOST_BEATS)
    starts_s, stops_s = starts_s[chosen], stops_s[chosen]
    expected = None if expected is None else expected[chosen]
    rows = np.array(
        [levelled(w, starts_s, stops_s) if n in level else w for n, w in enumerate(waves)]
    )
    if calibrate_by is not None and np.isfinite(calibrate_by["systolic"]):
        pressures, mmhg = (calibrate_by["diastolic"], calibrate_by["systolic"]), True
        for wave in rows:
            high, low = np.median(extremes(wave, starts_s, starts_s, stops_s), axis=1)
            wave[:] = pressures[0] + (wave - low) * np.ptp(pressures) / max(high - low, 1e-12)
    columns = measure_beats(rows, starts_s, stops_s, mmhg=mmhg, fs=fs, expected=expected)
    by_wave = {name: values.reshape(len(rows), -1) for name, values in columns.items()}
    return [
        {name: typical(by_wave[name][n]) if name in by_wave else np.nan for name in INDICES}
        for n in range(len(rows))
    ]


def index_agreements(
    subjects: Sequence[str], measured: Sequence[RecordIndices], estimated: Sequence[RecordIndices]
) -> dict[str, Agreement]:
    """The Bland-Altman analysis of each of `COMPARED`. Each list has one entry for each record."""
    return {
        name: Agreement(
            name=name,
            unit=INDICES[name].unit,
            estimated=np.array([record[name] for record in estimated]),
            measured=np.array([record[name] for record in measured]),
            subject=np.array(subjects),
        )
        for name in COMPARED
    }


def beats_template(own: Agreement, template: Agreement) -> bool:
    """Whether its errors scatter significantly less on the same records, and its r is higher."""
    if np.isnan(own.r) or own.r <= template.r:
        return False
    shared = np.where(np.isfinite(own.estimated + template.estimated), own.measured, np.nan)
    errors = (replace(side, measured=shared).by_subject().difference for side in (own, template))
    return _scatters_less(*errors)


def beside_template(
    own: Mapping[str, Agreement], template: Mapping[str, Agreement]
) -> tuple[IndexAgreement, ...]:
    """What a bank keeps of every index that enough subjects have."""
    return tuple(
        IndexAgreement(
            index=name,
            subjects=found.n_subjects,
            bias=found.bias,
            lower_limit=found.limits[0],
            upper_limit=found.limits[1],
            r=None if np.isnan(found.r) else found.r,
            template_r=None if np.isnan(template[name].r) else template[name].r,
            beats_template=beats_template(found, template[name]),
        )
        for name, found in own.items()
        if found.n_subjects >= FEWEST_SUBJECTS
    )


def whose_agreement(agreements: Sequence[IndexAgreement]) -> str:
    """The people and the device behind a bank's figures, in words."""
    source = (
        agreements[0].source or "those that the bank was fitted on, whose device it does not name"
    )
    return f"{max(each.subjects for each in agreements)} held-out subjects: {source}"


def _scatters_less(ours: Floats, theirs: Floats) -> bool:
    """The Pitman-Morgan test: pairs vary alike if their sum and difference are unrelated."""
    from scipy.stats import pearsonr  # slow to import

    if len(ours) < FEWEST_SUBJECTS or np.allclose(ours - ours.mean(), theirs - theirs.mean()):
        return False
    return bool(pearsonr(theirs + ours, theirs - ours, alternative="greater").pvalue < SIGNIFICANCE)
