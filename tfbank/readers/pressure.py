"""A pressure channel's unit, and the steps that a volume clamp leaves in it."""

from dataclasses import replace

import numpy as np

from tfbank.arrays import Bools, Floats, runs
from tfbank.readers import names, vocabulary
from tfbank.readers.contents import WARNING, Channel, Signal
from tfbank.readers.options import flag
from tfbank.readers.units import MMHG_PER_UNIT, canonical_unit, is_arbitrary
from tfbank.recording import ARBITRARY, MMHG

_MEAN_MMHG = (25, 250)
_MEAN_KPA = (5, 25)  # 38 to 188 mmHg
_LEVEL_SAMPLES = 100_000

_PLATEAU_S = 0.25
_PLATEAU_RANGE = 0.04  # of the pulse pressure
_ABOVE_DIASTOLE = 0.12  # likewise
_STEP_S = 0.25  # the longest move from one plateau to the next, and back to the pulse
_SHORTEST_RECALIBRATION_S = 0.8
_BEAT_S = 2.0


def with_unit(
    signal: Signal, channel: Channel, given: str | None, ppg: Signal | None
) -> tuple[Signal, str]:
    """The pressure in mmHg if it has a scale, with a note on that, and which unit it then has."""
    stated = (given or channel.unit).strip("-?* ")
    unit, factor = canonical_unit(stated), 1.0
    remedy = f"if that is wrong, give {flag('pressure_unit')}"
    level = _level(signal.values)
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
    elif _within(level, _MEAN_MMHG):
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


def without_recalibrations(signal: Signal, channel: Channel) -> Signal:
    """A volume clamp's pressure with gaps where it held steps to find its set point again."""
    if not names.mentions(vocabulary.VOLUME_CLAMP, channel):
        return signal
    steps = recalibrations(signal.values, signal.fs)
    if not steps.any() or steps.all():
        return signal
    note = (
        f"Recalibrations of the finger cuff: {len(runs(steps)[0]):,}, "
        f"left out as {steps.sum() / signal.fs:,.1f} s of missing pressure"
    )
    return replace(
        signal, values=np.where(steps, np.nan, signal.values), notes=(*signal.notes, note)
    )


def recalibrations(values: Floats, fs: float) -> Bools:
    """Where plateaus follow each other for about a beat or more, well above the diastolic level."""
    from scipy import ndimage

    def spread(seconds: float) -> Floats:
        size = _odd(seconds * fs)
        return np.asarray(
            ndimage.maximum_filter1d(filled, size) - ndimage.minimum_filter1d(filled, size)
        )

    def widened(mask: Bools, seconds: float) -> Bools:
        return np.asarray(ndimage.maximum_filter1d(mask, _odd(seconds * fs)))

    known = np.isfinite(values)
    filled = np.where(known, values, _level(values))
    pulse = np.median(spread(_BEAT_S)[known])
    level = widened(known & (spread(_PLATEAU_S) < _PLATEAU_RANGE * pulse), _PLATEAU_S)
    floor = ndimage.minimum_filter1d(filled, _odd(2 * _BEAT_S * fs))
    raised = level & (filled > floor + _ABOVE_DIASTOLE * pulse)
    steps = np.zeros(len(values), bool)
    for start, stop in zip(*runs(widened(level, _STEP_S)), strict=True):
        held_s, raised_s = (np.count_nonzero(mask[start:stop]) / fs for mask in (level, raised))
        steps[start:stop] = min(held_s, 2 * raised_s) >= _SHORTEST_RECALIBRATION_S
    return widened(steps, _STEP_S)


def _odd(samples: float) -> int:
    return 2 * round(samples / 2) + 1


def _level(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known[:: len(known) // _LEVEL_SAMPLES + 1])) if len(known) else np.nan


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]
