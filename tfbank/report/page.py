"""The HTML page. Everything that it prints is escaped."""

import base64
from typing import Any

from jinja2 import pass_context
from jinja2.runtime import Context

from tfbank.contour.indices import INDICES
from tfbank.estimation.calibration import CUFF_ERROR_MMHG
from tfbank.metrics import WINDOW_S
from tfbank.plots.closeups import featured_methods
from tfbank.report.figures import clustered_method, subwave_figures
from tfbank.report.sheets import Picture
from tfbank.report.templating import load_template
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
    template = load_template(
        "study/page.html.jinja",
        p=format_p,
        label=_label,
        prose=_prose,
        rows=_rows,
        counted=counted,
        base64=_base64,
    )
    diagnostics, urgent = study._diagnostics, list(cautions(study._results, study.methods))
    return template.render(
        study=study,
        tests=_rows(study.contrasts),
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


def _rows(table: Any) -> list[dict[str, Any]]:
    return list(table.to_dict("records"))


def _base64(content: bytes) -> str:
    return base64.b64encode(content).decode()


@pass_context
def _label(context: Context, method: str) -> str:
    return str(context["study"]._legends[method].label)


@pass_context
def _prose(context: Context, method: str) -> str:
    return in_prose(method, context["study"]._legends)
