"""One analysed record on disk: its beats, its indices and a page that needs no other file."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from tfbank.analysis.indices import INDICES
from tfbank.analysis.pulse_analysis import TITLES, PulseAnalysis
from tfbank.plots.beat_plots import plot_average_beat, plot_trend
from tfbank.report.composing import draw_column, load_template
from tfbank.signals.gating import ARRIVAL_CAVEAT
from tfbank.version import __version__
from tfbank.writing import PathLike, write_frame, write_text

WIDTH_IN = 4.2  # narrow, so that the labels can still be read on a telephone
BEAT_HEIGHT_IN, TREND_HEIGHT_IN = 2.5, 1.1
# In two columns, of which each shows the first three that the record has.
TRENDS = (
    ("rate_bpm", "systolic", "diastolic", "rise_time_s", "reflection_delay_s"),
    ("augmentation_index", "ejection_time_s", "arrival_time_s", "form_factor", "reflection_index"),
)
TRENDS_SHOWN = 3


@dataclass(frozen=True, kw_only=True)
class AnalysedRecord:
    """An analysis, with what its report says about where it came from.

    Attributes:
        name: The record's name.
        analysis: Its analysis.
        reading: What the reader understood: channels, units and rate.
        simulated: Whether the record was simulated.
        expected_fit: An estimate's mean expected fit in percent, if its bank gives one.
        onset: Whether the file of beats has the column onset_s.
    """

    name: str
    analysis: PulseAnalysis
    reading: tuple[str, ...]
    simulated: bool
    expected_fit: float | None = None
    onset: bool = False

    def figures(self) -> dict[str, object]:
        """Its columns in a table of many records."""
        analysis = self.analysis
        return {
            "signal": analysis.kind,
            "beats": len(analysis.beats),
            "accepted_beats": int(analysis.beats["accepted"].sum()),
            **{name: None if np.isnan(v) else v for name, v in analysis.summary.items()},
            "from_cuff": " ".join(analysis.from_cuff),
            "no_better_than_template": " ".join(analysis.no_better_than_template),
            "remarks": " ".join(note for note in analysis.notes if note != ARRIVAL_CAVEAT),
        }

    def write_beats(self, path: PathLike) -> None:
        write_frame(path, self.analysis.beats.drop(columns=[] if self.onset else ["onset_s"]))

    def write_indices(self, path: PathLike) -> None:
        write_frame(path, self.analysis.to_frame())

    def write_page(self, path: PathLike) -> None:
        write_text(path, self._page())

    def _page(self) -> str:
        analysis = self.analysis
        rows = analysis.to_frame().reset_index().to_dict("records")
        return load_template("pulses.html.jinja").render(
            record=self,
            analysis=analysis,
            title=TITLES[analysis.kind],
            rows=[row for row in rows if row["index"] not in analysis.missing],
            missing=_by_reason(analysis.missing),
            absent=[
                n for n, time_s in analysis.average_beat.landmarks_s.items() if np.isnan(time_s)
            ],
            indices=INDICES,
            flags=analysis.beats["flag"].value_counts().to_dict(),
            arrival_caveat=ARRIVAL_CAVEAT,
            beat_images=[_beat_image(analysis, subwaves) for subwaves in (False, True)],
            trend_images=list(_trend_images(analysis)),
            version=__version__,
        )


def _by_reason(missing: Mapping[str, str]) -> dict[str, list[str]]:
    return {
        reason: [INDICES[name].label for name, own in missing.items() if own == reason]
        for reason in missing.values()
    }


def _beat_image(analysis: PulseAnalysis, subwaves: bool) -> bytes:
    panel = partial(plot_average_beat, analysis.average_beat, subwaves=subwaves)
    return draw_column([panel], width_in=WIDTH_IN, row_in=BEAT_HEIGHT_IN, top_in=0.08)


def _trend_images(analysis: PulseAnalysis) -> Iterator[bytes]:
    left_out = {*analysis.missing, *analysis.from_cuff}
    for column in TRENDS:
        if names := [name for name in column if name not in left_out][:TRENDS_SHOWN]:
            panels = [partial(plot_trend, analysis, name) for name in names]
            yield draw_column(panels, width_in=WIDTH_IN, row_in=TREND_HEIGHT_IN, top_in=0.3)
