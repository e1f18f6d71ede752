"""The gates of a scheduled model: overlapping windows of position in the beat, and beat traits.

Each beat has one knot for each position. A quantity is set at the knots and joined by straight
lines, so a position's window rises to 1 at its own knot and is 0 at its neighbours'.
"""

import numpy as np

from tfbank.arrays import Floats
from tfbank.signals.conditioning import RATE_HZ
from tfbank.signals.pulse import Pulse

SYSTOLIC_KNOTS_S = np.array([0.0, 0.06, 0.13, 0.22, 0.32, 0.42])  # in a beat of `REFERENCE_S`
REFERENCE_S = 0.8
BEFORE_NEXT_FOOT_S = 0.07
POSITIONS = (
    *(f"{1000 * time:.0f} ms" for time in SYSTOLIC_KNOTS_S),
    "mid-diastole",
    "end-diastole",
)
TRAITS = ("amplitude", "previous interval", "deviation")
GATES = len(POSITIONS) + len(TRAITS)


def knots(pulse: Pulse) -> tuple[Floats, Floats]:
    """The sample of every knot, and the value of every gate there (beats x positions x gates).

    One more beat is added at each end, for the stubs outside the first and last foot.
    """
    beats = pulse.beats
    usual = with_stubs(beats.usual_intervals)
    last_stop = max(beats.feet[-1] + usual[-1], len(pulse) + BEFORE_NEXT_FOOT_S * RATE_HZ)
    feet = np.concatenate([[min(beats.feet[0] - usual[0], 0)], beats.feet, [last_stop]])
    length_s = np.diff(feet) / RATE_HZ
    # Systole shortens with about the square root of the interval; diastole takes up the rest.
    stretch = np.sqrt(np.minimum(usual / RATE_HZ, 2 * REFERENCE_S) / REFERENCE_S)
    systole_s = np.minimum(SYSTOLIC_KNOTS_S[-1] * stretch, 0.7 * length_s)
    end_s = length_s - np.minimum(BEFORE_NEXT_FOOT_S, 0.12 * length_s)
    systolic_s = np.outer(systole_s, SYSTOLIC_KNOTS_S / SYSTOLIC_KNOTS_S[-1])
    offsets_s = np.column_stack([systolic_s, 0.4 * systole_s + 0.6 * end_s, end_s])

    gates = np.empty((len(length_s), len(POSITIONS), GATES))
    gates[:, :, : len(POSITIONS)] = np.eye(len(POSITIONS))
    gates[:, :, len(POSITIONS) :] = _traits(pulse)[:, None]
    return (feet[:-1, None] + offsets_s * RATE_HZ).ravel(), gates


def with_stubs(per_beat: Floats) -> Floats:
    """Repeat the first and last rows, to match `knots`."""
    return np.concatenate([per_beat[:1], per_beat, per_beat[-1:]])


def _traits(pulse: Pulse) -> Floats:
    """How each beat differs from its neighbours, scaled to about the size of a window."""
    beats = pulse.beats
    interval = np.clip(np.log(beats.intervals / beats.usual_intervals), -0.7, 0.7)
    return np.column_stack(
        [
            3 * np.pad(np.clip(pulse.log_swell, -1, 1), 1),
            3 * np.pad(interval, (2, 0)),
            10 * with_stubs(np.minimum(beats.deviations, 0.2)),
        ]
    )
