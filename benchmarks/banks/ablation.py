"""What simulated copies add to the scheduled bank, in folds by subject of the training set."""

from collections import defaultdict

from common import arguments, by_subject, load, show, training_set
from devices import DEVICES

import tfbank
from tfbank.bank.fitting import train_bank
from tfbank.estimation.offline import AnalysedPpg
from tfbank.parallel import Workers
from tfbank.training.settings import FitSettings

FOLDS = 3
BANKS = {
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
    banks = {
        name: [train_bank(fold, settings, Workers(), uncertainty=False) for fold in folds]
        for name, settings in BANKS.items()
    }

    fits = defaultdict(list)
    for r in recordings:
        for label, device in DEVICES.items():
            ppg = AnalysedPpg(device(r.ppg, r.fs), r.fs)
            for name, by_fold in banks.items():
                estimate = by_fold[fold_of[r.subject]].estimate(ppg)
                fits[name, label].append(tfbank.score(estimate, r).fit)
    rows = {
        name: {
            label: by_subject(recordings, sources, fits[name, label])["all"] for label in DEVICES
        }
        for name in banks
    }
    for row in rows.values():
        row["mean of the devices"] = (sum(row.values()) - row["as recorded"]) / (len(row) - 1)
    show("Held-out fit", rows)


if __name__ == "__main__":
    folder, _ = arguments(__doc__, {"copies": copies})
    copies(folder)
