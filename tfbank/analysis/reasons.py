"""Why a landmark or an index is missing."""

from itertools import compress

import numpy as np
import pandas as pd

from tfbank.analysis.inputs import Prepared
from tfbank.arrays import Floats
from tfbank.contour.indices import INDICES, LOWEST_RATE_FOR_SHOULDERS_HZ, typical
from tfbank.signals.flags import Flag

ABSENT = {
    "second_peak_s": "systole shows no second peak or shoulder",
    "notch_s": "the descent shows no notch or abrupt bend",
    "diastolic_peak_s": "the wave does not rise again after systole",
    "decay_time_s": "late diastole is too short or does not fall",
    "area_ratio": "systole has no area above the diastolic level",
    "reflection_index": "the first or second subwave has no height",
    "r_peak_s": "no readable R peak leads to the pulse",
}
TOO_SLOW = f"shoulders need a sampling rate of {LOWEST_RATE_FOR_SHOULDERS_HZ:g} Hz"
NO_ECG = "there is no ECG"
NO_MMHG = {
    "estimate": "it needs mmHg, so a cuff reading",
    "pressure": "it needs mmHg, and the pressure has no scale",
    "ppg": "it needs mmHg, which a PPG does not give",
}


def beat_reasons(found: Prepared, columns: dict[str, Floats]) -> list[str]:
    """For each beat, what it lacks and why. The lack of mmHg or of an ECG is not repeated."""
    absent = _absent(found)
    if found.r_peak_s is None:
        del absent["r_peak_s"]
    lacking = {name: np.isnan(columns[name]) for name in absent}
    has_notch = ~lacking["notch_s"]
    lacking["area_ratio"] &= has_notch
    lacking["decay_time_s"] &= has_notch & found.mmhg
    texts = [f"{name}: {why}" for name, why in absent.items()]
    rows = np.column_stack(list(lacking.values())).tolist()
    return [
        "; ".join(compress(texts, row)) if accepted else f"rejected as {Flag(flag).label}"
        for row, accepted, flag in zip(rows, found.table.usable, found.table.flags, strict=True)
    ]


def summary_reasons(
    found: Prepared, columns: dict[str, Floats], summary: pd.Series
) -> dict[str, str]:
    """The reason for each index that the summary lacks."""
    absent, accepted = _absent(found), found.table.usable

    def reason(name: str) -> str:
        if INDICES[name].needs_mmhg and not found.mmhg:
            return NO_MMHG[found.kind]
        needed = INDICES[name].needs
        lacks_needed = needed and np.isnan(typical(columns[needed][accepted]))
        cause = absent.get(needed if lacks_needed else name, "the pulse has no height")
        count = int(np.isfinite(columns[name][accepted]).sum())
        return f"{cause}, in all but {count} of {accepted.sum()} beats" if count else cause

    return {name: reason(name) for name in INDICES if np.isnan(summary[name])}


def _absent(found: Prepared) -> dict[str, str]:
    absent = dict(ABSENT)
    if found.fs < LOWEST_RATE_FOR_SHOULDERS_HZ:
        absent["second_peak_s"] = TOO_SLOW
    if found.r_peak_s is None:
        absent["r_peak_s"] = NO_ECG
    return absent
