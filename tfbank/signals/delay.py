"""The time by which a PPG trails its pressure, followed through a recording.

Most of it is added by the monitor, whose channels can also drift apart and slip by whole packets.

One second fits equally well a whole beat early or late, and an artefact can fit anywhere. So each
second only adds evidence, and a path pays for every change of lag.
"""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike, NDArray
from scipy import fft, ndimage

from tfbank.arrays import Bools, Codes, Floats, Ints
from tfbank.results import Described, plot_method
from tfbank.signals.blocks import blocks
from tfbank.signals.conditioning import Trace, is_void
from tfbank.signals.filters import RATE_HZ, SPLINE_REACH, interpolate, parabola, remove_baseline
from tfbank.signals.flags import Flag
from tfbank.signals.upstrokes import smoothed

if TYPE_CHECKING:
    import pandas as pd

DELAY_RANGE_S = (-0.5, 1.6)
BEYOND_S = 1.0  # how far outside that range one block can follow a slip or a drift
BEYOND_COST = 0.04  # for each frame there, in the unit of `tracking`'s costs
HEADROOM_S = 0.5  # the range moves on with a delay that comes this near its end
BLOCK_S = 240
PERIOD_RANGE_S = (0.3, 2.0)
CHANGE_WEIGHT = 0.5
SLIP = 3  # samples from one frame to the next
SLIP_FRAMES = 3  # on each side, which must differ by as much
SLIP_REACH_S = 1.0  # how well a slip's moment is known
SMOOTHING_FRAMES = 3.0  # evens out breathing's effect on the transit time, and noise
MOST_REFINEMENT = 2.0  # samples
SAME_BEAT = int(0.15 * RATE_HZ)  # upstrokes and whole beats line up within this of each other
LEAST_LEAD = 0.06
CHANCE_LEAD_PER_SLIP = 1.5  # what a path between unrelated pulses gains by choosing where to slip
MOST_CHANCE_SLIPS = 1 / 30  # for each frame
UNCERTAIN_NOTE = (
    "The two channels do not vary together from beat to beat, so the delay may be wrong by whole "
    "beats. Check that they are on one clock; a paced heart can also cause this."
)

FRAME = int(RATE_HZ)  # samples
LEVEL_S = 3.0
# A path earns each frame's correlation, so these costs are in seconds of perfect agreement.
DRIFT_COST = 0.15  # for each sample
JUMP_COST = 3.0
JUMP_COST_PER_SAMPLE = 0.06  # of two jumps that differ by a beat, the shorter is likelier


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class DelayTrack(Described):
    """How long the PPG trails the pressure, second by second.

    Attributes:
        time_s: The middle of each second in which both channels have a signal, on the PPG's clock.
        delay_s: The delay then, in seconds.
        slips_s: The moments at which it jumps, in seconds.
        certain: False if the channels hardly vary together from beat to beat. The delay may then
            be wrong by whole beats.
    """

    time_s: Floats
    delay_s: Floats
    slips_s: Floats
    certain: bool

    def __str__(self) -> str:
        low, high = self.range_s
        slips = f"{len(self.slips_s) or 'no'} slip{'' if len(self.slips_s) == 1 else 's'}"
        return f"{self.median_s:z.3f} s ({low:z.3f} to {high:z.3f} s, {slips})"

    @property
    def median_s(self) -> float:
        """The median delay, in seconds."""
        return float(np.median(self.delay_s))

    @property
    def range_s(self) -> tuple[float, float]:
        """The shortest and the longest delay, in seconds."""
        return float(self.delay_s.min()), float(self.delay_s.max())

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know."""
        return () if self.certain else (UNCERTAIN_NOTE,)

    def at(self, time_s: ArrayLike) -> Floats:
        """Interpolate the delay.

        Args:
            time_s: Times on the PPG's clock, in seconds.

        Returns:
            The delay at each, in seconds.
        """
        return np.asarray(np.interp(np.asarray(time_s, float), self.time_s, self.delay_s))

    def to_frame(self) -> pd.DataFrame:
        """One row a second, with `time_s` and `delay_s`."""
        import pandas as pd

        return pd.DataFrame({"time_s": self.time_s, "delay_s": self.delay_s})

    plot = plot_method("plot_delay")

    def _facts(self) -> dict[str, str]:
        return {
            "Delay": str(self),
            "Followed for": f"{len(self.time_s) * FRAME / RATE_HZ:,.0f} s",
            "Whole beats": "certain" if self.certain else "uncertain",
        }


def follow_delay(later: Trace, earlier: Trace) -> DelayTrack:
    """Follow the delay by which one trace trails another of the same length.

    The upstrokes give its course. Its level is where the whole beats then match best.
    """
    frames = -(-len(later.wave) // FRAME)
    lags, present = np.zeros(frames, np.int64), np.zeros(frames, bool)
    refinements, weights = np.zeros(frames), np.zeros(frames)
    by_offset, leads = np.zeros(2 * SAME_BEAT + 1), np.zeros(frames)
    shift, last = 0, None
    for block in blocks(len(later.wave), RATE_HZ, block_s=BLOCK_S):
        own = slice(block.own.start // FRAME, -(-block.own.stop // FRAME))
        ahead = np.arange(block.own.start, block.seen.stop)
        ours, theirs = _excerpt(later, ahead), _excerpt(earlier, ahead - shift)
        if not (ours.present.any() and theirs.present.any()):
            lags[own] = last or 0
            continue
        path = _follow(ours, theirs, None if last is None else last - shift)
        kept = slice(own.stop - own.start)
        lags[own], present[own], leads[own] = path.lags[kept] + shift, path.present[kept], path.lead
        refinements[own], weights[own] = path.refinements[kept], path.weights[kept]
        by_offset += path.by_offset
        last = int(lags[own][-1])
        if path.lead >= LEAST_LEAD:
            low, high = np.add(DELAY_RANGE_S, (HEADROOM_S, -HEADROOM_S)) * RATE_HZ
            shift = last - int(np.clip(last, low, high))
    if not present.any():
        return DelayTrack(
            time_s=np.zeros(1), delay_s=np.zeros(1), slips_s=np.empty(0), certain=False
        )

    time_s = (np.flatnonzero(present) + 0.5) * FRAME / RATE_HZ
    course, slips = _course(lags[present], refinements[present], weights[present])
    return DelayTrack(
        time_s=time_s,
        delay_s=(course + _peak(by_offset) - SAME_BEAT) / RATE_HZ,
        slips_s=(time_s[slips - 1] + time_s[slips]) / 2,
        certain=bool(leads[present].mean() >= LEAST_LEAD),
    )


def move_by_delay(trace: Trace, track: DelayTrack) -> None:
    """Put the earlier trace on the later one's clock. What comes from beyond its ends is a gap.

    It works in place, since a day is large.
    """
    length = len(trace.wave)
    reach = int(max(track.delay_s.max(), 0) * RATE_HZ) + 2 * SPLINE_REACH
    waiting: deque[tuple[slice, Floats, Codes]] = deque()
    for block in blocks(length, RATE_HZ):
        samples = np.arange(block.own.start, block.own.stop)
        positions = samples - RATE_HZ * track.at(samples / RATE_HZ)
        nearest = np.rint(positions).astype(np.int64)
        inside = (nearest >= 0) & (nearest < length)
        faults = np.where(inside, trace.faults.take(nearest, mode="clip"), Flag.GAP)
        waiting.append((block.own, interpolate(trace.wave, positions), faults))
        # A block is written only once no later one can read what it replaces.
        while waiting and (block.own.stop == length or waiting[0][0].stop < block.own.stop - reach):
            own, trace.wave[own], trace.faults[own] = waiting.popleft()


def near_slip(track: DelayTrack, start_s: Floats, stop_s: Floats) -> Bools:
    """Whether each span of time comes so near a slip that its delay is not known."""
    before = np.searchsorted(track.slips_s, start_s - SLIP_REACH_S)
    return np.asarray(np.searchsorted(track.slips_s, stop_s + SLIP_REACH_S) > before)


class _Excerpt(NamedTuple):
    wave: Floats
    slope: Floats
    present: Bools


class _Path(NamedTuple):
    """A block's delay in each frame, in samples, as a whole lag and a weighted refinement.

    Attributes:
        present: Whether both channels have a signal in the frame.
        by_offset: The summed correlation of whole beats, at each offset from the path.
        lead: See `_lead`.
    """

    lags: Ints
    refinements: Floats
    weights: Floats
    present: Bools
    by_offset: Floats
    lead: float


def _excerpt(trace: Trace, samples: Ints) -> _Excerpt:
    present = ~is_void(trace.faults.take(samples, mode="clip"))
    present &= (samples >= 0) & (samples < len(trace.wave))
    if not present.any():
        return _Excerpt(np.empty(0), np.empty(0), present)
    wave = trace.wave.take(samples, mode="clip")
    slope = smoothed(wave)[1]
    return _Excerpt(
        at_unit_power(remove_baseline(wave) * present), at_unit_power(slope * present), present
    )


def _follow(later: _Excerpt, earlier: _Excerpt, start: int | None) -> _Path:
    """Upstrokes match a whole beat early or late too, but the changes from beat to beat do not."""
    low, high = (int(limit * RATE_HZ) for limit in DELAY_RANGE_S)
    beyond = int(BEYOND_S * RATE_HZ)
    lags = np.arange(low - beyond, high + beyond + 1)
    periods = np.arange(*(int(limit * RATE_HZ) for limit in PERIOD_RANGE_S))
    period = periods[frame_correlations(earlier.slope, earlier.slope, periods).sum(axis=0).argmax()]
    ours, theirs = (at_unit_power(x.slope - np.roll(x.slope, period)) for x in (later, earlier))
    changes = frame_correlations(ours, theirs, lags)
    slopes = frame_correlations(later.slope, earlier.slope, lags)
    gains = slopes + CHANGE_WEIGHT * changes - BEYOND_COST * ((lags < low) | (lags > high))
    path = best_path(
        gains, None if start is None else int(np.clip(start - lags[0], 0, len(lags) - 1))
    )

    lead = _lead(changes, path)
    if lead < LEAST_LEAD and _slips(path).sum() > max(MOST_CHANCE_SLIPS * len(path), 2):
        path[:] = gains.sum(axis=0).argmax()  # with enough slips, any two pulses would match

    middles = np.arange(len(path)) * FRAME + FRAME // 2
    present = later.present.take(middles, mode="clip")
    present &= (middles < len(later.present)) & earlier.present.take(
        middles - lags[path], mode="clip"
    )
    refinements, weights = parabola(*beside_path(slopes, path, 1).T)
    waves = frame_correlations(later.wave, earlier.wave, lags)
    return _Path(
        lags=lags[path],
        refinements=np.clip(refinements, -MOST_REFINEMENT, MOST_REFINEMENT),
        weights=weights,
        present=present,
        by_offset=beside_path(waves, path, SAME_BEAT).sum(axis=0),
        lead=lead,
    )


def _lead(changes: Floats, path: Ints) -> float:
    """By how much the changes agree better along the path than whole beats away, per frame."""
    reach = int(PERIOD_RANGE_S[1] * RATE_HZ)
    by_offset = beside_path(changes, path, reach).sum(axis=0)
    same_beat = np.abs(np.arange(-reach, reach + 1)) <= SAME_BEAT
    lead = by_offset[same_beat].max() - by_offset[~same_beat].max()
    frames = max(int(changes.any(axis=1).sum()), 1)
    return float(lead - CHANCE_LEAD_PER_SLIP * _slips(path).sum()) / frames


def _slips(lags: Ints) -> Bools:
    return np.asarray(np.abs(np.diff(lags)) >= SLIP)


def _course(lags: Ints, refinements: Floats, weights: Floats) -> tuple[Floats, Ints]:
    """The delay in samples, smoothed between its slips, and the first frame after each slip."""
    values, slips = lags + refinements, [0]
    for frame in np.flatnonzero(_slips(lags)) + 1:
        # On weak evidence a path takes a drift in a few large steps, which the refinements undo.
        sides = slice(max(frame - SLIP_FRAMES, slips[-1]), frame), slice(frame, frame + SLIP_FRAMES)
        before, after = (np.average(values[side], weights=weights[side]) for side in sides)
        if abs(after - before) > SLIP - 0.5:
            slips.append(int(frame))
    parts = zip(np.split(values, slips[1:]), np.split(weights, slips[1:]), strict=True)
    return np.concatenate([_smoothed(*part) for part in parts]), np.array(slips[1:], np.int64)


def _smoothed(values: Floats, weights: Floats) -> Floats:
    total, weight = (
        ndimage.gaussian_filter1d(x, SMOOTHING_FRAMES, mode="constant")
        for x in (values * weights, weights)
    )
    return np.asarray(total / weight)


def _peak(values: Floats) -> float:
    """The position of the highest inner value, between samples."""
    top = int(values[1:-1].argmax()) + 1
    return top + float(np.clip(parabola(*values[top - 1 : top + 2, None])[0][0], -1, 1))


def at_unit_power(wave: Floats) -> Floats:
    """A wave without a mean, at unit power throughout, so that no artefact outvotes the beats."""
    power = ndimage.uniform_filter1d(wave * wave, int(LEVEL_S * RATE_HZ))
    return np.asarray(wave / np.sqrt(np.maximum(power, 1e-9 * power.max() + 1e-200)))


def frame_correlations(later: Floats, earlier: Floats, lags: Ints) -> Floats:
    """Frames x consecutive lags: the mean of `later[n] * earlier[n - lag]` over each frame."""
    return Correlator(earlier, lags, FRAME)(later)


class Correlator:
    """`frame_correlations` of any number of later waves with one earlier wave, of their length.

    The first frame starts `padding` samples before the waves do.
    """

    def __init__(self, earlier: Floats, lags: Ints, frame: int, padding: int = 0) -> None:
        self._lags, self._frame, self._padding = len(lags), frame, padding
        self._length = -(-(padding + len(earlier)) // frame) * frame
        span = frame + len(lags) - 1
        self._size = fft.next_fast_len(span, real=True)
        reachable = _placed(earlier, padding + lags[-1], self._length + len(lags) - 1)
        self._spectra = fft.rfft(sliding_window_view(reachable, span)[::frame], self._size)

    def __call__(self, later: Floats) -> Floats:
        frames = _placed(later, self._padding, self._length).reshape(-1, self._frame)
        spectra = fft.rfft(frames, self._size).conj()
        products = fft.irfft(np.multiply(self._spectra, spectra, out=spectra), self._size)
        return np.asarray(products[:, self._lags - 1 :: -1] / self._frame, np.float64)


def _placed(wave: Floats, start: int, length: int) -> NDArray[np.float32]:
    """Zeros, with as much of the wave as fits from `start` on."""
    placed, part = np.zeros(length, np.float32), wave[max(-start, 0) : length - start]
    placed[max(start, 0) :][: len(part)] = part
    return placed


def best_path(gains: Floats, start: int | None = None) -> Ints:
    """The column in each row that earns most in all (Viterbi), coming from column `start`."""
    columns = np.arange(gains.shape[1])
    steps = np.abs(np.arange(1 - len(columns), len(columns)))
    by_step = np.minimum(DRIFT_COST * steps, JUMP_COST + JUMP_COST_PER_SAMPLE * steps)
    costs = sliding_window_view(by_step, len(columns))[::-1]  # from one column to each other
    ramps = np.outer([DRIFT_COST, JUMP_COST_PER_SAMPLE], columns)
    signed_ramps, totals = np.vstack([ramps, -ramps[:, ::-1]]), np.empty(gains.shape)
    both_ways = np.empty(signed_ramps.shape)
    reach = np.zeros(len(columns)) if start is None else -costs[start]
    for frame, gain in enumerate(gains):
        totals[frame] = total = reach + gain
        # Both costs are linear in the step, so a running maximum each way tries every step.
        both_ways[:2], both_ways[2:] = total, total[::-1]
        both_ways += signed_ramps
        best = np.fmax.accumulate(both_ways, axis=1) - signed_ramps
        drifted, jumped = np.maximum(best[:2], best[2:, ::-1])
        reach = np.maximum(drifted, jumped - JUMP_COST)
    path = np.full(len(gains), totals[-1].argmax())
    for frame in reversed(range(len(gains) - 1)):
        path[frame] = (totals[frame] - costs[path[frame + 1]]).argmax()
    return path


def beside_path(values: Floats, path: Ints, reach: int) -> Floats:
    """Each row's values from `reach` columns before the path to as many after it; 0 outside."""
    columns = path[:, None] + np.arange(-reach, reach + 1)
    found = values.take(columns + values.shape[1] * np.arange(len(path))[:, None], mode="clip")
    return np.where((columns >= 0) & (columns < values.shape[1]), found, 0)
