"""Writing a study's folder."""

from __future__ import annotations

import json
import os
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from tfbank.bank.codec import encode
from tfbank.errors import TfbankError, check_type, warn
from tfbank.parallel import Workers
from tfbank.report import figures, sheets
from tfbank.report.page import render_page
from tfbank.study.result import Study
from tfbank.study.scoring import optional
from tfbank.training.provenance import library_versions
from tfbank.writing import (
    PathLike,
    atomic_write,
    check_output,
    make_folder,
    replace_files,
    write_table,
    write_text,
)

PAGE, SETTINGS = "report.html", "study.json"
TABLES = (
    *("summary", "contrasts", "differences", "by_subject", "by_record"),
    *("subwaves", "proportional_bias", "indices", "uncertainty"),
    *("orders", "rejected", "failures", "beats"),
)
FIGURES = [f"figures/{name}.{suffix}" for name in figures.NAMES for suffix in figures.FORMATS]
INPUT_FACTS = ("name", "subject", "fold", "checksum", "beats", "notes", "not_trained", "not_scored")


def write_report(study: Study, folder: PathLike, *, progress: bool = False) -> Path:
    """Write a study as report.html and study.json, with the folders tables and figures.

    An earlier study in the folder is replaced whole or, if writing fails, left whole. Other files
    are left alone.

    Args:
        study: What `compare` or `score_recordings` returned.
        folder: Where to write. It is created if need be.
        progress: Show progress, if standard error is a terminal.

    Returns:
        The path of report.html, which opens offline.
    """
    check_type("study", study, Study, "what tfbank.compare returned")
    check_folder(folder, study._files)
    failures: list[str] = []
    pictures = {}

    def draw(planned: tuple[str, sheets.Sheet]) -> None:
        name, sheet = planned
        with optional(f"The figure {name!r}", failures):
            pictures[name] = sheets.draw(sheet, simulated=study.simulated)

    list(Workers(progress=progress).map(draw, list(figures.plan(study)), label="Drawing"))
    provenance = _provenance(study)
    with replace_files(folder, outdated=FIGURES) as draft:
        for name in TABLES:
            write_frame(make_folder(draft / "tables") / f"{name}.csv", getattr(study, name))
        for name, picture in pictures.items():
            for suffix, content in picture.files.items():
                with atomic_write(make_folder(draft / "figures") / f"{name}.{suffix}") as file:
                    file.write(content)
        write_text(draft / SETTINGS, json.dumps(provenance, indent=1, allow_nan=False) + "\n")
        notes = [*study.notes, *failures]
        write_text(draft / PAGE, render_page(study, pictures, notes, provenance))
    for failure in failures:
        warn(failure)
    return Path(folder, PAGE)


def check_folder(folder: PathLike, inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, a folder that cannot be written or would harm the inputs."""
    root, inputs = Path(folder), list(inputs)
    if (root / "tables").resolve() in {path.parent.resolve() for path in inputs}:
        raise TfbankError(
            f"The study's tables would land among the recordings in {root / 'tables'}. "
            "Choose another output folder."
        )
    for name in (PAGE, SETTINGS, *(f"tables/{table}.csv" for table in TABLES), *FIGURES):
        path = root / name
        nearest = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise TfbankError(f"{nearest} is not a folder that you can write to. Choose another.")
        if path.exists():
            check_output(path, inputs)


def write_frame(path: PathLike, table: pd.DataFrame) -> None:
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([f"{method}_{measure}" for measure, method in table], axis=1)
    table = table.reset_index(drop=not any(table.index.names))
    write_table(path, table.columns, table.itertuples(index=False))


def _provenance(study: Study) -> dict[str, Any]:
    """All that is needed to repeat the study."""
    settings = encode(study._diagnostics.settings) if study._diagnostics else {}
    settings.pop("method", None)
    libraries = ("statsmodels", "numba", "pandas", "matplotlib")
    return {
        "format": "tfbank-study",
        "version": 1,
        "simulated": study.simulated,
        "design": study.design,
        "folds": len({result.fold for result in study._results} - {None}),
        "methods": study.methods,
        "descriptions": {method: shown.description for method, shown in study._legends.items()},
        "credits": study._credits,
        "primary": study.primary,
        "settings": settings | study._options,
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
        "inputs": [{fact: getattr(r, fact) for fact in INPUT_FACTS} for r in study._results],
    }
