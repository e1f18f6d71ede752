"""What scheduled models share: numerators that are set at knots in each beat, after fixed poles.

Each beat has one knot for each position. The terms at the knots are joined by straight lines.
Rows that go with the knots include the partial beats before the first foot and after the last.
"""

import numpy as np
from scipy import signal

from tfbank.arrays import Floats, check_shape
from tfbank.errors import TfbankError
from tfbank.identification.transfer_function import TransferFunction, check_stable
from tfbank.signals.conditioning import RATE_HZ
from tfbank.signals.pulse import RUN_IN, Pulse

SYSTOLIC_KNOTS_S = np.array([0.0, 0.06, 0.13, 0.22, 0.32, 0.42])  # in a beat of `REFERENCE_S`
REFERENCE_S = 0.8
MOST_SYSTOLIC_SHARE = 0.7
BEFORE_NEXT_FOOT_S, MOST_SHARE_BEFORE_NEXT_FOOT = 0.07, 0.12
MID_DIASTOLE = 0.6  # of the way from the last systolic knot to the last knot
POSITIONS = (
    *(f"{1000 * time:.0f} ms" for time in SYSTOLIC_KNOTS_S),
    "mid-diastole",
    "end-diastole",
)


def knot_positions(pulse: Pulse) -> Floats:
    """Where each sample lies among the knots: 9.25 is a quarter of the way from knot 9 to 10."""
    beats = pulse.beats
    usual = with_partial_beats(beats.usual_intervals)
    last_stop = max(beats.feet[-1] + usual[-1], len(pulse) + BEFORE_NEXT_FOOT_S * RATE_HZ)
    feet = np.concatenate([[min(beats.feet[0] - usual[0], 0)], beats.feet, [last_stop]])
    length_s = np.diff(feet) / RATE_HZ
    # Systole shortens with about the square root of the interval; diastole takes up the rest.
    stretch = np.sqrt(np.minimum(usual / RATE_HZ, 2 * REFERENCE_S) / REFERENCE_S)
    systole_s = np.minimum(SYSTOLIC_KNOTS_S[-1] * stretch, MOST_SYSTOLIC_SHARE * length_s)
    end_s = length_s - np.minimum(BEFORE_NEXT_FOOT_S, MOST_SHARE_BEFORE_NEXT_FOOT * length_s)
    systolic_s = np.outer(systole_s, SYSTOLIC_KNOTS_S / SYSTOLIC_KNOTS_S[-1])
    offsets_s = np.column_stack([systolic_s, systole_s + MID_DIASTOLE * (end_s - systole_s), end_s])
    knots = (feet[:-1, None] + offsets_s * RATE_HZ).ravel()
    return np.asarray(np.interp(np.arange(len(pulse)), knots, np.arange(len(knots))))


def with_partial_beats(per_beat: Floats) -> Floats:
    """Repeat the first and last rows."""
    return np.concatenate([per_beat[:1], per_beat, per_beat[-1:]])


def taps(model_input: Floats, denominator: Floats, lead: int) -> Floats:
    """An input after the poles, at each lag of the numerator; a row for each sample past the
    run-in."""
    order = len(denominator) - 1
    filtered = signal.lfilter([1.0], denominator, model_input)
    first = RUN_IN + lead - order + 1
    return np.asarray(np.lib.stride_tricks.sliding_window_view(filtered[first:], order)[:, ::-1])


def response(
    pulse: Pulse, terms: Floats, inputs: list[Floats], denominator: Floats, lead: int
) -> Floats:
    """Run the filters. `terms` is beats x positions x (numerator, offset, further numerators)."""
    first, *others = (list(taps(u, denominator, lead)[: len(pulse)].T) for u in inputs)
    signals = [*first, 1.0, *(tap for other in others for tap in other)]
    at_knots = np.ascontiguousarray(terms.reshape(-1, len(signals)).T)
    slopes = np.diff(at_knots, append=at_knots[:, -1:])
    positions = knot_positions(pulse)
    knot = positions.astype(np.int64)
    level, slope, product = np.zeros((3, len(pulse)))
    for total, rows in ((level, at_knots), (slope, slopes)):
        for row, values in zip(rows, signals, strict=True):  # in place, which is twice as fast
            total += np.multiply(row.take(knot, out=product, mode="clip"), values, out=product)
    return np.asarray(level + (positions - knot) * slope)


def functions_at_knots(terms: Floats, denominator: Floats) -> dict[str, TransferFunction]:
    """The filter at each position, from the terms at each cluster's centre."""
    return {
        f"cluster {number}, {position}": TransferFunction(
            numerator=row[: len(denominator) - 1], denominator=denominator, fs=RATE_HZ
        )
        for number, rows in enumerate(terms, 1)
        for position, row in zip(POSITIONS, rows, strict=False)
    }


def check_denominator(denominator: Floats) -> None:
    check_shape("denominator", denominator, (None,))
    if len(denominator) < 2 or denominator[0] != 1:
        raise TfbankError("The denominator must start with 1 and have at least one pole.")
    check_stable(denominator)
