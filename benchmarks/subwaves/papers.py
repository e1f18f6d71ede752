"""Repeat the comparisons of the four decomposition papers, with their statistical tests.

As in the papers, beats are averaged within each subject, and tests are over subjects.
"""

import numpy as np
import pandas as pd
from common import BEATS_EACH, RATE_HZ, argument_parser, load_beats, percent, show
from scipy import stats

from decomposition import (
    compare_bases,
    compare_models,
    compare_optimisers,
    compare_polarities,
    decompose,
    decompose_adaptive,
)

POLARITIES = ("+++", "+", "++", "+-", "++-", "+-+", "+--", "++++", "+++++")
BUDGETS = (2000, 10_000, 30_000)
TARGET_MAE = 2
CONTROL = "one-stage-pso"
SWARMS = {
    CONTROL: {"method": CONTROL},
    "two-stage, h = 4": {"method": "two-stage-pso"},
    "two-stage, h = 20": {"method": "two-stage-pso", "switch_checks": 20},
    "two-stage, h = 100": {"method": "two-stage-pso", "switch_checks": 100},
    "dms-pso": {"method": "dms-pso"},
    "mpso": {"method": "mpso"},
}


def mean_sd(row, measure, digits=2):
    return f"{row[measure]:.{digits}f} ± {row[f'{measure}_sd']:.{digits}f}"


def errors(row):
    return {
        "MAE (%)": mean_sd(row, "mae"),
        "Largest residual (%)": mean_sd(row, "max_residual"),
        "On a bound": percent(row.at_bound),
    }


def first_beats(data):
    """One pressure beat of each subject, since a swarm is slow."""
    return data["pressure"][::BEATS_EACH], data["subject"][::BEATS_EACH]


def polarities(data):
    ranking = compare_polarities(data["pressure"], subjects=data["subject"], polarities=POLARITIES)
    p_values = ranking.tests(against="+++").p_holm.droplevel("versus").map("{:.1g}".format)
    rows = [
        {
            "Polarity": f"`{signs}`",
            **errors(row),
            "SD of MAE in a subject": f"{row.mae_sd_within:.2f}",
            "P, MAE against `+++`": p_values.get(signs),
        }
        for signs, row in ranking.summary().iterrows()
    ]
    show("Liu 2013: polarities", rows)


def bases(data):
    ranking = compare_bases(data["pressure"], subjects=data["subject"])
    worst = ["rayleigh", "double-exponential"]
    signed = compare_bases(data["pressure"], subjects=data["subject"], bases=worst, polarity="+-+")
    summary = pd.concat([ranking.summary(), signed.summary().add_suffix(", `+-+`", axis="index")])
    show("Jiang 2018: bases", [{"Basis": name, **errors(row)} for name, row in summary.iterrows()])
    by_mae, by_largest = (ranking.tests(measure).p_holm for measure in ("mae", "max_residual"))
    rows = [
        {"Pair": ", ".join(pair), "P, MAE": f"{p:.1g}", "P, largest": f"{by_largest[pair]:.1g}"}
        for pair, p in by_mae.items()
    ]
    show("Jiang 2018: paired t tests", rows)


def weights(data):
    fits = {
        "Unweighted": decompose_adaptive(data["ppg"], fs=RATE_HZ, max_weight=1),
        "Weighted": decompose_adaptive(data["ppg"], fs=RATE_HZ),
    }
    rows = []
    for label, name, scale in [
        ("NRMSE (%)", "nrmse", 1),
        ("Errx (ms)", "errx", 1000),
        ("Erry (thousandths of the amplitude)", "erry", 1000),
    ]:
        values = pd.DataFrame({kind: scale * getattr(fit, name) for kind, fit in fits.items()})
        means = values.groupby(data["subject"]).mean()
        cells = {kind: f"{v.mean():.2f} ({v.median():.2f})" for kind, v in values.items()}
        p_value = f"{stats.wilcoxon(means.Unweighted, means.Weighted).pvalue:.1g}"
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


def budgets(data):
    beats, subjects = first_beats(data)
    rows = []
    for budget in BUDGETS:
        ranking = compare_optimisers(beats, subjects=subjects, max_evaluations=budget)
        summary = ranking.summary()
        tests = ranking.tests(against="two-stage-pso").droplevel("versus")
        marks = pd.Series("†", tests.index[tests.p_tukey < 0.05])
        cells = {
            name: mean_sd(row, "mae") + marks.get(name, "") for name, row in summary.iterrows()
        }
        rows.append(
            {
                "Evaluations": budget,
                **cells,
                "P, ANOVA": f"{ranking.anova():.1g}",
                "Second stage ran": percent(summary.second_stage["two-stage-pso"]),
                "Paired P, against the control": f"{tests.p[CONTROL]:.1g}",
            }
        )
    best = decompose(beats).mae.mean()
    show(f"Liu 2014: MAE (%) by budget on {len(beats)} beats; the best fit has {best:.2f}", rows)


def targets(data):
    beats, subjects = first_beats(data)
    possible, rows = np.flatnonzero(decompose(beats).mae < TARGET_MAE), []
    ranking = compare_models(
        [beats[n] for n in possible], SWARMS, subjects=subjects[possible], target_mae=TARGET_MAE
    )
    tests = ranking.tests("evaluations", against=CONTROL).droplevel("versus")
    for name, fit in ranking.fits.items():
        row = {
            "Search": name,
            "Beats": len(possible),
            "Reached": percent(fit.converged),
            "Second stage ran": percent(fit.second_stage_evaluations > 0),
            "Median evaluations": f"{np.median(fit.evaluations):.0f}",
        }
        if name != CONTROL:
            test = tests.loc[name]
            row["Mean above the control (95% CI)"] = (
                f"{test.difference:+.0f} ({test.ci_low:+.0f} to {test.ci_high:+.0f})"
            )
        rows.append(row)
    show(f"Liu 2014: evaluations to an MAE of {TARGET_MAE}%; a miss counts as 30,000", rows)


def main():
    parts = {run.__name__: run for run in (polarities, bases, weights, budgets, targets)}
    parser = argument_parser(__doc__)
    parser.add_argument("--only", action="append", choices=parts, help="run just this part")
    options = parser.parse_args()
    data = load_beats(options.data)
    for name in options.only or parts:
        parts[name](data)


if __name__ == "__main__":
    main()
