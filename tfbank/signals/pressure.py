"""What can spoil a measured pressure: flushes, zeroing, and a finger cuff's recalibration."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from tfbank.arrays import Bools, Floats, Ints, runs
from tfbank.recording import LEAST_SWING_MMHG, MMHG, PLAUSIBLE_MMHG, in_mmhg
from tfbank.signals.beats import find_beats
from tfbank.signals.blocks import blocks
from tfbank.signals.conditioning import Trace, condition
from tfbank.signals.filters import RATE_HZ, running_median
from tfbank.signals.flags import Flag
from tfbank.signals.pulse import Pulse

NEIGHBOURS = 61  # beats; a blood draw can last for many
SWING_RATIOS = (0.2, 2.0)  # of the neighbours' median
DAMPING_NEIGHBOURS = 601
DAMPED_SWING, DAMPED_RISE = 0.4, 0.25  # of their median swing
DITHER = 1e-3  # of the whole range; a dead line moves by less

POINT_S = 0.04  # the pressure is averaged over this, against noise
LEVEL_POINTS = 7
LEVEL_RANGE = 0.03  # of the pulse pressure
CYCLE_POINTS, USUAL_POINTS = 51, 501
LOWEST_STEP = 0.15  # of the pulse pressure, above the diastolic: a long pause is level too
MOVE_POINTS = 5  # from one step to the next, and back to the pulse
SHORTEST_S = 0.8  # of steps in all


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


def find_recalibrations(raw: Floats, fs: float) -> Bools:
    """The samples at which a pressure stays level above its diastolic value for too long."""
    size = max(round(POINT_S * fs), 1)
    points = raw[: len(raw) // size * size].reshape(-1, size).mean(axis=1)
    known = np.isfinite(points)
    held = np.zeros(len(points) + 1, bool)
    if known.sum() > CYCLE_POINTS:
        held[:-1][known] = _held(points[known], size / fs)
    return np.repeat(held, size)[: len(raw)]


def _held(points: Floats, point_s: float) -> Bools:
    low, high = (
        running_median(extreme(points, CYCLE_POINTS), USUAL_POINTS)
        for extreme in (ndimage.minimum_filter1d, ndimage.maximum_filter1d)
    )
    ranges = ndimage.maximum_filter1d(points, LEVEL_POINTS)
    ranges -= ndimage.minimum_filter1d(points, LEVEL_POINTS)
    level = ndimage.maximum_filter1d(ranges < LEVEL_RANGE * (high - low), LEVEL_POINTS)
    diastolic = np.maximum(low, ndimage.minimum_filter1d(points, 2 * CYCLE_POINTS))
    raised = level & (points > diastolic + LOWEST_STEP * (high - low))
    held = np.zeros(len(points), bool)
    for start, stop in zip(*runs(ndimage.maximum_filter1d(level, MOVE_POINTS)), strict=True):
        level_s, raised_s = (mask[start:stop].sum() * point_s for mask in (level, raised))
        held[start:stop] = level_s >= SHORTEST_S and raised_s >= SHORTEST_S / 2
    return np.asarray(ndimage.maximum_filter1d(held, MOVE_POINTS))
