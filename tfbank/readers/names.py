"""Finding a channel by its usual name, or by the name or index that the user gave."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Literal, TypeAlias

from tfbank.errors import TfbankError
from tfbank.readers.contents import Channel
from tfbank.readers.options import flag
from tfbank.readers.units import canonical_unit

Kind: TypeAlias = Literal["ppg", "pressure"]

MAX_LISTED = 24

# A name must consist of these words alone, so that "ABP_mean" and "PLETH_SPO2" are passed over.
_FILLER = (
    r"(?:finger|fingertip|radial|rad|left|right|raw|filtered|clean|signal|sig|wave|waveform|wav"
    r"|data|values?|channel|ch|au|nu|adc|counts|mv|v|volts|\d+[a-e]?)*"
)
_USUAL = {
    "ppg": r"(?:ir|red|green)?(?:ppg|pleth|bvp|(?:photo)?plethysmogra(?:m|ph|phy)"
    r"|bloodvolumepulse|spo2(?:pleth|wave|waveform))+(?:ir|infrared|red|green)?",
    "pressure": r"abp|art|ibp|arterial|aline|(?:art|arterial)(?:line|bp|(?:blood)?pressure)",
}
# These also name other things, so they count only when no usual name is present.
_VAGUE = {"ppg": r"pulsewave(?:form)?", "pressure": r"bp|(?:blood)?pressure"}


def words(name: str) -> list[str]:
    """The words of a name in lower case, without punctuation or accents."""
    plain = unicodedata.normalize("NFKD", name)
    return re.findall(r"[^\W_]+", "".join(c for c in plain if not unicodedata.combining(c)).lower())


def split_unit(label: str) -> Channel:
    """Part a column title such as "ABP (mmHg)" or "time_ms" into name and unit."""
    label = " ".join(label.split())
    if bracketed := re.fullmatch(r".*\S ?[(\[]([^()\[\]]*)[)\]]", label):
        return Channel(label, bracketed[1].strip())
    parts = re.sub(r"(?<=[a-z])(?=(Ms|Us|Ns|Sec\w*|Milli\w*|Micro\w*|Nano\w*)$)", " ", label)
    suffix = re.search(r"[\W_](mm[\W_]?hg|[^\W_]+)$", parts, re.IGNORECASE)
    return Channel(label, suffix[1] if suffix and canonical_unit(suffix[1]) else "")


def stem(channel: Channel) -> str:
    """A channel's name as one lower-case word, without its device, unit or punctuation."""
    name = re.sub(r"(?<=\S) ?[(\[][^()\[\]]*[)\]]$", "", channel.name.strip())
    if canonical_unit(channel.unit):
        unit = re.escape(channel.unit)
        name = re.sub(rf"(?:[\W_]+in)?[\W_]*{unit}$", "", name, flags=re.IGNORECASE) or name
    return "".join(words(re.split(r"[/.](?=[^\W\d])", name)[-1]))


def candidates(channels: Sequence[Channel], kind: Kind) -> list[int]:
    """Indices of the channels whose names say that they are of this kind."""
    for pattern in (_USUAL[kind], _VAGUE[kind]):
        found = [
            index
            for index, channel in enumerate(channels)
            if re.fullmatch(f"{_FILLER}(?:{pattern}){_FILLER}", re.sub(r"\d+", "0", stem(channel)))
        ]
        if found:
            return found
    return []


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
