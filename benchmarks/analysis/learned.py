"""How well an estimate's indices hold behind simulated devices, and what adaptation gives back.

Only subjects whom the bank was not fitted on are judged. To choose a setting, fit a bank to some of
the training subjects, and give the training folders here.
"""

import argparse
import sys
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import tfbank

sys.path.insert(0, str(Path(__file__).parents[1] / "banks"))
from common import show
from devices import DEVICES

INDICES = [
    "form_factor",
    "augmentation_index",
    "ejection_time_s",
    "notch_height",
    "area_ratio",
    "reflection_index",
]
MOST_RECORDS, LONGEST_S = 3, 120  # of a subject, and of a record
RESHAPING = ("as recorded", "sharp", "rounded")
ADAPTED_TO, ADAPTATIONS = 8, 4


def through(name, recordings):
    return [replace(r, ppg=DEVICES[name](r.ppg, r.fs)) for r in recordings]


def analysed(recordings, signal_of):
    """Each recording's analysis, by subject and name, where there is one."""
    found = {}
    for recording in recordings:
        with suppress(tfbank.TfbankError):
            found[recording.subject, recording.name] = tfbank.analyse_pulses(signal_of(recording))
    return found


def by_subject(analyses):
    summaries = pd.DataFrame({key: each.summary[INDICES] for key, each in analyses.items()})
    return summaries.T.groupby(level=0).median()


def errors(estimated, measured):
    """RMS errors in SDs between subjects, so that 1 is no better than the mean for everybody."""
    ours, theirs = by_subject(estimated), by_subject(measured)
    each = np.sqrt((((ours - theirs) / theirs.std()) ** 2).mean())
    return {**each, "mean": each.mean(), "least found (%)": 100 * (ours.count() / len(ours)).min()}


def devices(bank, recordings):
    rows = {}
    for name in RESHAPING:
        seen = through(name, recordings)
        measured, estimates = analysed(seen, lambda r: r), {r.name: bank.estimate(r) for r in seen}
        learned = analysed(seen, lambda r, by_name=estimates: by_name[r.name])
        read = analysed(seen, lambda r, by=estimates: replace(by[r.name], expected_indices=None))
        rows[name, "learned"] = errors(learned, measured)
        rows[name, "read from the wave"] = errors(read, measured)
    show("Errors of the indices", rows, 2)


def adaptation(bank, recordings):
    subjects, rows = sorted({recording.subject for recording in recordings}), {}
    for name in RESHAPING:
        seen, trials = through(name, recordings), []
        measured, before = analysed(seen, lambda r: r), analysed(seen, bank.estimate)
        for trial in range(ADAPTATIONS):
            chosen = np.random.default_rng(trial).choice(subjects, ADAPTED_TO, replace=False)
            adapted = bank.adapt([r for r in seen if r.subject in chosen])
            after = analysed([r for r in seen if r.subject not in chosen], adapted.estimate)
            others = {key: each for key, each in measured.items() if key[0] not in chosen}
            differences = by_subject(after) - by_subject(others)
            within = [
                differences[each.index].dropna().between(each.lower_limit, each.upper_limit).mean()
                for each in adapted.index_agreement
                if each.index in INDICES
            ]
            trials.append(
                {
                    "before": errors(before, others)["mean"],
                    "after": errors(after, others)["mean"],
                    "within the new limits (%)": 100 * np.mean(within),
                }
            )
        rows[name] = pd.DataFrame(trials).mean().to_dict()
    show(f"Error of the others, adapting to {ADAPTED_TO} subjects, {ADAPTATIONS} times", rows, 2)


def unseen(bank, folders):
    fitted_on, kept = {record.subject for record in bank.provenance.training.used}, {}
    for folder in folders:
        for source in tfbank.read_recordings(folder).sources:
            if source.subject not in fitted_on:
                kept.setdefault(source.subject, []).append(source)
    recordings = [source.read() for own in kept.values() for source in own[:MOST_RECORDS]]
    return [r.between(0, min(r.duration_s, LONGEST_S)) for r in recordings]


if __name__ == "__main__":
    parts = {part.__name__: part for part in (devices, adaptation)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", nargs="+", help="of paired recordings")
    parser.add_argument("--bank", help="default: the shipped bank")
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    arguments = parser.parse_args()
    loaded = tfbank.load_bank(arguments.bank)
    held_out = unseen(loaded, arguments.folders)
    print(f"{len(held_out)} records of {len({r.subject for r in held_out})} subjects")
    for chosen_part in arguments.only:
        parts[chosen_part](loaded, held_out)
