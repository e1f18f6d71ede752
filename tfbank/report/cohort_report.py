"""The page for the pulse wave analysis of a cohort. It needs no other file but the records' own."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from urllib.parse import quote

import pandas as pd

from decomposition import Agreement
from tfbank.analysis.agreement import FEWEST_SUBJECTS
from tfbank.analysis.indices import INDICES
from tfbank.analysis.medians import RecordMedians, agreements, by_subject
from tfbank.analysis.pulse_analysis import TITLES
from tfbank.plots.cohort_plots import KINDS, draw_beside_measured, draw_distribution
from tfbank.report.composing import Sheet, draw_sheet, load_template
from tfbank.signals.gating import ARRIVAL_CAVEAT
from tfbank.study.wording import counted, notes_by_place
from tfbank.version import __version__
from tfbank.writing import PathLike, write_text


@dataclass(frozen=True, kw_only=True)
class ListedRecord:
    """A row of the page.

    Attributes:
        name: The record's name.
        found: Its indices; None if it failed.
        page: The name of its own page, in the same folder.
        figures: Its columns of the batch's summary.
        problem: Why it failed.
        notes: Its warnings.
    """

    name: str
    found: RecordMedians | None
    page: str
    figures: Mapping[str, object]
    problem: str
    notes: tuple[str, ...]


def write_cohort_page(
    path: PathLike, records: Sequence[ListedRecord], *, min_fit: float | None
) -> None:
    """At least one record must have been analysed."""
    found = [record.found for record in records if record.found]
    tables, compared = by_subject(found), agreements(found)
    names = [name for name in INDICES if any(table[name].count() for table in tables.values())]
    simulated = any(each.simulated for each in found)
    pictures = {
        name: draw_sheet(sheet, simulated=simulated, files=False)
        for name, sheet in _sheets(tables, names, compared)
    }
    page = load_template("indices.html.jinja", counted=counted, url=quote).render(
        records=[record for record in records if record.found],
        failed=pd.DataFrame([(r.name, r.problem) for r in records if not r.found]),
        subjects=len({each.subject for each in found}),
        usable_s=sum(each.usable_s for each in found),
        duration_s=sum(each.duration_s for each in found),
        tables=tables,
        indices={name: INDICES[name] for name in names},
        index_facts=INDICES,
        from_cuff={name for each in found for name in each.from_cuff},
        doubted={name for each in found for name in each.no_better_than_template},
        agreements=compared,
        fewest_subjects=FEWEST_SUBJECTS,
        min_fit=min_fit,
        titles=TITLES,
        kinds={kind: label for kind, (label, _) in KINDS.items()},
        notes=list(notes_by_place((note, r.name) for r in records for note in r.notes)),
        pictures=pictures,
        simulated=simulated,
        arrival_caveat=ARRIVAL_CAVEAT,
        version=__version__,
    )
    write_text(path, page)


def _sheets(
    tables: Mapping[str, pd.DataFrame], names: Sequence[str], compared: Mapping[str, Agreement]
) -> Iterator[tuple[str, Sheet]]:
    panels = [partial(draw_distribution, tables, name) for name in names]
    yield "distributions", Sheet(panels, 3, 0.65 + 0.4 * len(tables), top_in=0.15)
    shown = [each for each in compared.values() if each.n_subjects >= FEWEST_SUBJECTS]
    if shown:
        yield "agreement", Sheet([partial(draw_beside_measured, each) for each in shown], 3)
