"""Choosing a record's channels among its open files, and loading them."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tfbank.errors import TfbankError
from tfbank.readers import names
from tfbank.readers.alignment import on_same_clock
from tfbank.readers.channel_files import label_of
from tfbank.readers.contents import WARNING, Channel, Contents, Signal
from tfbank.readers.files import locate
from tfbank.readers.formats import guarded, open_file
from tfbank.readers.names import TITLES, Kind
from tfbank.readers.options import MissingOptionError, ReadOptions, flag, is_none
from tfbank.readers.pressure import with_unit
from tfbank.recording import MMHG

_CLOSE_RATE = 0.01


@dataclass(frozen=True, eq=False)
class OpenFile:
    path: Path
    contents: Contents


@dataclass(frozen=True)
class Choice:
    """A channel of an open file. `title` names it as the list of channels does."""

    file: OpenFile
    index: int
    title: str

    @property
    def channel(self) -> Channel:
        return self.file.contents.channels[self.index]


@dataclass(frozen=True)
class Selection:
    """A record's own open files, and the one that was given for its pressure."""

    own: list[OpenFile]
    pressure_file: OpenFile | None
    options: ReadOptions
    unopened: list[Path]

    def choose(
        self, kind: Kind, *, needed: bool = False, taken: Choice | None = None
    ) -> Choice | None:
        files = self.own
        if kind == "pressure" and self.pressure_file:
            files, needed = [self.pressure_file], True
        channels = [channel for file in files for channel in file.contents.channels]
        places = [(file, index) for file in files for index in range(len(file.contents.channels))]
        used = next(
            (i for i, p in enumerate(places) if taken and p == (taken.file, taken.index)), None
        )
        index = _index(channels, kind, getattr(self.options, kind), used)
        if index is None and needed:
            index = names.lone_signal(files[0].contents)
            if index is None:
                guess = next(iter(files[0].contents.signals or ()), 0)
                raise MissingOptionError(
                    f"No {TITLES[kind]} channel was recognised among: {names.listing(channels)}. "
                    f"Choose it with {flag(kind)}, by name or index.",
                    kind,
                    trial=guess,
                )
        return None if index is None else Choice(*places[index], names.describe(channels, index))

    def load(self, chosen: dict[Kind, Choice]) -> tuple[dict[Kind, Signal], list[str], str]:
        """The signals, notes on them, and the pressure's unit. Only the first needs samples."""
        loaded = self._load_files(chosen)
        notes = self._describe(chosen)
        notes += dict.fromkeys(note for signal in loaded.values() for note in signal.notes)
        first, *others = chosen
        if (
            (fs := self.options.fs)
            and fs != loaded[first].fs
            and not loaded[first].follows_given_rate
        ):
            notes.append(_override_rate(loaded, chosen, fs))
        signals: dict[Kind, Signal] = {}
        for kind, signal in loaded.items():
            known, length = np.count_nonzero(np.isfinite(signal.values)), len(signal.values)
            if known < length or not known:
                notes.append(f"Missing: {length - known:,} of {length:,} {TITLES[kind]} samples")
            if known:
                signals[kind] = replace(signal, notes=())
            elif kind == first:
                raise TfbankError(
                    f"Channel {chosen[kind].title} is empty. Choose another with {flag(kind)}."
                )
        unit = MMHG
        if "pressure" in signals:
            channel, given = chosen["pressure"].channel, self.options.pressure_unit
            signals["pressure"], unit = with_unit(
                signals["pressure"], channel, given, signals.get("ppg")
            )
        for kind in others:
            if kind in signals and chosen[kind].file is not chosen[first].file:
                signals[kind] = on_same_clock(
                    signals[first], signals[kind], chosen[kind].file.path.name
                )
        return signals, notes + [note for signal in signals.values() for note in signal.notes], unit

    def _load_files(self, chosen: dict[Kind, Choice]) -> dict[Kind, Signal]:
        loaded: dict[Kind, Signal] = {}
        for file in dict.fromkeys(choice.file for choice in chosen.values()):
            kinds = [kind for kind, choice in chosen.items() if choice.file is file]
            with nullcontext() if file is self.own[0] else guarded(file.path):
                loaded |= zip(
                    kinds, file.contents.load([chosen[k].index for k in kinds]), strict=True
                )
        return {kind: loaded[kind] for kind in chosen}

    def _describe(self, chosen: dict[Kind, Choice]) -> list[str]:
        channels = [channel for file in self.own for channel in file.contents.channels]
        notes = [f"Format: {self.own[0].contents.format}", f"Channels: {names.listing(channels)}"]
        for kind, choice in chosen.items():
            is_one_file = len(self.own) == 1 and choice.file is self.own[0]
            origin = "" if is_one_file else f", from {choice.file.path.name}"
            notes.append(f"Read as {TITLES[kind]}: {choice.title}{origin}")
        if self.unopened:
            notes.append(
                f"Other files of this record: {len(self.unopened)}, such as {self.unopened[0].name}"
            )
        if "ppg" in chosen and self.options.ppg is None and names.is_clamped(chosen["ppg"].channel):
            notes.append(
                f"{WARNING}the PPG is the light in a finger cuff, which cancels most of its pulse"
            )
        return [*notes, *self.own[0].contents.notes]


@contextmanager
def selection(
    files: Sequence[Path], kinds: Sequence[Kind], options: ReadOptions
) -> Iterator[Selection]:
    """Open those of a record's files that may hold these channels. A failure names the file."""
    with guarded(files[0]), ExitStack() as stack:

        def opened(path: Path, label: Channel, options: ReadOptions = options) -> OpenFile:
            contents = stack.enter_context(open_file(path, options))
            if label.name and contents.signals is not None and len(contents.signals) == 1:
                channels = list(contents.channels)
                if not names.kind_of(lone := channels[contents.signals[0]]):
                    channels[contents.signals[0]] = replace(lone, sensor=label.sensor or label.name)
                contents = replace(contents, channels=channels)
            return OpenFile(path, contents)

        own = [opened(files[0], label_of(files[0]) if len(files) > 1 else Channel(""))]
        for path in files[1:]:
            label = label_of(path)
            if _may_be_wanted(path, label, kinds, options):
                is_optional = names.kind_of(label) == "ecg" and options.ecg is None
                with suppress(TfbankError) if is_optional else nullcontext(), guarded(path):
                    own.append(opened(path, label))
        pressure_file = None
        if options.pressure_file is not None and "pressure" in kinds:
            with guarded(path := locate(options.pressure_file)):
                pressure_file = opened(path, Channel("pressure"), replace(options, record=None))
        yield Selection(
            own, pressure_file, options, [f for f in files if all(f != o.path for o in own)]
        )


def _may_be_wanted(path: Path, label: Channel, kinds: Sequence[Kind], options: ReadOptions) -> bool:
    wanted = {kind: getattr(options, kind) for kind in kinds if not is_none(getattr(options, kind))}
    asked_for = (names.words(name) for name in wanted.values() if isinstance(name, str))
    return names.kind_of(label) in wanted or any(
        name and names.words(path.stem)[-len(name) :] == name for name in asked_for
    )


def _index(
    channels: Sequence[Channel], kind: Kind, wanted: str | int | None, ppg: int | None
) -> int | None:
    if kind != "ppg" and is_none(wanted):
        return None
    if wanted is not None:
        index = names.find(channels, wanted, kind)
        if index == ppg:
            raise TfbankError(
                f"Channel {names.describe(channels, index)} cannot be both PPG and {TITLES[kind]}. "
                f"Choose two with {flag('ppg')} and {flag(kind)}."
            )
        return index
    found = [index for index in names.candidates(channels, kind) if index != ppg]
    if len(found) > 1 and kind != "ecg":  # any lead shows the R waves
        raise MissingOptionError(
            f"Channels {' and '.join(map(str, found[: names.MAX_LISTED]))} could each be the "
            f"{TITLES[kind]}, among: {names.listing(channels)}. Choose one with {flag(kind)}.",
            kind,
            trial=found[0],
        )
    return found[0] if found else None


def _override_rate(signals: dict[Kind, Signal], chosen: dict[Kind, Choice], fs: float) -> str:
    """Give the first signal this rate, keep the others of its file in proportion, and say so."""
    first = next(iter(chosen))
    stated, start_s = signals[first].fs, signals[first].start_s
    for kind, signal in signals.items():
        if chosen[kind].file is chosen[first].file:
            later_s = (signal.start_s - start_s) * stated / fs
            signals[kind] = replace(signal, fs=fs * (signal.fs / stated), start_s=start_s + later_s)
    prefix = "Rate: " if abs(stated - fs) <= _CLOSE_RATE * fs else WARNING
    return f"{prefix}{flag('fs')} of {fs:g} Hz overrides the file's {stated:g} Hz"
