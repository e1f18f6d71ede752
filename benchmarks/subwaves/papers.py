"""Repeat the comparisons of the four decomposition papers, with their statistical tests.

As in the papers, beats are averaged within each subject, and tests are over subjects.
"""

import time
from itertools import combinations

import numpy as np
import pandas as pd
from common import argument_parser, load_beats, percent, show
from scipy import stats
from statsmodels.stats.multitest import multipletests

from decomposition import BASES, decompose, decompose_adaptive

POLARITIES = ("+++", "+", "++", "+-", "++-", "+-+", "+--", "++++", "+++++")
OPTIMISERS = ("nelder-mead", "mpso", "dms-pso", "two-stage-pso")
BUDGETS = (2000, 5000, 10_000, 15_000, 20_000, 25_000, 30_000)
TARGETS = (10, 8, 6, 4, 3, 2, 1.5)
LONGEST_SEARCH = 100_000


def by_subject(values, subjects):
    return pd.Series(values).groupby(subjects).mean().to_numpy()


def mean_sd(values, digits=2):
    return f"{np.mean(values):.{digits}f} ± {np.std(values, ddof=1):.{digits}f}"


def paired_tests(samples, pairs):
    """Holm-corrected P values of paired t tests."""
    raw = [stats.ttest_rel(samples[first], samples[second]).pvalue for first, second in pairs]
    corrected = multipletests(raw, method="holm")[1]
    return {pair: f"{p:.1g}" for pair, p in zip(pairs, corrected, strict=True)}


def errors_by_subject(fits, subjects):
    return [
        {name: by_subject(getattr(fit, error), subjects) for name, fit in fits.items()}
        for error in ("mae", "max_residual")
    ]


def polarities(data, _):
    fits = {signs: decompose(data["pressure"], len(signs), polarity=signs) for signs in POLARITIES}
    mae, largest = errors_by_subject(fits, data["subject"])
    tests = paired_tests(mae, [(signs, "+++") for signs in POLARITIES[1:]])
    rows = [
        {
            "Polarity": f"`{signs}`",
            "MAE (%)": mean_sd(mae[signs]),
            "Largest residual (%)": mean_sd(largest[signs]),
            "SD of MAE in a subject": (
                f"{pd.Series(fit.mae).groupby(data['subject']).std().mean():.2f}"
            ),
            "On a bound": percent(fit.at_bound.any(axis=1)),
            "P, MAE against `+++`": tests.get((signs, "+++")),
        }
        for signs, fit in fits.items()
    ]
    show("Liu 2013: polarities", rows)


def bases(data, _):
    fits = {basis: decompose(data["pressure"], 3, basis) for basis in BASES}
    fits["double-exponential, `+-+`"] = decompose(
        data["pressure"], 3, "double-exponential", polarity="+-+"
    )
    mae, largest = errors_by_subject(fits, data["subject"])
    rows = [
        {
            "Basis": name,
            "MAE (%)": mean_sd(mae[name]),
            "Largest residual (%)": mean_sd(largest[name]),
            "On a bound": percent(fit.at_bound.any(axis=1)),
        }
        for name, fit in fits.items()
    ]
    show("Jiang 2018: bases", rows)
    pairs = list(combinations(BASES, 2))
    by_mae, by_largest = paired_tests(mae, pairs), paired_tests(largest, pairs)
    rows = [
        {"Pair": ", ".join(pair), "P, MAE": by_mae[pair], "P, largest residual": by_largest[pair]}
        for pair in pairs
    ]
    show("Jiang 2018: paired t tests", rows)


def weights(data, _):
    fits = {
        "Unweighted": decompose_adaptive(data["ppg"], max_weight=1),
        "Weighted": decompose_adaptive(data["ppg"]),
    }
    rows = []
    for label, name, scale in [
        ("NRMSE (%)", "nrmse", 1),
        ("Errx (thousandths of the beat)", "errx", 1000),
        ("Erry (thousandths of the amplitude)", "erry", 1000),
    ]:
        values = {kind: scale * getattr(fit, name) for kind, fit in fits.items()}
        means = [by_subject(beats, data["subject"]) for beats in values.values()]
        cells = {kind: f"{v.mean():.2f} ({np.median(v):.2f})" for kind, v in values.items()}
        p_value = f"{stats.wilcoxon(*means).pvalue:.1g}"
        rows.append({"Measure": f"{label}, mean (median)", **cells, "P, Wilcoxon": p_value})
    for label, holds in [
        ("NRMSE under 2%", lambda fit: fit.nrmse < 2),
        ("All three criteria met", lambda fit: fit.criteria_met),
        ("Four Gaussians sufficed", lambda fit: fit.n_waves == 4),
    ]:
        rows.append({"Measure": label} | {kind: percent(holds(fit)) for kind, fit in fits.items()})
    show("Wang 2013: weights, on PPG beats", rows)
    print("\nQuartiles of the weight:", np.percentile(fits["Weighted"].weight, [25, 50, 75]))
    print("Beats of types 1 to 5:", np.bincount(fits["Weighted"].pulse_type, minlength=6)[1:])


def two_stage(data, options):
    best = decompose(data["pressure"]).mae
    rows = []
    for seed in range(options.seeds):
        mae = decompose(data["pressure"], method="two-stage-pso", seed=seed).mae
        rows.append(
            {
                "Seed": seed,
                "MAE (%)": f"{mae.mean():.3f}",
                "Above the best fit (points)": f"{mae.mean() - best.mean():.3f}",
                "Beats over 0.5 points above": percent(mae > best + 0.5),
            }
        )
    show(f"Liu 2014: two-stage PSO on all beats; the best fit has {best.mean():.3f}%", rows)


def first_beats(data, options):
    subjects = data["subject"]
    chosen = pd.Series(subjects).groupby(subjects).cumcount().to_numpy() < options.beats
    return data["pressure"][chosen], subjects[chosen]


def against_two_stage(samples, digits):
    """Table cells, starred where Tukey's test tells an optimiser from the two-stage swarm."""
    if len(samples) < 2 or "two-stage-pso" not in samples:
        return {name: mean_sd(values, digits) for name, values in samples.items()}
    differs = stats.tukey_hsd(*samples.values()).pvalue[list(samples).index("two-stage-pso")] < 0.05
    return {
        name: mean_sd(values, digits) + "†" * int(star)
        for (name, values), star in zip(samples.items(), differs, strict=True)
    } | {"P, ANOVA": f"{stats.f_oneway(*samples.values()).pvalue:.1g}"}


def budgets(data, options):
    beats, subjects = first_beats(data, options)
    rows = []
    for budget in BUDGETS:
        mae = {
            method: by_subject(
                decompose(beats, method=method, max_evaluations=budget).mae, subjects
            )
            for method in OPTIMISERS
        }
        rows.append({"Evaluations": budget} | against_two_stage(mae, 2))
    best = decompose(beats).mae.mean()
    show(f"Liu 2014: MAE (%) by budget on {len(beats)} beats; the best fit has {best:.2f}", rows)


def timed_search(beat, method, target):
    began = time.process_time()
    fit = decompose(beat, method=method, target_mae=target, max_evaluations=LONGEST_SEARCH)
    return 1000 * (time.process_time() - began), fit.evaluations[0], fit.converged[0]


def targets(data, options):
    beats, subjects = first_beats(data, options)
    best = decompose(beats).mae
    for method in OPTIMISERS:
        timed_search(beats[0], method, 100)  # import outside the clock
    time_rows, count_rows = [], []
    for target in TARGETS:
        possible = best < target
        times, counts = {}, {}
        for method in OPTIMISERS:
            runs = np.array([timed_search(beat, method, target) for beat in beats[possible]])
            milliseconds, evaluations, reached = runs.T
            median = np.median(np.where(reached, evaluations, np.inf))
            counts[method] = f"{median:.0f} ({percent(reached)})"
            if method != "nelder-mead":  # it gives up early, so its failures would look fast
                times[method] = by_subject(milliseconds, subjects[possible])
        label = {"Target MAE (%)": target, "Beats": possible.sum()}
        time_rows.append(label | against_two_stage(times, 0))
        count_rows.append(label | counts)
    show("Liu 2014: median evaluations to a target (share of beats that reached it)", count_rows)
    show(f"Liu 2014: processor ms to a target, or to {LONGEST_SEARCH} evaluations", time_rows)


def main():
    parts = {run.__name__: run for run in (polarities, bases, weights, two_stage, budgets, targets)}
    parser = argument_parser(__doc__)
    parser.add_argument("--only", action="append", choices=parts, help="run just this part")
    parser.add_argument("--beats", type=int, default=2, help="per subject, for budgets and targets")
    parser.add_argument("--seeds", type=int, default=1, help="repeats of two_stage")
    options = parser.parse_args()
    data = load_beats(options.data)
    for name in options.only or parts:
        parts[name](data, options)


if __name__ == "__main__":
    main()
