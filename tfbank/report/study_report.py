"""A study on disk: its page, tables, figures and settings."""

from __future__ import annotations

import json
import os
import platform
from collections.abc import Iterable, Sequence
from importlib import metadata
from itertools import chain
from pathlib import Path
from typing import Any

from jinja2 import pass_context
from jinja2.runtime import Context

from tfbank.analysis.indices import INDICES
from tfbank.bank.storage import encode
from tfbank.cuff.calibration import CUFF_ERROR_MMHG
from tfbank.errors import TfbankError, check_type, warn
from tfbank.parallel import Workers
from tfbank.plots.closeup_plots import featured_methods
from tfbank.registry import PPG, TEMPLATE
from tfbank.report.composing import Picture, Sheet, draw_sheet, load_template
from tfbank.report.study_figures import (
    NAMES,
    STUDY_FORMATS,
    clustered_method,
    plan,
    searching_methods,
    subwave_figures,
)
from tfbank.report.subwave_report import (
    FIGURE_NAMES,
    TABLE_NAMES,
    render_subwave_page,
    subwave_section,
    subwave_sheets,
    subwave_tables,
)
from tfbank.results import format_p
from tfbank.scoring import WINDOW_S
from tfbank.study.closeup import MOST_BEATS
from tfbank.study.contrasts import ALPHA, TIE_POINTS
from tfbank.study.result import (
    DECIMALS,
    MEASURE_LABELS,
    SIMULATED_NOTE,
    Study,
    describe_design,
    evidence_of,
)
from tfbank.study.scorer import optional
from tfbank.study.subwave_study import SubwaveStudy
from tfbank.study.wording import counted, in_prose, unfair_scores
from tfbank.training.provenance import library_versions
from tfbank.training.records import deal
from tfbank.writing import (
    PathLike,
    atomic_write,
    check_outputs,
    make_folder,
    replace_files,
    write_frame,
    write_text,
)

PAGE, SETTINGS = "report.html", "study.json"
TABLES = (
    *("summary", "contrasts", "differences", "by_subject", "by_record"),
    *("subwaves", "proportional_bias", "indices", "uncertainty"),
    *("orders", "rejected", "failures", "beats"),
)
FIGURES = [f"figures/{name}.{suffix}" for name in NAMES for suffix in STUDY_FORMATS]
SUBWAVE_FIGURES = [path for path in FIGURES if Path(path).stem in FIGURE_NAMES]
PORTIONS = 4  # of the figures; each takes a copy of the whole study to its worker
MOST_RECORDS_TO_SEND = 300  # the copies grow with the study, but the time to draw it hardly does
INPUT_FACTS = ("name", "subject", "fold", "checksum", "beats", "notes", "not_trained", "not_scored")


def write_report(
    study: Study | SubwaveStudy, folder: PathLike, *, jobs: int = 1, progress: bool = False
) -> Path:
    """Write a study as report.html, with the folders tables and figures.

    A `Study` also gets study.json. An earlier study in the folder is replaced whole or, if writing
    fails, left whole. Other files are left alone.

    Args:
        study: What `compare`, `score_recordings` or `compare_subwaves` returned.
        folder: Where to write. It is created if need be.
        jobs: Processes to draw with, unless the study is large; -1 for all cores. The result is
            the same.
        progress: Show progress, if standard error is a terminal.

    Returns:
        The path of report.html, which opens offline.
    """
    workers = Workers(jobs=jobs, progress=progress)
    if isinstance(study, SubwaveStudy):
        check_folder(folder, study.files)
        records = len(study.results)
        sheets, tables, outdated = subwave_sheets(study), subwave_tables(study), SUBWAVE_FIGURES
    else:
        check_type("study", study, Study, "what tfbank.compare returned")
        check_folder(folder, evidence_of(study).files)
        records = len(evidence_of(study).results)
        sheets, tables = plan(study), {name: getattr(study, name) for name in TABLES}
        tables |= subwave_tables(study.subwave_study) if study.subwave_study else {}
        outdated = [*FIGURES, *(f"tables/{name}.csv" for name in TABLE_NAMES)]
    if records > MOST_RECORDS_TO_SEND:
        workers = Workers(progress=progress)
    pictures, failures = _draw_all(list(sheets), study.simulated, workers)
    with replace_files(folder, outdated=outdated) as draft:
        for name, table in tables.items():
            write_frame(make_folder(draft / "tables") / f"{name}.csv", table)
        for name, picture in pictures.items():
            for suffix, content in picture.files.items():
                with atomic_write(make_folder(draft / "figures") / f"{name}.{suffix}") as file:
                    file.write(content)
        notes = [*study.notes, *failures]
        if isinstance(study, SubwaveStudy):
            write_text(draft / PAGE, render_subwave_page(study, pictures, notes))
        else:
            provenance = _provenance(study)
            write_text(draft / SETTINGS, json.dumps(provenance, indent=1, allow_nan=False) + "\n")
            write_text(draft / PAGE, render_page(study, pictures, notes, provenance))
    for failure in failures:
        warn(failure)
    return Path(folder, PAGE)


def _draw_all(
    sheets: list[tuple[str, Sheet]], simulated: bool, workers: Workers
) -> tuple[dict[str, Picture], list[str]]:
    """The pictures by name, and the reason for each that could not be drawn."""

    def draw(portion: Sequence[tuple[str, Sheet]]) -> tuple[dict[str, Picture], list[str]]:
        pictures: dict[str, Picture] = {}
        failures: list[str] = []
        for name, sheet in portion:
            with optional(f"The figure {name!r}", failures):
                pictures[name] = draw_sheet(sheet, simulated=simulated)
        return pictures, failures

    sheets = sorted(sheets, key=lambda named: -len(named[1].panels))
    portions = deal(sheets, PORTIONS)
    drawn, failures = zip(*workers.map(draw, portions, label="Drawing"), strict=True)
    return dict(chain(*(part.items() for part in drawn))), list(chain(*failures))


def check_folder(folder: PathLike, inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, a folder that cannot be written or would harm the inputs."""
    root, inputs = Path(folder), list(inputs)
    if (root / "tables").resolve() in {path.parent.resolve() for path in inputs}:
        raise TfbankError(
            f"The study's tables would land among the recordings in {root / 'tables'}. "
            "Choose another output folder."
        )
    tables = (f"tables/{table}.csv" for table in (*TABLES, *TABLE_NAMES))
    paths = [root / name for name in (PAGE, SETTINGS, *tables, *FIGURES)]
    for path in paths:
        nearest = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise TfbankError(f"{nearest} is not a folder that you can write to. Choose another.")
    check_outputs([path for path in paths if path.exists()], inputs)


def _provenance(study: Study) -> dict[str, Any]:
    """All that is needed to repeat the study."""
    evidence = evidence_of(study)
    settings = encode(evidence.diagnostics.settings) if evidence.diagnostics else {}
    settings.pop("method", None)
    libraries = ("statsmodels", "numba", "pandas", "matplotlib")
    return {
        "format": "tfbank-study",
        "version": 1,
        "simulated": study.simulated,
        "design": study.design,
        "folds": len({result.fold for result in evidence.results} - {None}),
        "methods": study.methods,
        "descriptions": {method: shown.description for method, shown in evidence.legends.items()},
        "credits": evidence.credits,
        "primary": study.primary,
        "settings": settings | evidence.options,
        "conclusion": study.conclusion,
        "notes": study.notes,
        "banks": [
            {
                "fold": fold,
                "method": method,
                "clusters": len(bank.centres),
                "order": len(next(iter(bank.functions.values())).denominator) - 1,
            }
            for fold, banks in study.banks.items()
            for method, bank in banks.items()
        ],
        "versions": library_versions()
        | {name: metadata.version(name) for name in libraries}
        | {"python": platform.python_version()},
        "inputs": [{fact: getattr(r, fact) for fact in INPUT_FACTS} for r in evidence.results],
    }


def render_page(
    study: Study, pictures: dict[str, Picture], notes: list[str], provenance: dict[str, Any]
) -> str:
    """The whole report, with its images inside it."""
    template = load_template(
        "study.html.jinja",
        p=format_p,
        label=_label,
        prose=_prose,
        rows=_rows,
        counted=counted,
    )
    diagnostics, urgent = (
        evidence_of(study).diagnostics,
        list(unfair_scores(evidence_of(study).results, study.methods)),
    )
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
        subwaves=study.subwave_study and subwave_section(study.subwave_study),
        featured=featured_methods(study),
        subwave_figures=subwave_figures(study),
        diagnostics=diagnostics,
        clustered=diagnostics and clustered_method(study.banks[diagnostics.fold]),
        searching=searching_methods(study.banks[diagnostics.fold]) if diagnostics else [],
        pictures=pictures,
        cautions=urgent,
        notes=[note for note in notes if note not in urgent],
        provenance=provenance,
        cuff_errors="{:g}, {:g} and {:g}".format(*CUFF_ERROR_MMHG),
        PPG=PPG,
        TEMPLATE=TEMPLATE,
        alpha=ALPHA,
        tie_points=TIE_POINTS,
        most_beats=MOST_BEATS,
        window_s=f"{WINDOW_S:g}",
    )


def _rows(table: Any) -> list[dict[str, Any]]:
    return list(table.to_dict("records"))


@pass_context
def _label(context: Context, method: str) -> str:
    return str(evidence_of(context["study"]).legends[method].label)


@pass_context
def _prose(context: Context, method: str) -> str:
    return in_prose(method, evidence_of(context["study"]).legends)
