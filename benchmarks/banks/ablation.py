"""What simulated copies add to the scheduled bank, in folds by subject of the training set."""

import numpy as np
from common import MONITORS, arguments, by_subject, fit_of, load, show, training_set

from tfbank.bank.fitting import train_bank
from tfbank.parallel import Workers
from tfbank.training.settings import FitSettings

FOLDS = 3
BANKS = {
    "PSO bank": FitSettings(),
    "scheduled, no copies": FitSettings(method="scheduled", vary_monitor=False),
    "scheduled, 1 copy": FitSettings(method="scheduled"),
    "scheduled, 5 copies": FitSettings(method="scheduled", copies=5),
}


def copies(data):
    recordings, sources = load(data / "train")
    training = training_set(data / "train")
    subjects = sorted({recording.subject for recording in recordings})
    fold_of = {subject: number % FOLDS for number, subject in enumerate(subjects)}
    folds = [
        training.subset(r.record for r in training.records if fold_of[r.subject] != fold)
        for fold in range(FOLDS)
    ]
    banks = {"unchanged PPG": [None] * FOLDS} | {
        name: [train_bank(fold, settings, Workers(), uncertainty=False) for fold in folds]
        for name, settings in BANKS.items()
    }

    def fit(by_fold, *monitor):
        fits = [fit_of(by_fold[fold_of[r.subject]], r, *monitor) for r in recordings]
        return by_subject(recordings, sources, fits)["all"]

    rows = {
        name: {
            "as recorded": fit(by_fold),
            "other filters": np.mean([fit(by_fold, monitor) for monitor in MONITORS.values()]),
        }
        for name, by_fold in banks.items()
    }
    show("Held-out fit", rows)


if __name__ == "__main__":
    folder, _ = arguments(__doc__, {"copies": copies})
    copies(folder)
