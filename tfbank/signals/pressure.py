"""What can spoil a measured pressure: flushes, zeroing, and a finger cuff's recalibration."""

from dataclasses import replace

import numpy as np

from tfbank.arrays import Bools, Floats, Ints
from tfbank.recording import MMHG
from tfbank.signals.beats import find_beats
from tfbank.signals.blocks import blocks
from tfbank.signals.conditioning import RATE_HZ, Trace, condition
from tfbank.signals.diagnosis import LEAST_SWING_MMHG, looks_like_mmhg
from tfbank.signals.flags import Flag
from tfbank.signals.neighbours import running_median
from tfbank.signals.plateaus import find_recalibrations
from tfbank.signals.pulse import Pulse

PLAUSIBLE_MMHG = (15.0, 260.0)
NEIGHBOURS = 61  # beats; a blood draw can last for many
SWING_RATIOS = (0.2, 2.0)  # of the neighbours' median
DAMPING_NEIGHBOURS = 601
DAMPED_SWING, DAMPED_RISE = 0.4, 0.25  # of their median swing
DITHER = 1e-3  # of the whole range; a dead line moves by less


def in_mmhg(values: Floats, unit: str = MMHG) -> bool:
    """Whether the limits of a living artery apply to this pressure."""
    return unit == MMHG and looks_like_mmhg(values)


def condition_pressure(raw: Floats, fs: float, *, clipping: bool = False) -> Trace:
    """`condition`, with a volume clamp's recalibrations marked as well."""
    trace = condition(raw, fs, clipping=clipping)
    for block in blocks(len(trace.wave), RATE_HZ):
        faults = trace.faults[block.seen]
        known = np.where(faults == Flag.GAP, np.nan, trace.wave[block.seen])
        held = find_recalibrations(known, RATE_HZ)[block.kept]
        faults[block.kept][held] = Flag.PRESSURE_ARTEFACT
    return trace


def analyse_pressure(raw: Floats, fs: float, unit: str = MMHG, *, clipping: bool = True) -> Pulse:
    """Condition a pressure, in its own unit, and find and judge its beats."""
    trace = condition_pressure(raw, fs, clipping=clipping)
    return flag_artefacts(Pulse(trace, find_beats(trace)), in_mmhg(raw, unit))


def flag_artefacts(pulse: Pulse, mmhg: bool) -> Pulse:
    """The same pressure, with each accepted but implausible beat flagged."""
    trace, beats = pulse.trace, pulse.beats
    if not len(beats):
        return pulse
    spoilt = implausible_beats(trace.wave, beats.troughs, mmhg)
    flags = np.where(spoilt & beats.accepted, Flag.PRESSURE_ARTEFACT, beats.flags)
    return Pulse(trace, replace(beats, flags=flags.astype(np.uint8)))


def implausible_beats(pressure: Floats, edges: Ints, mmhg: bool) -> Bools:
    """Beats that a flush, a blood draw, a zeroing or a damped line has spoilt."""
    low = np.minimum.reduceat(pressure, edges)[:-1]
    high = np.maximum.reduceat(pressure, edges)[:-1]
    swing = high - low
    usual_swing, usual_low = running_median(swing, NEIGHBOURS), running_median(low, NEIGHBOURS)
    odd = (swing < SWING_RATIOS[0] * usual_swing) | (swing > SWING_RATIOS[1] * usual_swing)
    odd |= swing < DITHER * np.ptp(pressure)
    odd |= np.abs(low - usual_low) > usual_swing
    if mmhg:
        odd |= (low < PLAUSIBLE_MMHG[0]) | (high > PLAUSIBLE_MMHG[1]) | (swing < LEAST_SWING_MMHG)
        # A damped line closes in on the mean, whereas a failing circulation loses diastolic too.
        open_swing, open_low = (running_median(v, DAMPING_NEIGHBOURS) for v in (swing, low))
        odd |= (swing < DAMPED_SWING * open_swing) & (low > open_low + DAMPED_RISE * open_swing)
    return np.asarray(odd)
