"""Refit the priors of the stable fit on icu/train and icu/extra, into decomposition/priors.json.

Each prior starts as a robust regression of fits without one, and is then tuned by Adam. The loss
asks for close fits, no jumps, and matched and correlated subwaves in estimated and measured beats,
while a known change of any parameter still shows and a misplaced foot hardly moves the heights. Its
gradient passes through each fit by the implicit function theorem. The estimates are the shipped
bank's, so its own agreement must be judged on other subjects.

With --fold, half of the subjects are fitted and the others scored, and nothing is written.
"""

import json
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import RATE_HZ, argument_parser, like_the_last, record_beats, show
from scipy.special import expit

import decomposition
from decomposition.beats import Batch
from decomposition.least_squares import CoarseBeats, coarsen, fit_anchored, fit_best
from decomposition.model import POINTS, Model
from decomposition.result import JUMP
from decomposition.stable import KNEE, NODES, WAVE_COUNTS, Prior, covariates, prior_name

# Beats taken from a record, and its weight. Neighbours in extra are often the same person.
FOLDERS = {"train": (8, 3.0), "extra": (3, 1.0)}
STEPS, PROBES = 80, 100
FIRST_STRENGTH = 0.0035  # the RMS residual that straying by one SD costs at the start
# How far the MAE may rise above that of least squares, in percent of the amplitude.
ALLOWANCE, ALLOWANCE_WITHOUT_FS = {3: 0.105, 4: 0.25, 5: 0.3}, 0.04
# The least share of a known change that is to show, for each height, time and width.
LEAST_RESPONSE = {
    3: [0.68, 0.75, 0.6, 0.9, 0.91, 0.55, 0.85, 0.7, 0.45],
    4: [0.65, 0.7, 0.45] * 4,
    5: [0.55, 0.6, 0.4] * 5,
}
# The weights of the loss, chosen on train and extra. First those of the percentages.
WEIGHTS = {"mae": 15, "ppg_mae": 4, "jumps": 6, "ppg_jumps": 2}
OVERRUN, SHORTFALL = 2500, 300  # of the squares by which an allowance or a response is missed
CORRELATION, FOOT = 100, 30
# The main prior, of three Gaussians with fs, has matched pairs to spare. It weighs them half as
# much as the others do, and stresses the r of height 1, time 1, width 1 and height 2 thus.
UNMATCHED, EMPHASIS = 5, [1, 3, 1, 7]
BIAS, ROUNDED_BIAS = 100, 220  # of the reflection index, squared
RIDGE = 0.35  # towards the start


class Side(NamedTuple):
    """Beats of one kind from many records."""

    beats: np.ndarray
    coarse: CoarseBeats
    duration_s: np.ndarray
    record: np.ndarray
    alike: np.ndarray  # whether the beat is like the one before

    @classmethod
    def of(cls, records):
        batch = Batch.checked([beat for beats in records for beat in beats], RATE_HZ, "minimum")
        beats = batch.normalise(np.arange(len(batch))).beats
        record = np.repeat(np.arange(len(records)), list(map(len, records)))
        alike = np.concatenate(list(map(like_the_last, records)))
        return cls(beats, *coarsen(beats, NODES), batch.durations(), record, alike)

    def record_means(self, values):
        starts = np.flatnonzero(np.diff(self.record, prepend=-1))
        return np.add.reduceat(values, starts) / np.bincount(self.record)[:, None]

    def to_beats(self, gradient):
        """Turn a gradient by `record_means` into one by the values of each beat."""
        return (gradient / np.bincount(self.record)[:, None])[self.record]


class Cohort:
    """Estimated, measured and PPG beats, with a weight for each record."""

    def __init__(self, records):
        weights, beats = zip(*records, strict=True)
        self.estimated, self.measured, self.ppg = (
            Side.of([getattr(record, kind) for record in beats])
            for kind in ("estimated", "measured", "ppg")
        )
        ours, theirs = self.estimated, self.measured
        crest_s = theirs.beats.argmax(axis=1) * theirs.duration_s
        apart = np.abs(ours.beats - theirs.beats).mean(axis=1)
        crest_s, apart = theirs.record_means(np.column_stack([crest_s, apart])).T
        # Rounded beats are where fits go wrong. Sides that are far apart are mostly artefacts.
        self.rounded = crest_s > np.percentile(crest_s, 75)
        self.weights = weights * np.where(self.rounded, 1.6, 1) * np.where(apart < 0.16, 1, 0.2)
        self.weights /= self.weights.sum()


class Fitted:
    """Stable fits, and the gradient of the loss by the logarithms of their points."""

    def __init__(self, model, prior, coarse, duration_s):
        self.prior, self.known = prior, covariates(coarse, duration_s)
        self.points = prior.fit(model, coarse, self.known).points
        self.gradient = np.zeros_like(self.points)
        height, peak, width = (self.points[:, k::3, None] for k in range(3))
        z, reach = (coarse.grid[0] - peak) / width, peak / width
        waves = height * np.exp(-2 * z * z)
        slopes = np.stack([np.ones_like(z), 4 * z * reach, 4 * z * z], axis=2)  # of log(wave)
        jacobian = (waves[:, :, None] * slopes).reshape(len(z), -1, NODES)
        weights, residual = coarse.weights / POINTS, waves.sum(axis=1) - coarse.values
        self.mae = 100 * np.mean(np.abs(residual) @ weights)
        self.mae_gradient = (
            100 * np.vecdot(jacobian, (weights * residual / np.hypot(residual, 3e-3))[:, None])
        ) / len(z)

        root = np.hypot(1, residual / KNEE)
        self.hessian = (jacobian * (weights / root**2.5)[:, None]) @ jacobian.mT
        pull = waves * (weights * residual / root)[:, None]
        bends = (slopes * pull[:, :, None]) @ slopes.mT
        bends[..., 1, 1] += np.vecdot(pull, 4 * reach * (z - reach))
        bends[..., [1, 2], [2, 1]] -= np.vecdot(pull, 8 * z * reach)[..., None]
        bends[..., 2, 2] -= np.vecdot(pull, 8 * z * z)
        for k in range(model.n_waves):
            # The root's power and this factor lean towards Gauss-Newton, which cannot be singular.
            self.hessian[:, 3 * k : 3 * k + 3, 3 * k : 3 * k + 3] += 0.85 * bends[:, k]

    def prior_gradient(self):
        """The gradient by the rows of the centre and, in the last row, by the log stiffness."""
        centre, stiffness = self.prior
        adjoint = np.linalg.solve(self.hessian + np.diag(stiffness), self.gradient[..., None])[
            ..., 0
        ]
        size = np.sqrt(adjoint**2 @ stiffness) + 1e-30  # a fit about to flip must not decide
        adjoint *= np.minimum(1, np.percentile(size, 99.5) / size)[:, None] * stiffness
        offsets = np.log(self.points) - self.known @ centre
        return np.vstack([self.known.T @ adjoint, -np.sum(adjoint * offsets, axis=0)])


def in_seconds(fitted, side):
    values = fitted.points.copy()
    values[:, np.arange(values.shape[1]) % 3 > 0] *= side.duration_s[:, None]
    return values


def jumps(fitted, side, weight):
    """The percentage of like beats between which a height jumps. Adds a smooth one's gradient."""
    later, heights = np.flatnonzero(side.alike), fitted.points[:, ::3]
    change = heights[later] - heights[later - 1]
    soft = expit((np.abs(change) - 0.14) / 0.02)
    slope = 100 * weight * soft * (1 - soft) / 0.02 * np.sign(change) / len(later)
    fitted.gradient[later, ::3] += slope * heights[later]
    fitted.gradient[later - 1, ::3] -= slope * heights[later - 1]
    return 100 * np.mean(np.abs(change).max(axis=1) > JUMP)


def unmatched(ours, theirs, cohort, weight):
    """Likewise for pairs in which a subwave peaks nearer to a neighbour than to its namesake."""
    sides = [
        (ours, in_seconds(ours, cohort.estimated)),
        (theirs, in_seconds(theirs, cohort.measured)),
    ]
    peaks, wrong = np.arange(1, ours.points.shape[1], 3), np.zeros(len(ours.points), bool)
    for (first, a), (second, b) in (sides, sides[::-1]):
        for own, other in ((peaks[:-1], peaks[1:]), (peaks[1:], peaks[:-1])):
            near, far = a[:, own] - b[:, own], a[:, own] - b[:, other]
            soft = expit((np.abs(near) - np.abs(far)) / 0.006)
            slope = 100 * weight * soft * (1 - soft) / 0.006 / len(a)
            first.gradient[:, own] += slope * (np.sign(near) - np.sign(far)) * a[:, own]
            second.gradient[:, own] -= slope * np.sign(near) * b[:, own]
            second.gradient[:, other] += slope * np.sign(far) * b[:, other]
            wrong |= (soft > 0.5).any(axis=1)
    return 100 * wrong.mean()


def agreement(ours, theirs, cohort, emphasis):
    """Between records: a robust r of each parameter, and the bias of the reflection index."""
    fits, sides, weights = (ours, theirs), (cohort.estimated, cohort.measured), cohort.weights
    values = [in_seconds(*each) for each in zip(fits, sides, strict=True)]
    means = np.array([side.record_means(v) for side, v in zip(sides, values, strict=True)])
    # Outliers are drawn in, or the prior would earn its r from a few very slow or odd pulses.
    offsets = np.log(means / np.median(means, axis=1, keepdims=True))
    squashed = np.tanh(offsets / (reach := 3 * np.median(np.abs(offsets), axis=1, keepdims=True)))
    centred = squashed - (weights @ squashed)[:, None]
    sd = np.sqrt(weights @ centred**2)[:, None]
    scores = centred / sd
    r = weights @ (scores[0] * scores[1])
    urgency = CORRELATION * 3 * np.exp(3 * (0.75 - r)) / len(r)  # the worst matter most
    urgency[: len(emphasis)] *= emphasis
    by_log_means = -urgency * weights[:, None] * (scores[::-1] - r * scores) / sd
    by_log_means *= (1 - squashed**2) / reach

    index = means[..., 3] / means[..., 0]
    rounded = weights * cohort.rounded / (weights @ cohort.rounded)
    bias, rounded_bias = (each @ (index[0] - index[1]) for each in (weights, rounded))
    slope = (
        2 * (BIAS * bias * weights + ROUNDED_BIAS * rounded_bias * rounded) * index * [[1], [-1]]
    )
    by_log_means[..., 3] += slope
    by_log_means[..., 0] -= slope
    for fitted, side, value, gradient in zip(
        fits, sides, values, by_log_means / means, strict=True
    ):
        fitted.gradient += side.to_beats(gradient) * value
    return {"median r": np.median(r), "least r": r.min(), "bias": bias}


def response(model, fit, points, duration_s):
    """Change each parameter of `points` in turn, and fit the simulated beats: what share shows?"""
    count, size = points.shape
    changes = 0.15 * points
    changes[:, 1::3] = 0.016 / duration_s[:, None]
    changes[:, 1] /= 2  # the first subwave is narrow
    changed = points + np.eye(size + 1, size, -1)[:, None] * changes
    beats = model.curves(changed.reshape(-1, size))
    beats -= beats.min(axis=1, keepdims=True)
    amplitude = beats.max(axis=1, keepdims=True)
    fitted = fit(*coarsen(beats / amplitude, NODES), np.tile(duration_s, size + 1))
    found = (fitted.points * np.where(np.arange(size) % 3, 1, amplitude)).reshape(changed.shape)
    shares = np.median((found[1:] - found[0]).diagonal(axis1=0, axis2=2) / changes, axis=0)
    least = np.array(LEAST_RESPONSE[model.n_waves])
    firmness = SHORTFALL * np.where(least >= 0.9, 5, 1)
    slope = -2 * firmness * np.maximum(least - shares, 0) / changes / count
    gradient = np.concatenate([-slope[None], np.eye(size)[:, None] * slope])
    fitted.gradient += (gradient * found).reshape(-1, size)
    return fitted, shares


def foot_effect(fit, beats, duration_s):
    """Start each beat 16 ms sooner and later: how far does the log reflection index move?"""
    times = np.linspace(0, 1, POINTS)
    moved = [
        np.interp(times + way * 0.016 / duration, times, beat)
        for way in (-1, 1)
        for beat, duration in zip(beats, duration_s, strict=True)
    ]
    fitted = fit(*coarsen(np.array(moved), NODES), np.tile(duration_s, 2))
    sooner, later = np.log(fitted.points[:, 3] / fitted.points[:, 0]).reshape(2, -1)
    slope = FOOT * np.tanh((sooner - later) / 0.1) / len(beats)
    fitted.gradient[:, [3, 0]] += np.outer(np.concatenate([slope, -slope]), [1, -1])
    return fitted, np.mean(np.abs(sooner - later)) / 2


def evaluate(model, prior, timed, cohort, most_mae, rng):
    """The figures of a prior, and the gradient of the loss."""

    def fit(coarse, duration_s):
        return Fitted(model, prior, coarse, duration_s if timed else None)

    sides = cohort.estimated, cohort.measured, cohort.ppg
    ours, theirs, ppg = (fit(side.coarse, side.duration_s) for side in sides)
    overrun = 2 * OVERRUN * max(theirs.mae - most_mae, 0)
    theirs.gradient += (WEIGHTS["mae"] + overrun) * theirs.mae_gradient
    ppg.gradient += WEIGHTS["ppg_mae"] * ppg.mae_gradient
    chosen = rng.choice(len(theirs.points), PROBES)
    probes, shares = response(model, fit, theirs.points[chosen], cohort.measured.duration_s[chosen])
    shifted, moved = foot_effect(
        fit, cohort.measured.beats[chosen], cohort.measured.duration_s[chosen]
    )
    main = timed and model.n_waves == 3
    figures = {
        "MAE (%)": theirs.mae,
        "jumps (%)": jumps(theirs, cohort.measured, WEIGHTS["jumps"]),
        "PPG MAE (%)": ppg.mae,
        "PPG jumps (%)": jumps(ppg, cohort.ppg, WEIGHTS["ppg_jumps"]),
        "unmatched (%)": unmatched(ours, theirs, cohort, UNMATCHED if main else 2 * UNMATCHED),
        **agreement(ours, theirs, cohort, EMPHASIS if main else [1]),
        "height 2 response": shares[3],
        "time 2 response": shares[4],
        "index moved by 16 ms": moved,
        "median response": np.median(shares),
    }
    return figures, sum(fitted.prior_gradient() for fitted in (ours, theirs, ppg, probes, shifted))


def first_prior(model, timed, cohort):
    """Least absolute deviations of the log points on the covariates, with the robust SD of each."""
    # Least squares with four or five Gaussians swaps them too often to learn from.
    solver = fit_best if model.n_waves == 3 else fit_anchored
    known, logs = [], []
    for side, step in ((cohort.measured, 2), (cohort.ppg, 6)):
        known.append(covariates(side.coarse, side.duration_s if timed else None)[::step])
        waves = model.waves(solver(model, side.beats[::step]).points)[0]
        logs.append(np.log(np.maximum(waves, 0.01)).reshape(len(waves), -1))
    known, logs = np.vstack(known), np.vstack(logs)
    # Three Gaussians begin from the duration alone, since a centre that follows the shape holds
    # them less firmly.
    used = known * [1, 0, 0, 0, 0, 1] if timed and model.n_waves == 3 else known
    weights = np.ones_like(logs)
    for _ in range(15):
        columns = zip(np.sqrt(weights.T), logs.T, strict=True)
        centre = np.column_stack([np.linalg.lstsq(used * w[:, None], y * w)[0] for w, y in columns])
        weights = 1 / np.maximum(np.abs(logs - used @ centre), 0.03)
    sd = 1.4826 * np.median(np.abs(logs - used @ centre), axis=0)
    return Prior(centre, (FIRST_STRENGTH / np.maximum(sd, 0.05)) ** 2)


def tuned_prior(model, timed, cohort):
    measured = cohort.measured.beats
    closest = 100 * np.abs(model.curves(fit_best(model, measured).points) - measured).mean()
    most_mae = closest + ALLOWANCE[model.n_waves] + (0 if timed else ALLOWANCE_WITHOUT_FS)
    first, rng = first_prior(model, timed, cohort), np.random.default_rng(0)
    moved, momentum, power = np.zeros((3, len(first.centre) + 1, 3 * model.n_waves))
    ridge, rate = np.full((2, len(moved), 1), [[[5 * RIDGE]], [[0.025]]])
    ridge[-1], rate[-1] = RIDGE / 4, 0.1
    prior = first
    for step in range(STEPS):
        gradient = evaluate(model, prior, timed, cohort, most_mae, rng)[1] + 2 * ridge * moved
        momentum, power = 0.8 * momentum + 0.2 * gradient, 0.95 * power + 0.05 * gradient**2
        direction = momentum / (1 - 0.8 ** (step + 1)) / np.sqrt(power / (1 - 0.95 ** (step + 1)))
        moved -= rate * min(1, 2 * (1 - step / STEPS)) * direction
        prior = Prior(first.centre + moved[:-1], first.stiffness * np.exp(moved[-1]))
    return prior


def write(path, priors):
    """Four digits, with a line for each row of numbers. Other priors in the file are kept."""

    def row(values):
        return json.dumps([float(f"{value:.4g}") for value in values])

    stored = json.loads(path.read_text()) | {name: p._asdict() for name, p in priors.items()}
    entries = [
        f'  "{name}": {{\n    "stiffness": {row(prior["stiffness"])},\n    "centre": [\n      '
        + ",\n      ".join(map(row, prior["centre"]))
        + "\n    ]\n  }"
        for name, prior in stored.items()
    ]
    path.write_text("{\n" + ",\n".join(entries) + "\n}\n")


def load_records(data):
    return [
        (weight, record)
        for folder, (most, weight) in FOLDERS.items()
        for record in record_beats(data / "icu" / folder, most)
    ]


def main():
    parser = argument_parser(__doc__)
    parser.add_argument(
        "--fold", type=int, choices=(0, 1), help="the half of the subjects to score"
    )
    parser.add_argument(
        "--waves",
        type=int,
        nargs="+",
        choices=WAVE_COUNTS,
        default=WAVE_COUNTS,
        help="which to refit",
    )
    arguments = parser.parse_args()
    records = load_records(arguments.data)
    if arguments.fold is None:
        fitting = scoring = Cohort(records)
    else:
        halves = [[], []]
        for weight, record in records:
            halves[zlib.crc32(record.subject.encode()) % 2].append((weight, record))
        fitting, scoring = Cohort(halves[1 - arguments.fold]), Cohort(halves[arguments.fold])
    priors, rows = {}, []
    for n_waves in arguments.waves:
        for timed in (True, False):
            model, name = Model("gaussian", "+" * n_waves), prior_name(n_waves, timed=timed)
            priors[name] = tuned_prior(model, timed, fitting)
            figures, _ = evaluate(model, priors[name], timed, scoring, 0, np.random.default_rng(0))
            rows.append({"Prior": name} | {key: f"{value:.3f}" for key, value in figures.items()})
    show("On the beats that were fitted" if fitting is scoring else "On other subjects", rows)
    if arguments.fold is None:
        write(Path(decomposition.__file__).with_name("priors.json"), priors)


if __name__ == "__main__":
    main()
