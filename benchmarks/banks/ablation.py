"""What each part of the scheduled bank adds, in five folds by subject of the training set."""

from contextlib import ExitStack
from unittest import mock

import numpy as np
from common import MONITORS, arguments, by_subject, fit_of, load, show

import tfbank
from tfbank.models import gates
from tfbank.training import scheduled

TRAITS = gates._traits
NO_TRAITS = (gates, "_traits", lambda pulse: 0 * TRAITS(pulse))
NO_TRENDS = (scheduled, "TREND_RIDGE", 1e12)
AS_RECORDED = {"method": "scheduled", "vary_monitor": False}
STEPS = {
    "PSO bank": ({}, []),
    "Position in the beat": (AS_RECORDED | {"clusters": 1}, [NO_TRENDS, NO_TRAITS]),
    "+ 3 clusters": (AS_RECORDED, [NO_TRENDS, NO_TRAITS]),
    "+ shape scores": (AS_RECORDED, [NO_TRAITS]),
    "+ beat traits": (AS_RECORDED, []),
    "+ monitor copies": ({"method": "scheduled"}, []),
}


def ablation(data):
    recordings, sources = load(data / "train")
    subjects = np.unique([recording.subject for recording in recordings], return_inverse=True)[1]
    folds = np.random.default_rng(0).permutation(subjects.max() + 1)[subjects] % 5

    def row(banks):
        pairs = [(banks[fold], r) for fold, r in zip(folds, recordings, strict=True)]
        filtered = [np.mean([fit_of(*pair, m) for m in MONITORS.values()]) for pair in pairs]
        return {
            "as recorded": by_subject(recordings, sources, [fit_of(*pair) for pair in pairs])[
                "all"
            ],
            "other filters": by_subject(recordings, sources, filtered)["all"],
        }

    rows = {"Unchanged PPG": row([None] * 5)}
    for name, (options, patches) in STEPS.items():
        with ExitStack() as stack:
            for patch in patches:
                stack.enter_context(mock.patch.object(*patch))
            trains = [[recordings[n] for n in np.flatnonzero(folds != fold)] for fold in range(5)]
            rows[name] = row([tfbank.fit_bank(train, **options) for train in trains])
    show("Held-out fit", rows)


if __name__ == "__main__":
    ablation(arguments(__doc__, {})[0])
