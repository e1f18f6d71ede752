"""The record of how a bank came to be. It holds names and checksums, never signals or paths."""

from dataclasses import dataclass
from importlib import metadata

from tfbank.errors import TfbankError, warn
from tfbank.identification.optimisers import Search
from tfbank.identification.orders import OrderSelection
from tfbank.models.clusters import Validity
from tfbank.readers.subjects import skipped_records
from tfbank.version import __version__

NO_RECORDINGS = "No recordings were given. Pass at least one with a pressure channel."


@dataclass(frozen=True, kw_only=True)
class UsedRecord:
    """A recording that went into a bank.

    Attributes:
        name: The recording's name.
        subject: Whose it is.
        checksum: SHA-256 of its files, or of its samples if it came from memory.
        duration_s: Its length.
        clean_s: How much of it lies in windows without a rejected beat.
        delay_s: How long its PPG trailed its pressure.
        beats: The number of beats under each flag.
        notes: What was unusual about it.
        fingerprint: A hash of its PPG that does not depend on the file's format, or on gain and
            offset. It is empty in a bank of format 1.
    """

    name: str
    subject: str
    checksum: str
    duration_s: float
    clean_s: float
    delay_s: float
    beats: dict[str, int]
    notes: tuple[str, ...]
    fingerprint: str = ""


@dataclass(frozen=True, kw_only=True)
class RejectedRecord:
    """A recording that could not be used, and why."""

    name: str
    subject: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class Screening:
    """Which of the recordings offered to one fit or adaptation were used, and which were not."""

    used: tuple[UsedRecord, ...]
    rejected: tuple[RejectedRecord, ...]

    def announce(self) -> None:
        """Raise if nothing could be used, and warn of whatever was skipped or changed."""
        if not self.used and not self.rejected:
            raise TfbankError(NO_RECORDINGS)
        if not self.used:
            first, count = self.rejected[0], len(self.rejected)
            lead = f"None of the {count} recordings can be used. " if count > 1 else ""
            raise TfbankError(f"{lead}{first.name}: {first.reason}")
        for message in skipped_records((record.name, record.reason) for record in self.rejected):
            warn(message)
        for note in dict.fromkeys(note for record in self.used for note in record.notes):
            names = [record.name for record in self.used if note in record.notes]
            others = f" and {len(names) - 1} more" if len(names) > 1 else ""
            warn(f"{names[0]}{others}: {note}")


@dataclass(frozen=True, kw_only=True)
class Provenance:
    """Where a bank came from.

    Attributes:
        versions: Of tfbank and the libraries that did the fit.
        credit: The user's acknowledgement of the data.
        training: The recordings that it was fitted on, and those that were rejected.
        adaptations: The same for each later adaptation.
        validity: The indices for each number of clusters tried.
        order_selection: The criteria by order, if the order was "auto".
        searches: One for each cluster's function, or one for a scheduled bank's poles.
        notes: What the fit warned of, such as an unstable ARX function.
    """

    versions: dict[str, str]
    credit: str
    training: Screening
    adaptations: tuple[Screening, ...]
    validity: tuple[Validity, ...]
    order_selection: OrderSelection | None
    searches: tuple[Search, ...]
    notes: tuple[str, ...]


def library_versions() -> dict[str, str]:
    """The versions on which a result depends."""
    libraries = ("numpy", "scipy", "scikit-fuzzy", "pyswarms")
    return {"tfbank": __version__} | {name: metadata.version(name) for name in libraries}
