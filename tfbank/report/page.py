"""The HTML page. Everything that it prints is escaped."""

import base64
from importlib import resources
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from tfbank.plots.studies import MEASURE_LABELS, featured_methods
from tfbank.report.figures import clustered_method
from tfbank.study.closeup import MOST_BEATS
from tfbank.study.conclusion import TIE_POINTS, counted, format_p
from tfbank.study.methods import LABELS, in_prose
from tfbank.study.result import SIMULATED_NOTE, Study, describe_design, evidence_of


def render_page(
    study: Study, pngs: dict[str, bytes], notes: list[str], provenance: dict[str, Any]
) -> str:
    """The whole report, with its images inside it."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters.update(
        number=_number,
        p=format_p,
        label=LABELS.__getitem__,
        prose=in_prose,
        rows=_rows,
        counted=counted,
    )
    source = (resources.files("tfbank.report") / "report.html.jinja").read_text(encoding="utf-8")
    evidence = evidence_of(study)
    return environment.from_string(source).render(
        study=study,
        design=describe_design(study),
        simulated_note=SIMULATED_NOTE,
        measures=MEASURE_LABELS,
        by_subject=study.by_subject,
        summary={(row["measure"], row["method"]): row for row in _rows(study.summary)},
        featured=featured_methods(study),
        clustered=clustered_method(study),
        fold=evidence.shown_fold,
        sweep=evidence.sweep,
        tie_points=TIE_POINTS,
        most_beats=MOST_BEATS,
        images={name: base64.b64encode(png).decode() for name, png in pngs.items()},
        notes=notes,
        provenance=provenance,
    )


def _rows(table: Any) -> list[dict[str, Any]]:
    return list(table.to_dict("records"))


def _number(value: float, places: int = 2, sign: str = "") -> str:
    if not np.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:{sign}z.{places}f}".replace("-", "\N{MINUS SIGN}")
