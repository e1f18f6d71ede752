"""On real recordings: PSO's lead over its controls, the criteria, and the banks' intervals."""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from peer import records
from scipy import stats

import tfbank
from tfbank.bank.fitting import train_bank
from tfbank.estimation.offline import AnalysedPpg
from tfbank.identification.jackknife import Jackknife
from tfbank.identification.statistics import pool
from tfbank.parallel import Workers
from tfbank.training.groups import FLOOR, fitter_for
from tfbank.training.plain_bank import ClusteredGroups
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import read_training_set

SEEDS = {"pso": 3, "gradient": 1, "random": 3, "tuned_arx": 1, "paper": 3, "arx": 1}
FREQUENCIES_HZ = np.array([1.0, 2, 3, 4, 6, 8])
DRAWS, DRAWN_SUBJECTS = 50, 30


def fit(training, **options):
    return train_bank(training, FitSettings(**options), Workers(), uncertainty=False)


def lead(data, training):
    """Every bank is fitted on train and scored on validation. A search is the mean of its seeds."""
    banks = [(m, fit(training, method=m, seed=s)) for m in SEEDS for s in range(SEEDS[m])]
    rows = []
    for r in tfbank.read_recordings(data / "icu" / "validation"):
        ppg = AnalysedPpg(r.ppg, r.fs)
        waves = [(m, b.settings.seed, b.estimate(ppg).pressure) for m, b in banks]
        for method, seed, wave in [*waves, ("ppg", 0, r.ppg)]:
            score = tfbank.score(wave, r.pressure, r.fs)
            rows.append((method, seed, r.subject, score.fit, score.r, score.shape_error_mmhg))
    scores = pd.DataFrame(rows, columns=["method", "seed", "subject", "fit", "r", "error (mmHg)"])
    scores = scores.groupby(["method", "seed", "subject"], sort=False).mean()
    fits = scores.pop("fit")
    by_subject = fits.groupby(["subject", "method"]).mean().unstack()
    by_seed = fits.groupby(["method", "seed"], sort=False).mean().groupby("method", sort=False)
    table = by_seed.agg(["mean", "min", "max"]).join(scores.groupby("method").mean())
    for method in table.index.drop("pso"):
        gaps = by_subject["pso"] - by_subject[method]
        interval = stats.ttest_1samp(gaps, 0).confidence_interval()
        table.loc[method, ["PSO's lead", "low", "high"]] = gaps.mean(), *interval
    print(f"Fit over {len(by_subject)} subjects, its range over seeds, and paired 95% intervals")
    print(table.round(3).to_string(), *dict(banks)["tuned_arx"].provenance.notes, sep="\n")


def orders(data, training):
    """What each criterion chooses among orders 1 to 12."""
    rows = {}
    for method in ("arx", "pso"):
        for correlated in (False, True):
            options = {"method": method, "order": "auto", "correlated_residuals": correlated}
            tables = {"bank": fit(training, **options).provenance.order_selection}
            for name, u, y in records(data):
                tables[name] = tfbank.identify(u, y, **options).order_selection
            for criterion in ("aic", "mdl"):
                rows[method, criterion, "correlated" if correlated else "white"] = {
                    name: table.orders[getattr(table, criterion).argmin()]
                    for name, table in tables.items()
                }
    print(pd.DataFrame(rows).T)


def intervals(data, training):
    """With train as the population: do the intervals of small cohorts cover its functions?"""
    settings, rng = FitSettings(), np.random.default_rng(0)
    clustered, fitter = (
        ClusteredGroups.of(training, settings, blend=True),
        fitter_for("pso", settings),
    )
    groups, covered = clustered.groups, []
    for weights in clustered.emphasis:
        whole = fitter.fit(groups.pooled(weights[None])[0], settings.order, rng)[0]
        truth = whole.frequency_response(FREQUENCIES_HZ)
        for _ in range(DRAWS):
            drawn = rng.integers(len(groups.subjects), size=DRAWN_SUBJECTS)
            units, chosen = np.nonzero(drawn[:, None] == groups.owners)
            parts = [groups.statistics[n] for n in chosen]
            part = fitter.fit(pool(parts, weights[chosen]), settings.order, rng)[0]
            part = Jackknife(part, parts, weights[chosen], units, FLOOR).with_covariance()
            low, high = part.gain_interval(FREQUENCIES_HZ)
            early, late = part.phase_interval(FREQUENCIES_HZ)
            off = np.angle(truth * np.exp(-0.5j * (early + late)))
            covered.append(
                [(low <= abs(truth)) & (abs(truth) <= high), abs(off) <= (late - early) / 2]
            )
    table = pd.DataFrame(100 * np.mean(covered, axis=0), ["gain", "phase"], FREQUENCIES_HZ)
    print(f"Percent covered by frequency (Hz), in cohorts of {DRAWN_SUBJECTS} subjects")
    print(table.assign(all=table.mean(axis=1)).round(1))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (lead, orders, intervals)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds icu/train, icu/validation")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", tfbank.TfbankWarning)
    train = read_training_set(chosen.data / "icu" / "train", invert=None, workers=Workers())
    for name in chosen.only:
        parts[name](chosen.data, train)
