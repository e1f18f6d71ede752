"""Finding a channel by its usual name, or by the name or index that the user gave."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from itertools import takewhile
from typing import Literal, TypeAlias

from tfbank.errors import TfbankError
from tfbank.readers import vocabulary
from tfbank.readers.contents import Channel, Contents
from tfbank.readers.read_options import flag
from tfbank.readers.units import MMHG_PER_UNIT, SECONDS_PER_UNIT, canonical_unit

Kind: TypeAlias = Literal["ppg", "pressure", "ecg"]

TITLES: dict[Kind, str] = {"ppg": "PPG", "pressure": "pressure", "ecg": "ECG"}
MAX_LISTED = 24
MAX_NAME = 100

_BRACKETED_SITE = (
    rf"(?:left |right )?(?:{vocabulary.SITE}|femoral|raw|filtered|{'|'.join(vocabulary.COLOURS)})"
)
_PATH_MARK = r"/|\.(?=[^\W\d])"


def words(name: str) -> list[str]:
    """The words of a name in lower case, without punctuation or accents."""
    plain = unicodedata.normalize("NFKD", name)
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)).lower())


def split_unit(label: str) -> Channel:
    """Part a column title such as "ABP (mmHg)" or "time_ms" into name and unit."""
    label = " ".join(label.split())[:MAX_NAME]
    if canonical_unit(label) in SECONDS_PER_UNIT and len(label) > 1:
        return Channel(label, label)
    if pressure_unit := re.search(r"mm[\W_]?hg|kpa(?![a-z])", label, re.IGNORECASE):
        return Channel(label, pressure_unit[0])
    if bracketed := re.fullmatch(r".*\S ?[(\[]([^()\[\]]*)[)\]]", label):
        return Channel(
            label, "" if _says(_BRACKETED_SITE, bracketed[1].lower()) else bracketed[1].strip()
        )
    parts = re.sub(r"(?<=[a-z])(?=(Ms|Us|Ns|Sec\w*|Milli\w*|Micro\w*|Nano\w*)$)", " ", label)
    suffix = re.search(r"[\W_]([^\W_]+)$", parts)
    return Channel(label, suffix[1] if suffix and canonical_unit(suffix[1]) else "")


def stem(channel: Channel) -> str:
    """A channel's name as one lower-case word, without its device, unit or punctuation."""
    return "".join(_path_and_stem(channel)[1])


def _path_and_stem(channel: Channel) -> tuple[list[str], list[str]]:
    """The words of a name. "SNUADC/ART" and "data.ppg.v" are known by their last telling part."""
    name = re.sub(r"(?<=\S) ?[(\[][^()\[\]]*[)\]]$", "", channel.name.strip()[-MAX_NAME:])
    if canonical_unit(channel.unit):
        unit = re.escape(channel.unit)
        name = re.sub(rf"(?:[\W_]+in)?[\W_]*{unit}\W*$", "", name, flags=re.IGNORECASE) or name
    parts = [split_words(part) for part in re.split(_PATH_MARK, name)]
    telling = [i for i, part in enumerate(parts) if not _says(vocabulary.BLANK, "".join(part))]
    last = telling[-1] if telling else len(parts) - 1
    return [word for part in parts[:last] for word in part], parts[last]


def split_words(name: str) -> list[str]:
    """As `words`, but a capital after a small letter also begins one."""
    return words(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name))


def candidates(channels: Sequence[Channel], kind: Kind) -> list[int]:
    """Indices of the channels whose names say best that they are of this kind."""
    best, plain = _best(channels, kind), _best(channels, kind, only_plain=True)
    if pair := rivals(channels, kind):
        surer, plainer = (channels[index] for index in pair)
        # After other words, "art" may be short for artefact.
        if words(surer.name)[-1:] == ["art"] or _has_scale(plainer) > _has_scale(surer):
            return plain
    return plain if plain and set(plain) <= set(best) else best


def rivals(channels: Sequence[Channel], kind: Kind) -> list[int]:
    """Two channels between which names hardly decide: "tonometer" is surer, but "BP" plainer."""
    best, plain = _best(channels, kind), _best(channels, kind, only_plain=True)
    is_open = len(plain) == 1 and plain[0] not in best and not mentions("raw", channels[plain[0]])
    return [best[0], *plain] if is_open else []


def _has_scale(channel: Channel) -> bool:
    return canonical_unit(channel.unit) in MMHG_PER_UNIT


def _best(channels: Sequence[Channel], kind: Kind, *, only_plain: bool = False) -> list[int]:
    ranks = {
        index: rank
        for index, channel in enumerate(channels)
        if (rank := _rank(channel, kind)) and (not only_plain or is_plain(channel))
    }
    best = min(ranks.values(), default=None)
    found = [index for index, rank in ranks.items() if rank == best]
    colours = [_colour(channels[index]) for index in found]
    if kind == "ppg" and all(colours):
        return [i for i, colour in zip(found, colours, strict=True) if colour == min(colours)]
    return found


@lru_cache(maxsize=4096)
def _rank(channel: Channel, kind: Kind) -> tuple[int, ...] | None:
    """How far a name is from the surest of its kind, or None if it names something else."""
    if channel.sensor == vocabulary.MARKER:
        return None
    if channel.sensor and (rank := _rank(Channel(channel.sensor, channel.unit), kind)):
        return rank
    if _says(vocabulary.DERIVED, channel.unit.lower()) and canonical_unit(channel.unit) != "Pa":
        return None
    path, own = _path_and_stem(channel)
    patterns = usual = vocabulary.USUAL[kind]
    if canonical_unit(channel.unit) in (None, "mmHg", "kPa"):  # not airway or air pressure
        patterns += vocabulary.VAGUE[kind]
    # Words in front, such as a device's name, are passed over unless they change the meaning.
    plain = sum(1 for _ in takewhile(lambda word: not _says(vocabulary.DERIVED, word), own[:-1]))
    for number, pattern in enumerate(patterns):
        for start in range(plain + 1 if pattern in usual else 1):
            if _says(
                f"{vocabulary.FILLER}(?:{pattern}){vocabulary.FILLER}[lrf]?", "".join(own[start:])
            ):
                return (
                    any(_says(vocabulary.DERIVED, word) for word in path),
                    number,
                    start > 0,
                    is_clamped(channel),
                    any(_says(f"{vocabulary.FILTERED}|f", word) for word in own),
                    not any(_says(vocabulary.UNSCALED, word) for word in own),
                )
    is_lead = kind == "ecg" and channel.unit == "mV" and _says("i|v0?", "".join(own))
    return (False, len(patterns)) if is_lead else None


def _colour(channel: Channel) -> int:
    """The place of a channel's light in the order of preference, from 1, or 0 if it names none."""
    named = split_words(f"{channel.name} {channel.sensor}")
    for place, colour in enumerate(vocabulary.COLOURS, 1):
        if any(_says(f"(?:ppg|led)?(?:{colour})(?:ppg|led|value)?", word) for word in named):
            return place
    return 0


def is_clamped(channel: Channel) -> bool:
    """Whether it is the light in a Finapres cuff, whose pulse the cuff cancels."""
    return (channel.name, channel.unit) == ("Pleth(nA)", "nA")


def kind_of(channel: Channel) -> Kind | None:
    return next((kind for kind in TITLES if _rank(channel, kind)), None)


def is_signal(channel: Channel) -> bool:
    """Whether the name is that of a PPG or a pressure."""
    return kind_of(channel) in ("ppg", "pressure")


def is_plain(channel: Channel) -> bool:
    """Whether it has a signal's common name, with no device in front and no unusual word."""
    return _says(vocabulary.PLAIN, stem(channel))


def mentions(pattern: str, channel: Channel) -> bool:
    """Whether some run of words in the channel's name or sensor matches a pattern."""
    named = split_words(f"{channel.name[-MAX_NAME:]} {channel.sensor}")
    runs = (named[i : i + n] for i in range(len(named)) for n in (1, 2, 3))
    return any(_says(pattern, "".join(run)) for run in runs)


def lone_signal(contents: Contents) -> int | None:
    """The only channel with samples, if its name does not say what it is."""
    signals = contents.signals or ()
    return signals[0] if len(signals) == 1 and is_anonymous(contents.channels[signals[0]]) else None


def mentions_signal(channel: Channel) -> bool:
    """Whether the name ties the channel to one signal, as "time_abp" does."""
    return any(is_signal(Channel(word)) for word in words(channel.name))


def is_time(channel: Channel) -> bool:
    return _says(vocabulary.TIME, stem(channel))


def may_be_time(channel: Channel) -> bool:
    """Whether the name would suit a time column, though also others, like "transit time"."""
    return (
        _says(vocabulary.MAYBE_TIME, stem(channel))
        or canonical_unit(channel.unit) in SECONDS_PER_UNIT
    )


def counts_ticks(channel: Channel) -> bool:
    """Whether a time column's name or unit says that it counts something other than seconds."""
    counted = rf"{vocabulary.TICKS}|samples|frames|counts"
    return mentions(vocabulary.TICKS, channel) or _says(counted, channel.unit.lower())


def may_be_counter(channel: Channel) -> bool:
    return is_anonymous(channel) or _says(vocabulary.COUNTER, stem(channel))


def is_anonymous(channel: Channel) -> bool:
    """Whether the name says nothing of what was measured."""
    return _says(rf"(?:{vocabulary.BLANK}|arr|unnamed|col|column|var|x|samples)*", stem(channel))


def _says(pattern: str, word: str) -> bool:
    """Match a whole word, in which 0 stands for any number."""
    return re.fullmatch(pattern, re.sub(r"\d+", "0", word)) is not None


def find(channels: Sequence[Channel], wanted: str | int, option: str = "") -> int:
    """The index of the channel that an option names. An exact name wins over an index."""
    text = str(wanted).strip()
    exact = [i for i, channel in enumerate(channels) if channel.name == wanted]
    if not exact and text.isdecimal() and int(text) < len(channels):
        return int(text)
    tail = words(text)
    key = "".join(tail) or None
    found = (
        exact
        or [i for i, channel in enumerate(channels) if "".join(words(channel.name)) == key]
        or [i for i, channel in enumerate(channels) if stem(channel) == key]
        or [i for i, channel in enumerate(channels) if "".join(words(channel.sensor)) == key]
        or [i for i, c in enumerate(channels) if key and words(c.name)[-len(tail) :] == tail]
    )
    if len(found) == 1:
        return found[0]
    subject = f"{flag(option)} is {wanted!r}, which" if option else f"Channel {wanted!r}"
    raise TfbankError(
        f"{subject} matches {len(found) or 'none'} of: "
        f"{listing(channels)}. Give one of these names or indices."
    )


def listing(channels: Sequence[Channel]) -> str:
    """Channels with their indices, for notes and messages."""
    shown = [describe(channels, index) for index in range(min(len(channels), MAX_LISTED))]
    hidden = len(channels) - len(shown)
    return ", ".join(shown) + (f" and {hidden} more" if hidden else "")


def describe(channels: Sequence[Channel], index: int) -> str:
    """One channel as index and name, such as 2 'ABP'."""
    name, sensor = channels[index].name, channels[index].sensor
    title = f"{index} {name[:60]!r}" if name else f"{index} (unnamed)"
    return f"{title} ({sensor[:60]})" if sensor else title
