"""The HTML page. Everything that it prints is escaped."""

import base64
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined

from tfbank.contour.indices import INDICES
from tfbank.estimation.calibration import CUFF_ERROR_MMHG
from tfbank.metrics import WINDOW_S
from tfbank.plots.closeups import featured_methods
from tfbank.report.figures import clustered_method, subwave_figures
from tfbank.report.sheets import Picture
from tfbank.study.closeup import MOST_BEATS
from tfbank.study.contrasts import TIE_POINTS
from tfbank.study.notes import cautions
from tfbank.study.result import DECIMALS, MEASURE_LABELS, SIMULATED_NOTE, Study, describe_design
from tfbank.study.statistics import ALPHA
from tfbank.study.wording import counted, format_p, in_prose


def render_page(
    study: Study, pictures: dict[str, Picture], notes: list[str], provenance: dict[str, Any]
) -> str:
    """The whole report, with its images inside it."""
    environment = Environment(
        loader=PackageLoader("tfbank.report", "study"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=_number,
        p=format_p,
        label=lambda method: study._legends[method].label,
        prose=lambda method: in_prose(method, study._legends),
        rows=_rows,
        counted=counted,
        base64=lambda content: base64.b64encode(content).decode(),
    )
    diagnostics, urgent = study._diagnostics, list(cautions(study._results, study.methods))
    environment.globals.update(
        study=study,
        design=describe_design(study),
        simulated_note=SIMULATED_NOTE,
        measures=MEASURE_LABELS,
        places=DECIMALS,
        by_subject=study.by_subject,
        summary={(row["measure"], row["method"]): row for row in _rows(study.summary)},
        checks={(row["measure"], row["method"]): row for row in _rows(study.uncertainty)},
        indices=_rows(study.indices),
        index_facts=INDICES,
        agreement=_rows(study._agreement),
        featured=featured_methods(study),
        subwave_figures=subwave_figures(study),
        diagnostics=diagnostics,
        clustered=diagnostics and clustered_method(study.banks[diagnostics.fold]),
        pictures=pictures,
        cautions=urgent,
        notes=[note for note in notes if note not in urgent],
        provenance=provenance,
        cuff_errors="{:g}, {:g} and {:g}".format(*CUFF_ERROR_MMHG),
        alpha=ALPHA,
        tie_points=TIE_POINTS,
        most_beats=MOST_BEATS,
        window_s=f"{WINDOW_S:g}",
    )
    return environment.get_template("page.html.jinja").render()


def _rows(table: Any) -> list[dict[str, Any]]:
    return list(table.to_dict("records"))


def _number(value: float, places: int = 2, sign: str = "") -> str:
    if not np.isfinite(value):
        return "\N{EN DASH}"
    return f"{value:{sign}z.{places}f}".replace("-", "\N{MINUS SIGN}")
