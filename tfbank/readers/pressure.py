"""A pressure channel's unit, whether it is stated or not."""

from dataclasses import replace

import numpy as np

from tfbank.arrays import Floats
from tfbank.readers import names, vocabulary
from tfbank.readers.contents import WARNING, Channel, Signal
from tfbank.readers.options import flag
from tfbank.readers.units import MMHG_PER_UNIT, canonical_unit, is_arbitrary
from tfbank.recording import ARBITRARY, MMHG

_MEAN_MMHG = (25, 250)
_MEAN_KPA = (5, 25)  # 38 to 188 mmHg
_LEVEL_SAMPLES = 100_000


def with_unit(
    signal: Signal, channel: Channel, given: str | None, ppg: Signal | None
) -> tuple[Signal, str]:
    """The pressure in mmHg if it has a scale, with a note on that, and which unit it then has."""
    stated = (given or channel.unit).strip("-?* ")
    unit, factor = canonical_unit(stated), 1.0
    remedy = f"if that is wrong, give {flag('pressure_unit')}"
    if unit in MMHG_PER_UNIT:
        note = (
            "Pressure unit: mmHg" if unit == MMHG else f"Pressure unit: {unit}, converted to mmHg"
        )
        unit, factor = MMHG, MMHG_PER_UNIT[unit]
    elif is_arbitrary(stated) or names.mentions(vocabulary.TONOMETER, channel):
        unit, note = ARBITRARY, "Pressure unit: arbitrary, so results in mmHg are left empty"
    elif stated:
        unit = ARBITRARY
        note = f"{WARNING}the pressure's unit {stated!r} is taken as arbitrary; {remedy}"
    elif _within(level := _level(signal.values), _MEAN_MMHG):
        unit, note = MMHG, "Pressure unit: not stated, taken as mmHg"
    else:
        # Where the PPG has the level of a pressure, the two may be swapped: later checks tell.
        may_be_swapped = ppg is not None and _within(_level(ppg.values), _MEAN_MMHG)
        unit = MMHG if may_be_swapped and abs(level) < _MEAN_KPA[0] else ARBITRARY
        is_doubtful = _within(level, _MEAN_KPA) or _within(level / 1000, _MEAN_KPA)
        is_doubtful |= names.mentions(vocabulary.USUAL["pressure"][0], channel) and unit != MMHG
        note = (
            f"{WARNING if is_doubtful else 'Pressure unit: '}the pressure has no unit and averages "
            f"{'only ' if level < _MEAN_MMHG[0] else ''}{level:.4g}, so it counts as "
            f"{'arbitrary' if unit == ARBITRARY else MMHG}; {remedy}"
        )
    values = signal.values if factor == 1 else signal.values * factor
    return replace(signal, values=values, notes=(note,)), unit


def _level(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known[:: len(known) // _LEVEL_SAMPLES + 1])) if len(known) else np.nan


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]
