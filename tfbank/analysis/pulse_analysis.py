"""What `analyse_pulses` returns: the indices, and the average of the accepted beats."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import ndimage

import decomposition
from tfbank.analysis.agreement import COMPARED, whose_agreement
from tfbank.analysis.indices import INDICES, N_WAVES, ONSET_S, typical
from tfbank.analysis.landmarks import LANDMARKS
from tfbank.arrays import Floats, spread_evenly
from tfbank.models.parts import IndexAgreement
from tfbank.recording import MMHG
from tfbank.results import Described, plot_method
from tfbank.signals.channel import JudgedChannel
from tfbank.signals.filters import RATE_HZ
from tfbank.signals.flags import describe_counts, describe_sound_time

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_BEATS = 2000
POINTS = 200
UNSTRETCHED = 0.6  # of the usual beat; it is diastole that varies with a beat's length

TITLES = {
    "pressure": "measured pressure",
    "ppg": "PPG",
    "estimate": "pressure estimated from a PPG",
}
HEADLINE = ("systolic", "diastolic", "mean", "form_factor", "augmentation_index", "ejection_time_s")
FIGURES = ("subjects", "bias", "lower_limit", "upper_limit", "r", "template_r")

EJECTION_NOTE = "from the tangent foot, not the onset"
FROM_CUFF = "repeats the cuff"
FROM_TIMING = "timed by the PPG itself"
NO_BETTER = "no better than the template"
UNTESTED = "agreement unknown for this bank"
LEARNED = "learned"
LEARNED_NOTE = (
    "What is marked as learned comes from the PPG's average beat as well as from the estimated "
    "wave, so it can differ from the wave at its marks. The rest is read from the wave."
)
AGREEMENT_NOTE = (
    "Bias, 95% limits and r compare this bank's estimates with the measured pressure in {}. They "
    "assume an exact cuff. For other people or another device they do not hold: adapt the bank to "
    "eight of your own. The template takes only the timing of the beats from the PPG."
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class AverageBeat(Described):
    """The accepted beats, aligned at their feet, with late diastole stretched to the usual length.

    Attributes:
        time_s: Seconds from the foot.
        mean: The mean of the beats at each time, in `unit`.
        sd: Their standard deviation.
        unit: "mmHg"; or "normalised", where each beat runs from 0 at its troughs to 1.
        count: How many beats were averaged: at most 2,000, spread over the recording.
        landmarks_s: The median time of each landmark from the foot; NaN if it is absent.
            Without a second peak, the first is only the highest point.
        learned: The landmarks that an estimate's bank has placed, and that the wave may not show.
    """

    time_s: Floats
    mean: Floats
    sd: Floats
    unit: str
    count: int
    landmarks_s: dict[str, float]
    learned: tuple[str, ...] = ()

    def subwaves(self) -> decomposition.Decomposition:
        """Decompose the mean into three Gaussian subwaves, by the stable fit.

        Returns:
            The decomposition. Its times count from the first of `time_s`.
        """
        fs = 1 / float(self.time_s[1] - self.time_s[0])
        return decomposition.decompose(
            self.mean, N_WAVES, fs=fs, unit=self.unit, method="stable", workers=1
        )

    def label(self, landmark: str) -> str:
        """What to call one of `landmarks_s`.

        Args:
            landmark: Its key, such as "first_peak".

        Returns:
            Its name in words: "highest point" for a first peak that has no second.
        """
        if landmark == "first_peak" and np.isnan(self.landmarks_s["second_peak"]):
            return "highest point"
        return landmark.replace("_", " ") + (f" ({LEARNED})" if landmark in self.learned else "")

    def to_frame(self) -> pd.DataFrame:
        """One row for each time, with `time_s`, `mean` and `sd`."""
        return pd.DataFrame({"time_s": self.time_s, "mean": self.mean, "sd": self.sd})

    plot = plot_method("plot_average_beat")

    def _facts(self) -> dict[str, str]:
        facts = {"beats": f"{self.count:,}, of {np.ptp(self.time_s):.2f} s ({self.unit})"}
        return facts | {
            self.label(name): "absent" if np.isnan(time_s) else f"{time_s:.3f} s"
            for name, time_s in self.landmarks_s.items()
        }


def average_beat(
    found: JudgedChannel, accepted: pd.DataFrame, learned: tuple[str, ...]
) -> AverageBeat:
    """Average the beats of these rows."""
    feet_s = accepted["foot_s"].to_numpy()
    chosen = spread_evenly(len(accepted), MOST_BEATS)
    intervals_s = (accepted["stop_s"] - accepted["start_s"]).to_numpy()[chosen, None]
    usual_s = float(np.median(intervals_s))
    shares = np.linspace(0, 1, POINTS)
    rigid = UNSTRETCHED * np.minimum(intervals_s / usual_s, 1)
    stretch_s = (intervals_s - usual_s) * np.maximum(shares - rigid, 0) / (1 - rigid)
    time_s = shares * usual_s - ONSET_S
    positions = (feet_s[chosen, None] + time_s + stretch_s) * RATE_HZ
    beats = ndimage.map_coordinates(found.wave, [positions], order=1, mode="nearest")
    if not found.mmhg:
        beats -= beats[:, :1] + (beats[:, -1:] - beats[:, :1]) * shares
        beats /= np.maximum(np.abs(beats).max(axis=1, keepdims=True), np.finfo(float).tiny)
    return AverageBeat(
        time_s=time_s,
        mean=beats.mean(axis=0),
        sd=beats.std(axis=0),
        unit=MMHG if found.mmhg else "normalised",
        count=len(chosen),
        landmarks_s={
            name: typical(accepted[f"{name}_s"].to_numpy() - feet_s) for name in LANDMARKS
        },
        learned=tuple(name for name in LANDMARKS if f"{name}_s" in learned),
    )


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class PulseAnalysis(Described):
    """The landmarks and indices of one signal. `print` shows every index.

    Attributes:
        kind: "pressure", "ppg" or "estimate".
        unit: "mmHg", or "normalised" if the signal has no scale.
        beats: One row for each beat: its `flag`, whether it was `accepted`, its landmarks in
            seconds from the start of the signal, its indices, and the `reason` for what it lacks.
            `beats.attrs["units"]` gives the units.
        summary: The median of each index over the accepted beats; NaN if under a quarter have it.
        average_beat: The mean of the accepted beats, with its spread and landmarks.
        missing: For each index that the summary lacks, why.
        from_cuff: The indices of an estimate that merely repeat the cuff reading.
        agreement: For an estimate, how well its bank is known to give each index.
        notes: What the user should know.
        duration_s: The length of the signal.
        learned: The landmarks and indices of an estimate, as columns of `beats`, that its bank
            has learned from the PPG. All others are read from the wave.
    """

    kind: str
    unit: str
    beats: pd.DataFrame
    summary: pd.Series
    average_beat: AverageBeat
    missing: dict[str, str]
    from_cuff: tuple[str, ...]
    agreement: tuple[IndexAgreement, ...]
    notes: tuple[str, ...]
    duration_s: float
    learned: tuple[str, ...] = ()

    @property
    def sound_time(self) -> str:
        """In words, the share of the time that is in accepted beats, and where the rest went."""
        start_s, stop_s, accepted = (
            self.beats[c].to_numpy() for c in ("start_s", "stop_s", "accepted")
        )
        return describe_sound_time(start_s, stop_s, accepted, self.duration_s)

    @property
    def no_better_than_template(self) -> tuple[str, ...]:
        """The indices of an estimate that are not shown to beat the timing of its beats alone."""
        tested = self._tested()
        return tuple(name for name in INDICES if name in tested and not tested[name].beats_template)

    @property
    def explanations(self) -> tuple[str, ...]:
        """What an estimate's remarks mean, and whose people and device its agreement is of."""
        whose = [AGREEMENT_NOTE.format(whose_agreement(self.agreement))] if self.agreement else []
        return (*([LEARNED_NOTE] if self.learned else []), *whose)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the summary.

        Returns:
            One row for each index: its `median`, `lower_quartile`, `upper_quartile`, `unit`, the
            number of `beats` that have it, and a `note`. An estimate also has the figures of
            `agreement`: `subjects`, `bias`, `lower_limit`, `upper_limit`, `r` and `template_r`.
        """
        values, known = self.beats[list(INDICES)], self.summary.notna()
        frame = pd.DataFrame(
            {
                "median": self.summary,
                "lower_quartile": values.quantile(0.25).where(known),
                "upper_quartile": values.quantile(0.75).where(known),
                "unit": {name: index.unit for name, index in INDICES.items()},
                "beats": values.count(),
            }
        )
        if self.kind == "estimate":
            for figure in FIGURES:
                by_index = {name: getattr(each, figure) for name, each in self._tested().items()}
                frame[figure] = pd.Series(by_index, dtype=float)
        return frame.assign(note=list(map(self._note, INDICES))).rename_axis("index")

    def plot(self, **options: Any) -> Axes:
        """Draw the marked average beat, with the options of `tfbank.plots.plot_average_beat`."""
        return self.average_beat.plot(**options)

    def __str__(self) -> str:
        facts = self._overview() | {name: self._line(name) for name in INDICES}
        width = max(map(len, facts))
        lines = [f"{label:<{width}}  {text}" for label, text in facts.items()]
        notes = [*self.explanations, *self.notes]
        return "\n".join([*lines, *(f"Note: {note}" for note in notes)])

    def _facts(self) -> dict[str, str]:
        facts = self._overview() | {name: self._line(name) for name in HEADLINE}
        return facts | {"notes": " ".join(self.notes)} if self.notes else facts

    def _overview(self) -> dict[str, str]:
        counts = describe_counts(self.beats["flag"].value_counts().to_dict())
        return {
            "signal": TITLES[self.kind],
            "beats": f"{len(self.beats):,} ({counts})",
            "sound": self.sound_time,
        }

    def _line(self, name: str) -> str:
        if name in self.missing:
            return self._note(name)
        index = INDICES[name]
        unit = "" if index.unit == "ratio" else index.unit
        value = f"{self.summary[name]:.{index.decimals}f} {unit}"
        remarks = [self._verdict(name)]
        if known := self._tested().get(name):
            bias, lower, upper = (
                f"{number:+z.{index.decimals}f}"
                for number in (known.bias, known.lower_limit, known.upper_limit)
            )
            r = "" if known.r is None else f", r {known.r:.2f}"
            remarks.insert(0, f"bias {bias}, limits {lower} to {upper}{r}")
        if name in self.learned:
            remarks.insert(0, LEARNED)
        if name == "ejection_time_s":
            remarks.insert(0, EJECTION_NOTE)
        return f"{value:<12} {'; '.join(filter(None, remarks))}".rstrip()

    def _note(self, name: str) -> str:
        if name in self.missing:
            return f"missing: {self.missing[name]}"
        return "; ".join(
            filter(None, [LEARNED if name in self.learned else "", self._verdict(name)])
        )

    def _verdict(self, name: str) -> str:
        if self.kind != "estimate":
            return ""
        if name in self.from_cuff:
            return FROM_CUFF
        if name not in COMPARED:
            return FROM_TIMING
        if (known := self._tested().get(name)) is None:
            return UNTESTED
        return "" if known.beats_template else NO_BETTER

    def _tested(self) -> dict[str, IndexAgreement]:
        """The figures that describe a value given here."""
        left_out = {*self.missing, *self.from_cuff}
        return {each.index: each for each in self.agreement if each.index not in left_out}
