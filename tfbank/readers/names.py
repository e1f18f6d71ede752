"""Finding a channel by its usual name, or by the name or index that the user gave."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, TypeAlias

from tfbank.errors import TfbankError
from tfbank.readers.contents import Channel
from tfbank.readers.options import flag
from tfbank.readers.units import SECONDS_PER_UNIT, canonical_unit

Kind: TypeAlias = Literal["ppg", "pressure", "ecg"]

TITLES: dict[Kind, str] = {"ppg": "PPG", "pressure": "pressure", "ecg": "ECG"}
MAX_LISTED = 24
MAX_NAME = 100

# A name must consist of these words alone, so that "ABP_mean" and "PLETH_SPO2" are passed over.
_BLANK = r"signal|sig|wave|waveform|wav|data|values?|val|amplitude|channel|ch|raw|adc|v|0"
_FILLER = (
    rf"(?:{_BLANK}|finger|fingertip|radial|rad|left|right|filtered|filt|clean|invasive"
    r"|au|nu|counts|mv|volts)*"
)
_DERIVED = r"mean|map|sys\w*|dia\w*|hr|bpm|quality|sqi"
_SITE = r"(?:left |right )?(?:radial|brachial|femoral|finger|wrist|raw|filtered)"
_COLOUR = r"(?:ir|infrared|red|green)?"
_USUAL: dict[Kind, str] = {
    "ppg": rf"{_COLOUR}(?:ppg|ppg0c|pleth|bvp|(?:photo)?plethysmogra(?:m|ph|phy)|bloodvolumepulse"
    rf"|spo0(?:pleth|wave|waveform)){_COLOUR}",
    "pressure": r"abp|art|ibp|arterial|aline|(?:art|arterial)(?:line|bp|(?:blood)?pressure)",
}
# These also name other things, so they count only when no usual name is present.
_VAGUE: dict[Kind, str] = {"ppg": r"pulsewave(?:form)?", "pressure": r"bp|(?:blood)?pressure"}
_LEADS = (
    r"(?:e[ck]g)?(?:lead|ml)?ii",
    r"e[ck]g(?:lead)?(?:i|iii|av[rlf]|mcl)?",
    r"(?:lead)?(?:iii|av[rlf]|mcl)|leadi",
)
_TIME = (
    r"(?:elapsed|relative|rel|unix|epoch)?(?:times?|timestamps?|datetime)|elapsed|secs?|seconds"
    r"|ms|msec|millis|milliseconds|micros|zeit|temps|tiempo|tempo|tijd|время|时间|時間"
)
_COUNTER = r"(?:samples?|frame|row)(?:no|nr|num|number|index|idx|count)?|index|idx|n|i|counter"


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
        return Channel(label, "" if _says(_SITE, bracketed[1].lower()) else bracketed[1].strip())
    parts = re.sub(r"(?<=[a-z])(?=(Ms|Us|Ns|Sec\w*|Milli\w*|Micro\w*|Nano\w*)$)", " ", label)
    suffix = re.search(r"[\W_]([^\W_]+)$", parts)
    return Channel(label, suffix[1] if suffix and canonical_unit(suffix[1]) else "")


def stem(channel: Channel) -> str:
    """A channel's name as one lower-case word, without its device, unit or punctuation."""
    name = re.sub(r"(?<=\S) ?[(\[][^()\[\]]*[)\]]$", "", channel.name.strip()[:MAX_NAME])
    if canonical_unit(channel.unit):
        unit = re.escape(channel.unit)
        name = re.sub(rf"(?:[\W_]+in)?[\W_]*{unit}\W*$", "", name, flags=re.IGNORECASE) or name
    # "SNUADC/ART" and "data.ppg.v" are known by their last telling part.
    parts = ["".join(words(part)) for part in re.split(r"/|\.(?=[^\W\d])", name)]
    return next((part for part in reversed(parts) if not _says(_BLANK, part)), parts[-1])


def candidates(channels: Sequence[Channel], kind: Kind) -> list[int]:
    """Indices of the channels whose names say that they are of this kind."""
    return [i for i, channel in enumerate(channels) if _is_named(_USUAL[kind], channel)] or [
        i
        for i, channel in enumerate(channels)
        if _is_named(_VAGUE[kind], channel)
        and canonical_unit(channel.unit) in (None, "mmHg", "kPa")  # not airway or air pressure
    ]


def ecg_lead(channels: Sequence[Channel]) -> int | None:
    """The ECG channel that is likeliest to show tall R waves."""
    leads = (i for lead in _LEADS for i, channel in enumerate(channels) if _is_named(lead, channel))
    # A single letter is a lead only in millivolts.
    letters = (i for i, c in enumerate(channels) if c.unit == "mV" and _says("i|v0?", stem(c)))
    return next(leads, next(letters, None))


def is_signal(channel: Channel) -> bool:
    """Whether the name is that of a PPG or a pressure."""
    return any(candidates([channel], kind) for kind in _USUAL)


def mentions_signal(channel: Channel) -> bool:
    """Whether the name ties the channel to one signal, as "time_abp" does."""
    return any(is_signal(Channel(word)) for word in words(channel.name))


def is_time(channel: Channel) -> bool:
    return _says(_TIME, stem(channel))


def may_be_time(channel: Channel) -> bool:
    """Whether the name would suit a time column, though also others, like "transit time"."""
    return (
        _says(r"ts?|s|xvalue|clock|date|t(?:ppg|abp)|.*time.*", stem(channel))
        or canonical_unit(channel.unit) in SECONDS_PER_UNIT
    )


def may_be_counter(channel: Channel) -> bool:
    return is_anonymous(channel) or _says(_COUNTER, stem(channel))


def is_anonymous(channel: Channel) -> bool:
    """Whether the name says nothing of what was measured."""
    return _says(rf"(?:{_BLANK}|arr|unnamed|col|column|var|x|y)*", stem(channel))


def _is_named(pattern: str, channel: Channel) -> bool:
    is_derived = _says(_DERIVED, channel.unit.lower())
    return not is_derived and _says(f"{_FILLER}(?:{pattern}){_FILLER}[lr]?", stem(channel))


def _says(pattern: str, word: str) -> bool:
    """Match a whole word, in which 0 stands for any number."""
    return re.fullmatch(pattern, re.sub(r"\d+", "0", word)) is not None


def find(channels: Sequence[Channel], wanted: str | int, option: str) -> int:
    """The index of the channel that an option names. An exact name wins over an index."""
    text = str(wanted).strip()
    exact = [i for i, channel in enumerate(channels) if channel.name == wanted]
    if not exact and text.isdecimal() and int(text) < len(channels):
        return int(text)
    key = "".join(words(text)) or None
    found = (
        exact
        or [i for i, channel in enumerate(channels) if "".join(words(channel.name)) == key]
        or [i for i, channel in enumerate(channels) if stem(channel) == key]
    )
    if len(found) == 1:
        return found[0]
    raise TfbankError(
        f"{flag(option)} is {wanted!r}, which matches {len(found) or 'none'} of: "
        f"{listing(channels)}. Give one of these names or indices."
    )


def listing(channels: Sequence[Channel]) -> str:
    """Channels with their indices, for notes and messages."""
    shown = [describe(channels, index) for index in range(min(len(channels), MAX_LISTED))]
    hidden = len(channels) - len(shown)
    return ", ".join(shown) + (f" and {hidden} more" if hidden else "")


def describe(channels: Sequence[Channel], index: int) -> str:
    """One channel as index and name, such as 2 'ABP'."""
    name = channels[index].name
    return f"{index} {name[:60]!r}" if name else f"{index} (unnamed)"
