"""Drawing stretches of a paired record, as recorded and as simulated copies, and weighting them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tfbank.arrays import Bools, Floats, spread_evenly
from tfbank.models.features import pulseless
from tfbank.signals.beats import find_beats
from tfbank.signals.conditioning import Trace
from tfbank.signals.filters import RATE_HZ, pick_nearest, resample
from tfbank.signals.pairing import Pair
from tfbank.signals.pulse import Pulse
from tfbank.training.augmentation import Augmentation, as_another_person
from tfbank.training.records import name_seed
from tfbank.training.settings import FitSettings
from tfbank.training.training_set import TrainingRecord

LEAST_USABLE = int(2 * RATE_HZ)
MOST_COUNTED_RECORDS = 4  # so that nobody weighs more than twice as much as another


@dataclass(frozen=True, kw_only=True)
class Plan:
    """What to draw from each record. Lengths are in samples.

    Attributes:
        purpose: Names the random stream, so that no two uses see the same copies.
        length: Of a recorded stretch, unless the record is shorter.
        copy_length: Of a copy.
        context: How much more to take on each side, for the filters to settle.
        augmentation: What the copies imitate.
    """

    purpose: str
    length: int
    copy_length: int
    context: int = 0
    augmentation: Augmentation


@dataclass(frozen=True, kw_only=True, eq=False)
class Stretch:
    """Part of a record at `RATE_HZ`, with its context.

    Attributes:
        pulse: The PPG, which has beats.
        pressure: On the PPG's clock, with its artefacts bridged.
        sound: Where the pressure can be believed.
        wander: By how many samples the delay there exceeds the record's usual one.
        first: The sample at which the context ends.
        start: Where it was drawn from; None if its pressure is not the recorded one.
        augmented: Whether it is a simulated copy.
    """

    pulse: Pulse
    pressure: Floats
    sound: Bools
    wander: Floats
    first: int
    start: int | None
    augmented: bool

    @property
    def usable(self) -> Bools:
        """Ectopic, noisy and odd beats stay in: a model is to learn them."""
        return self.sound & ~pulseless(self.pulse)

    @property
    def clean_beats(self) -> Bools:
        """The beats that are accepted in the PPG and sound in the pressure."""
        edges = np.ceil(self.pulse.beats.feet).astype(np.int64).clip(0, len(self.sound) - 1)
        return self.pulse.beats.accepted & np.logical_and.reduceat(self.sound, edges)[:-1]


def offered(samples: float, length: int) -> int:
    """How many stretches of this length a record holds."""
    return max(round(samples / length), 1)


def draw_stretches(
    record: TrainingRecord, plan: Plan, most: int, copies: int, seed: int
) -> Iterator[Stretch]:
    """Up to `most` stretches, evenly spread, and then `copies` random copies for each of them."""
    paired = record.paired()
    pressure, usable = paired.steady_pressure(), paired.sound_pressure & ~pulseless(paired.pulse)

    def starts_of(length: int) -> list[int]:
        starts = np.linspace(0, max(len(usable) - length, 0), offered(len(usable), length))
        return [s for s in map(int, starts) if usable[s : s + length].sum() >= LEAST_USABLE]

    starts = starts_of(plan.length)
    recorded = [starts[n] for n in spread_evenly(len(starts), most)]
    rng = FitSettings(seed=seed).rng(plan.purpose, name_seed(record.record.name))
    copied = np.resize(rng.permutation(starts_of(plan.copy_length)), copies * len(recorded))
    for start, source in [*((s, None) for s in recorded), *((int(s), rng) for s in copied)]:
        stretch = _stretch(paired, pressure, start, plan, source)
        if len(stretch.pulse.beats):
            yield stretch


def copy_weights(subjects: Sequence[str], augmented: Sequence[bool], share: float) -> Floats:
    """Each subject's weights add up to 1, of which the copies take this share."""
    kinds = list(zip(subjects, augmented, strict=True))
    counts = Counter(kinds)
    return np.array([(share if kind[1] else 1 - share) / counts[kind] for kind in kinds])


def breadth(subjects: Sequence[str], records: Sequence[TrainingRecord]) -> Floats:
    """How much more each of these subjects has to teach a network than one with a single record."""
    counts = Counter(record.subject for record in records)
    return np.sqrt([min(counts[subject], MOST_COUNTED_RECORDS) for subject in subjects])


def _stretch(
    paired: Pair, pressure: Floats, start: int, plan: Plan, rng: np.random.Generator | None
) -> Stretch:
    """As recorded or, given `rng`, a copy."""
    length = plan.length if rng is None else plan.copy_length
    pace = None if rng is None else plan.augmentation.pace_of_another_person(rng)
    needed = int(length * (pace or 1))
    stop = min(start + needed + plan.context, len(pressure))
    around = slice(max(min(start, stop - needed) - plan.context, 0), stop)
    wave, faults = paired.pulse.trace.wave[around], paired.pulse.trace.faults[around]
    pressure, sound = pressure[around], paired.sound_pressure[around]
    if rng and pace:
        size = int(len(wave) / pace)
        wave, pressure = (resample(w, pace, size) for w in as_another_person(wave, pressure, rng))
        faults = pick_nearest(faults, pace, size)
        sound = pick_nearest(sound.view(np.uint8), pace, size).view(bool)
    if rng:
        wave = plan.augmentation.through_device(wave, rng, optional=pace is not None)
    trace = Trace(wave.copy(), faults.copy())  # so that a kept stretch does not hold the record
    delays_s = paired.delay.at(np.linspace(around.start, stop - 1, len(wave)) / RATE_HZ)
    return Stretch(
        pulse=Pulse(trace, find_beats(trace)),
        pressure=pressure.copy(),
        sound=sound.copy(),
        wander=(delays_s - paired.delay_s) * RATE_HZ,
        first=max(min(int((start - around.start) / (pace or 1)), len(wave) - length), 0),
        start=None if pace else start,
        augmented=rng is not None,
    )
