"""Choosing a record's channels among its open files, and loading them on one clock."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from tfbank.arrays import Floats
from tfbank.errors import Note, TfbankError, about
from tfbank.readers import names, vocabulary
from tfbank.readers.contents import DATED_S, Channel, Contents, Signal, warning
from tfbank.readers.formats import guarded, open_file
from tfbank.readers.names import TITLES, Kind
from tfbank.readers.read_options import MissingOptionError, ReadOptions, flag, is_none
from tfbank.readers.record_files import label_of, locate
from tfbank.readers.units import MMHG_PER_UNIT, canonical_unit, is_arbitrary
from tfbank.recording import ARBITRARY, LOWEST_HZ, MIN_RATE_HZ, MMHG, ResampledLead

_MAX_RATE_HZ = 20_000
_QRS_RATE_HZ = 250  # enough to time an R peak, and to tell it from a pacing spike
_DAY_S, _FIRST_SECOND = 86400, 1
_SAME_LENGTH = 0.01
_SAME_SAMPLE = 0.01
_CHUNK = 1 << 17
_MARGIN = 64  # samples that let a spline settle before the part that is kept

_CLOSE_RATE = 0.01

_MEAN_MMHG = (25, 250)
_MEAN_KPA = (5, 25)  # 38 to 188 mmHg
_LEVEL_SAMPLES = 100_000


def on_clock_of(pulse: Signal, other: Signal, kind: Kind, pulse_kind: Kind) -> Signal:
    """Another channel at the pulse's sample times, with notes on what that took."""
    title = TITLES[kind]
    if not LOWEST_HZ <= other.fs <= _MAX_RATE_HZ:
        raise TfbankError(
            f"The {title} is sampled at {other.fs:g} Hz, outside {MIN_RATE_HZ:g} to "
            f"{_MAX_RATE_HZ:,} Hz. Set {flag(kind)} to another channel, or 'none'."
        )
    values, title = at_times_of(pulse, other), title[0].upper() + title[1:]
    if values is other.values:
        return Signal(values, pulse.fs)
    if kind == "ecg" and pulse.fs < min(other.fs, _QRS_RATE_HZ):
        fs = min(other.fs, 2 * _QRS_RATE_HZ)
        span = np.broadcast_to(0.0, round(len(values) * fs / pulse.fs))
        values = ResampledLead(values, (at_times_of(replace(pulse, values=span, fs=fs), other), fs))
    note = f"{title} resampled from {other.fs:g} Hz to the {TITLES[pulse_kind]}'s {pulse.fs:g} Hz"
    return Signal(
        values,
        pulse.fs,
        (
            f"{title} cut or padded to the span of the {TITLES[pulse_kind]}"
            if _same_rate(pulse, other)
            else note,
        ),
    )


def at_times_of(first: Signal, other: Signal) -> Floats:
    """The other signal's values at the sample times of the first."""
    start, length = (first.start_s - other.start_s) * other.fs, len(first.values)
    if not _same_rate(first, other):
        return _resample(other.values, start, other.fs / first.fs, length)
    if round(start) != 0 or len(other.values) != length:
        return _shift(other.values, round(start), length)
    return other.values


def on_same_clock(pulse: Signal, other: Signal, file: str) -> Signal:
    """A signal from another file, with its start on the PPG's clock and a note on how."""
    ours, theirs = len(pulse.values) / pulse.fs, len(other.values) / other.fs
    later_s = other.start_s - pulse.start_s
    undated = [start for start in (pulse.start_s, other.start_s) if start < DATED_S]
    is_mixed = len(undated) == 1
    if (pulse.follows_given_rate or other.follows_given_rate) and abs(
        ours / theirs - 1
    ) > _SAME_LENGTH:
        raise TfbankError(
            f"The PPG lasts {ours:,.1f} s and {file} {theirs:,.1f} s, so they may differ in "
            "rate or start. Give each a time column."
        )
    if is_mixed and undated[0] < _FIRST_SECOND:
        later_s = 0
        note = warning(f"only one file has a wall clock, so {file} is taken to start with the PPG")
    elif pulse.start_s == other.start_s == 0:
        note = f"Clocks: {file} and the PPG both start at 0 s, and were taken to start together"
    else:
        if undated and not -theirs < later_s < ours:  # a time of day, perhaps around midnight
            later_s = (later_s + _DAY_S / 2) % _DAY_S - _DAY_S / 2
        order = "before" if later_s < 0 else "after"
        note = f"Clocks: {file} starts {abs(later_s):,.3f} s {order} the PPG"
    if not -theirs < later_s < ours:
        raise TfbankError(
            f"{note.removeprefix('Clocks: ')}, so they do not overlap. Check that they belong "
            "together and keep one time zone."
        )
    return replace(other, start_s=pulse.start_s + later_s, notes=(*other.notes, note))


def _same_rate(first: Signal, other: Signal) -> bool:
    """Whether the two stay within a small part of a sample of each other to the end."""
    return abs(other.fs / first.fs - 1) * len(first.values) < _SAME_SAMPLE


def _shift(values: Floats, first: int, length: int) -> Floats:
    result = np.full(length, np.nan)
    start, stop = max(-first, 0), min(length, len(values) - first)
    if start < stop:
        result[start:stop] = values[start + first : stop + first]
    return result


def _resample(values: Floats, first: float, step: float, length: int) -> Floats:
    """Values at `first` and then every `step` samples, without delay or aliasing."""
    from scipy import ndimage, signal

    # An odd, symmetric filter has no delay.
    taps = signal.firwin(2 * round(10 * step) + 1, 0.9 / step) if step > 1 else np.ones(1)
    margin = _MARGIN + len(taps)
    result = np.full(length, np.nan)
    for start in range(0, length, _CHUNK):
        slots = np.arange(start, min(start + _CHUNK, length))
        positions = first + slots * step
        covered = (positions > -0.5) & (positions < len(values) - 1e-6)
        if not covered.any():
            continue
        offset = max(int(positions[covered][0]) - margin, 0)
        part = values[offset : int(positions[covered][-1]) + margin]
        positions = positions[covered] - offset
        known, index = np.isfinite(part), np.arange(len(part))
        if not known.any():
            continue
        bridged = np.interp(index, index[known], part[known])
        smooth = ndimage.convolve1d(bridged, taps, mode="nearest")
        samples = ndimage.map_coordinates(smooth, [positions], order=3, mode="nearest")
        samples[np.interp(positions, index, ~known) > 1e-6] = np.nan
        result[slots[covered]] = samples
    return result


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
                others = files[0].contents.signals or range(len(channels))
                guess = min(others, key=lambda i: bool(names.kind_of(channels[i])), default=0)
                unread = [note.value for note in about("warning", files[0].contents.notes)]
                among = "; ".join([names.listing(channels), *unread])
                raise MissingOptionError(
                    f"No {TITLES[kind]} channel was recognised among: {among}. "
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
        if clock_fs := loaded[first].clock_fs:
            rate = f"it was read at {loaded[first].fs:g} Hz"
            notes.append(warning(f"{rate}, but its time column gives {clock_fs:.4g} Hz"))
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
        place = f"{self.own[0].path}:{self.options.record}:{self.options.sheet}"
        notes = [
            Note(f"Format: {self.own[0].contents.format}", "origin", place),
            f"Channels: {names.listing(channels)}",
        ]
        for kind, choice in chosen.items():
            is_one_file = len(self.own) == 1 and choice.file is self.own[0]
            origin = "" if is_one_file else f", from {choice.file.path.name}"
            taken = choice.title + origin
            notes.append(Note(f"Read as {TITLES[kind]}: {taken}", kind, taken))
            pair = [] if getattr(self.options, kind) is not None else names.rivals(channels, kind)
            if pair and choice.file in self.own:
                rival = min({names.describe(channels, i) for i in pair} - {choice.title})
                doubt = f"{taken} was read as the {TITLES[kind]}, but {rival} may be meant"
                notes.append(warning(f"{doubt}; choose with {flag(kind)}"))
        if self.unopened:
            notes.append(
                f"Other files of this record: {len(self.unopened)}, such as {self.unopened[0].name}"
            )
        if "ppg" in chosen and self.options.ppg is None and names.is_clamped(chosen["ppg"].channel):
            notes.append(
                warning("the PPG is the light in a finger cuff, which cancels most of its pulse")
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
    text = f"{flag('fs')} of {fs:g} Hz overrides the file's {stated:g} Hz"
    return f"Rate: {text}" if abs(stated - fs) <= _CLOSE_RATE * fs else warning(text)


def with_unit(
    signal: Signal, channel: Channel, given: str | None, ppg: Signal | None
) -> tuple[Signal, str]:
    """The pressure in mmHg if it has a scale, with a note on that, and which unit it then has."""
    stated = (given or channel.unit).strip("-?* ")
    unit, factor = canonical_unit(stated), 1.0
    remedy = f"if that is wrong, give {flag('pressure_unit')}"
    if unit in MMHG_PER_UNIT:
        note = (
            "Pressure unit: mmHg" if unit == MMHG else f"Pressure unit: {unit}, converted to mmHg"
        )
        unit, factor = MMHG, MMHG_PER_UNIT[unit]
    elif is_arbitrary(stated) or names.mentions(vocabulary.TONOMETER, channel):
        unit, note = ARBITRARY, "Pressure unit: arbitrary, so results in mmHg are left empty"
    elif stated:
        unit = ARBITRARY
        note = warning(f"the pressure's unit {stated!r} is taken as arbitrary; {remedy}")
    elif _within(level := _level(signal.values), _MEAN_MMHG):
        unit, note = MMHG, "Pressure unit: not stated, taken as mmHg"
    else:
        # Where the PPG has the level of a pressure, the two may be swapped: later checks tell.
        may_be_swapped = ppg is not None and _within(_level(ppg.values), _MEAN_MMHG)
        unit = MMHG if may_be_swapped and abs(level) < _MEAN_KPA[0] else ARBITRARY
        is_doubtful = _within(level, _MEAN_KPA) or _within(level / 1000, _MEAN_KPA)
        is_doubtful |= names.mentions(vocabulary.USUAL["pressure"][0], channel) and unit != MMHG
        note = (
            f"the pressure has no unit and averages "
            f"{'only ' if level < _MEAN_MMHG[0] else ''}{level:.4g}, so it counts as "
            f"{'arbitrary' if unit == ARBITRARY else MMHG}; {remedy}"
        )
        note = warning(note) if is_doubtful else f"Pressure unit: {note}"
    values = signal.values if factor == 1 else signal.values * factor
    return replace(signal, values=values, notes=(note,)), unit


def _level(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known[:: len(known) // _LEVEL_SAMPLES + 1])) if len(known) else np.nan


def _within(value: float, limits: tuple[float, float]) -> bool:
    return limits[0] <= value <= limits[1]
