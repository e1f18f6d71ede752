"""Banks as methods, and whether a given bank has seen a record."""

from collections.abc import Sequence
from dataclasses import dataclass

from tfbank.bank.bank import Bank
from tfbank.bank.fitting import train_bank
from tfbank.parallel import Workers
from tfbank.readers.subjects import subject_key
from tfbank.recording import Recording
from tfbank.training.records import Record, fingerprint
from tfbank.training.reduction import read_training_set
from tfbank.training.settings import FitSettings


@dataclass(frozen=True)
class BankMethod:
    """`fit_bank`, with its options fixed."""

    settings: FitSettings
    workers: Workers
    uncertainty: bool

    def fit(self, recordings: Sequence[Recording]) -> Bank:
        training = read_training_set(recordings, invert=self.settings.invert, workers=self.workers)
        return train_bank(training, self.settings, self.workers, uncertainty=self.uncertainty)


def overlap(bank: Bank, record: Record, recording: Recording) -> str | None:
    """What of this record the bank was fitted on or adapted to, if anything."""
    screenings = (bank.provenance.training, *bank.provenance.adaptations)
    used = [seen for screening in screenings for seen in screening.used]
    same_file, same_ppg = record.checksum(), fingerprint(recording.ppg)
    namesake = (record.name, round(recording.duration_s, 3))
    if any(
        seen.checksum == same_file
        or seen.fingerprint == same_ppg
        # A format 1 bank has no fingerprints, by which to know a copy in another format.
        or (not seen.fingerprint and (seen.name, seen.duration_s) == namesake)
        for seen in used
    ):
        return "this record"
    subjects = {subject_key(seen.subject) for seen in used}
    if record.subject_stated and subject_key(record.subject) in subjects:
        return "a subject of this name"
    return None
