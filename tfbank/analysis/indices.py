"""The indices of each beat, from its landmarks. docs/methods.md defines and sources them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from decomposition.least_squares import sampled
from decomposition.model import Model
from decomposition.stable import NODES, fit_coarse
from tfbank.analysis.landmarks import LANDMARKS, find_landmarks
from tfbank.analysis.stack import nearby_mean, stack_beats, value_at
from tfbank.arrays import Floats, linear, percentiles
from tfbank.models.index_model import LEARNED_INDICES, LEARNED_MARKS, OUTPUTS
from tfbank.signals.filters import RATE_HZ

N_WAVES = 3
TROUGH_S = 0.04  # before the foot: where the beats of the subwaves' prior usually begin
TOLERANCE = 1e-5  # of the subwaves' fit, which settles a height to about 0.001
LEAST_HEIGHT = 0.02  # amplitudes; a lower subwave has no time worth giving


class Index(NamedTuple):
    """What an index is called and measured in, and what it cannot do without."""

    label: str
    unit: str
    decimals: int
    needs: str = ""  # a column of the same beat
    needs_mmhg: bool = False


INDICES = {
    "systolic": Index("Systolic pressure", "mmHg", 1, needs_mmhg=True),
    "diastolic": Index("Diastolic pressure", "mmHg", 1, needs_mmhg=True),
    "mean": Index("Mean pressure", "mmHg", 1, needs_mmhg=True),
    "pulse_pressure": Index("Pulse pressure", "mmHg", 1, needs_mmhg=True),
    "rate_bpm": Index("Pulse rate", "1/min", 1),
    "form_factor": Index("Form factor", "ratio", 3),
    "augmentation_index": Index("Augmentation index", "ratio", 2, "second_peak_s"),
    "rise_time_s": Index("Rise time", "s", 3),
    "ejection_time_s": Index("Ejection time", "s", 3, "notch_s"),
    "max_slope": Index("Largest slope", "mmHg/s", 0, needs_mmhg=True),
    "notch_height": Index("Notch height", "ratio", 2, "notch_s"),
    "area_ratio": Index("Diastolic to systolic area", "ratio", 2, "notch_s"),
    "viability_ratio": Index("Viability ratio", "ratio", 2, "notch_s", needs_mmhg=True),
    "decay_time_s": Index("Diastolic decay time", "s", 2, "notch_s", needs_mmhg=True),
    "reflection_index": Index("Reflection index", "ratio", 2),
    "reflection_delay_s": Index("Reflection delay", "s", 3, "reflection_index"),
    "arrival_time_s": Index("Pulse arrival time", "s", 3, "r_peak_s"),
}
CUFF_INDICES = ("systolic", "diastolic", "pulse_pressure")

IN_NOISE = "_in_noise"
LOWEST_RATE_FOR_SHOULDERS_HZ = 40.0
ONSET_S = 0.03  # the wave starts to rise about this long before its foot
FIVE_POINT_SLOPE = np.array([1, -8, 0, 8, -1]) / 12 * RATE_HZ
DECAY_FROM = 1 / 3  # of diastole; before that the dicrotic wave rides on the decay
SHORTEST_DECAY_S = 0.08
LONGEST_DECAY_TIME_S = 10.0
DECAY_POINTS = 16
# The wave and the regression err about as much, and not alike, so their mean beats either. Only of
# the form factor does the wave say less. benchmarks/analysis/learned.py measures this.
LEARNED_SHARES = dict.fromkeys(LEARNED_INDICES, 0.5) | {"form_factor": 0.75}
LEAST_SHARE = 0.25  # of the beats must have an index before their median is given


def measure_beats(
    wave: Floats,
    starts_s: Floats,
    stops_s: Floats,
    *,
    mmhg: bool,
    fs: float,
    expected: Floats | None = None,
    mean_is_known: bool = False,
) -> dict[str, Floats]:
    """Each beat's landmarks, as "foot_s" and so on, and all of its indices but the arrival time.

    A landmark's name followed by `IN_NOISE` is 1 where noise may have hidden it.

    Args:
        wave: Upright and low-passed, at `RATE_HZ`. Several with the same beats may be given as
            rows, which is much faster. Results then run through them as if laid end to end.
        starts_s, stops_s: Rough feet of at least one beat, in order of time.
        mmhg: Whether the wave is in mmHg. If not, the indices that need it are NaN.
        fs: The rate at which the wave was recorded.
        expected: For a single estimate, what its bank foretells of each beat: its `OUTPUTS`.
        mean_is_known: Whether a cuff's mean has shaped the estimate; see `learned_columns`.
    """
    waves, wave = np.atleast_2d(wave), wave.ravel()
    offsets_s = np.arange(0, len(wave), waves.shape[1])[:, None] / RATE_HZ
    stack = stack_beats(
        wave, np.ravel(offsets_s + starts_s), np.ravel(offsets_s + stops_s), len(waves)
    )
    marks = find_landmarks(stack, None if expected is None else expected[:, : len(LEARNED_MARKS)])
    if fs < LOWEST_RATE_FOR_SHOULDERS_HZ:
        marks.first_peak[:], marks.second_peak[:] = marks.top, np.nan
    times_s = {f"{name}_s": stack.aligned_s + getattr(marks, name) for name in LANDMARKS}
    foot_s, notch_s, intervals_s = times_s["foot_s"], times_s["notch_s"], stack.intervals_s
    end_s = foot_s + intervals_s

    systolic, diastolic = extremes(wave, foot_s, stack.aligned_s + marks.top, end_s)
    running_area = (np.cumsum(waves, axis=1).ravel() - wave / 2) / RATE_HZ
    at_foot, at_notch, at_end = (_linear(running_area, t) for t in (foot_s, notch_s, end_s))
    mean = (at_end - at_foot) / intervals_s
    systolic_area, diastolic_area = at_notch - at_foot, at_end - at_notch
    first, second, notch = (
        value_at(stack.shapes, t) for t in (marks.first_peak, marks.second_peak, marks.notch)
    )
    reflection_index, reflection_delay_s = reflection(wave, foot_s - TROUGH_S, intervals_s)
    slopes = ndimage.correlate1d(stack.shapes, FIVE_POINT_SLOPE)
    indices = {
        "systolic": systolic,
        "diastolic": diastolic,
        "mean": mean,
        "pulse_pressure": systolic - diastolic,
        "rate_bpm": 60 / intervals_s,
        "form_factor": _ratio(mean - diastolic, systolic - diastolic),
        "augmentation_index": _ratio(second, first),
        "rise_time_s": marks.top - marks.foot,
        "ejection_time_s": notch_s - foot_s,
        "max_slope": value_at(slopes, marks.steepest_rise) * stack.amplitudes,
        "notch_height": notch,
        "area_ratio": _ratio(
            diastolic_area - diastolic * (end_s - notch_s),
            systolic_area - diastolic * (notch_s - foot_s),
        ),
        "viability_ratio": _ratio(diastolic_area, systolic_area),
        "decay_time_s": _decay_time(wave, notch_s, times_s["diastolic_peak_s"], end_s - ONSET_S),
        "reflection_index": reflection_index,
        "reflection_delay_s": reflection_delay_s,
    }
    if expected is not None:
        for name in set(LEARNED_INDICES) & set(learned_columns(mean_is_known)):
            indices[name] = _blended(
                indices[name], expected[:, OUTPUTS.index(name)], LEARNED_SHARES[name]
            )
        indices["mean"] = mean + np.nan_to_num(
            diastolic + indices["form_factor"] * (systolic - diastolic) - mean
        )
    for name, values in indices.items():
        if INDICES[name].needs_mmhg and not mmhg:
            values[:] = np.nan
    in_noise = {
        f"{name}_s{IN_NOISE}": where.astype(float) for name, where in marks.in_noise.items()
    }
    return times_s | indices | in_noise


def learned_columns(mean_is_known: bool) -> tuple[str, ...]:
    """What is not simply read from an estimate whose bank has an index model.

    The mean follows the form factor. A cuff's mean tells more of both than the PPG does.
    """
    columns = (*LEARNED_MARKS, "ejection_time_s", "mean", *LEARNED_INDICES)
    return tuple(n for n in columns if not (mean_is_known and n in ("mean", "form_factor")))


def _blended(read: Floats, expected: Floats, share: float) -> Floats:
    """Move the level of the beats nearby towards the expected one, and keep their differences."""
    known = np.isfinite(read)
    level = nearby_mean(np.where(known, read, 0)) / np.maximum(nearby_mean(1.0 * known), 1e-9)
    return np.asarray(read + share * (expected - level))


def extremes(
    wave: Floats, starts_s: Floats, tops_s: Floats, stops_s: Floats
) -> tuple[Floats, Floats]:
    """The highest sample of each beat, and the lowest from its top to its end."""

    def over(extreme: np.ufunc, first_s: Floats) -> Floats:
        edges = np.column_stack([first_s, stops_s]).ravel() * RATE_HZ
        samples = np.clip(np.ceil(edges).astype(np.int64), 0, len(wave) - 1)
        return np.asarray(extreme.reduceat(wave, samples)[::2])

    return over(np.maximum, starts_s), over(np.minimum, tops_s)


def typical(values: Floats) -> float:
    """The median of the beats that have a value; NaN if too few do."""
    known = values[np.isfinite(values)]
    if len(known) < max(LEAST_SHARE * len(values), 1):
        return np.nan
    return float(percentiles(known, 50)[0])


def _decay_time(wave: Floats, notch_s: Floats, crest_s: Floats, end_s: Floats) -> Floats:
    """The time constant of an exponential fall towards zero, fitted to late diastole."""
    start_s = np.fmax(notch_s + DECAY_FROM * (end_s - notch_s), crest_s)
    span_s = end_s - start_s
    shares = np.linspace(-0.5, 0.5, DECAY_POINTS)
    pressures = _linear(wave, (start_s + span_s / 2)[:, None] + span_s[:, None] * shares)
    log_fall = -np.log(np.where(pressures > 0, pressures, np.nan)) @ shares / (shares @ shares)
    decay_s = _ratio(span_s, log_fall)
    return np.where(
        (span_s >= SHORTEST_DECAY_S) & (decay_s < LONGEST_DECAY_TIME_S), decay_s, np.nan
    )


def _linear(wave: Floats, times_s: Floats) -> Floats:
    return linear(wave, times_s * RATE_HZ)


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.asarray(above / np.where(below > 0, below, np.nan))


def reflection(wave: Floats, starts_s: Floats, intervals_s: Floats) -> tuple[Floats, Floats]:
    """By the stable fit: the second subwave's height over the first's, and its delay in seconds.

    The wave is smooth, so it is read straight at the fit's nodes, which spares the resampling that
    would take most of the time.
    """
    beats = sampled(lambda at: _linear(wave, starts_s[:, None] + intervals_s[:, None] * at), NODES)
    model = Model("gaussian", "+" * N_WAVES)
    waves = model.waves(fit_coarse(model, beats, intervals_s, TOLERANCE).points)[0]
    (first, first_time, _), (second, second_time, _) = waves[:, :2].transpose(1, 2, 0)
    missing = np.where(np.minimum(first, second) > LEAST_HEIGHT, 0, np.nan)
    return second / (first + missing), (second_time - first_time + missing) * intervals_s
