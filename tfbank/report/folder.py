"""Writing a study's folder."""

import json
import os
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from tfbank.bank.codec import encode
from tfbank.errors import TfbankError, warn
from tfbank.parallel import Workers
from tfbank.report import figures
from tfbank.report.page import render_page
from tfbank.study.result import Study, evidence_of
from tfbank.training.provenance import library_versions
from tfbank.writing import PathLike, atomic_write, check_output, write_table, write_text

PAGE, SETTINGS = "report.html", "study.json"
TABLES = (
    *("summary", "differences", "by_subject", "by_record"),
    *("subwaves", "orders", "rejected", "beats"),
)


def write_report(study: Study, folder: PathLike, *, progress: bool = False) -> Path:
    """Write report.html, study.json, tables/*.csv and figures/*, and return the report's path.

    The folder is created if need be. An earlier study in it is replaced; other files are left.
    """
    if not isinstance(study, Study):
        raise TfbankError(f"study is a {type(study).__name__}. Pass what tfbank.compare returned.")
    check_folder(folder, evidence_of(study).files)
    root = create_folder(folder)
    for name in TABLES:
        _write_frame(root / "tables" / f"{name}.csv", getattr(study, name))
    provenance = _provenance(study)
    write_text(root / SETTINGS, json.dumps(provenance, indent=1, allow_nan=False) + "\n")

    failures: list[str] = []
    planned = list(figures.plan(study))
    drawn = Workers(progress=progress).map(
        lambda figure: figures.images(*figure, simulated=study.simulated, notes=failures),
        planned,
        label="Drawing",
    )
    images = {name: files for (name, *_), files in zip(planned, drawn, strict=True) if files}
    for (name, image_format), path in _figure_paths(root).items():
        if name in images:
            with atomic_write(path) as file:
                file.write(images[name][image_format])
        else:
            path.unlink(missing_ok=True)  # an earlier study's, which would pass for this one's
    pngs = {name: files["png"] for name, files in images.items()}
    write_text(root / PAGE, render_page(study, pngs, [*study.notes, *failures], provenance))
    for failure in failures:
        warn(failure)
    return root / PAGE


def check_folder(folder: PathLike, inputs: Iterable[Path]) -> None:
    """Refuse, before any long work, a folder that cannot be written or would harm the inputs."""
    root, inputs = Path(folder), list(inputs)
    if (root / "tables").resolve() in {path.parent.resolve() for path in inputs}:
        raise TfbankError(
            f"The study's tables would land among the recordings in {root / 'tables'}. "
            "Choose another output folder."
        )
    tables = [root / "tables" / f"{name}.csv" for name in TABLES]
    for path in (root / PAGE, root / SETTINGS, *tables, *_figure_paths(root).values()):
        nearest = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
            raise TfbankError(f"{nearest} is not a folder that you can write to. Choose another.")
        if path.exists():
            check_output(path, inputs)


def create_folder(folder: PathLike) -> Path:
    """Make the folder with its subfolders."""
    try:
        for name in ("tables", "figures"):
            Path(folder, name).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise TfbankError(
            f"Cannot create the folder {folder}: {error.strerror}. Choose another."
        ) from None
    return Path(folder)


def _figure_paths(root: Path) -> dict[tuple[str, str], Path]:
    return {(n, f): root / "figures" / f"{n}.{f}" for n in figures.NAMES for f in figures.FORMATS}


def _write_frame(path: Path, table: pd.DataFrame) -> None:
    if isinstance(table.columns, pd.MultiIndex):
        table = table.set_axis([f"{method}_{measure}" for measure, method in table], axis=1)
    table = table.reset_index(drop=not any(table.index.names))
    write_table(path, table.columns, table.itertuples(index=False))


def _provenance(study: Study) -> dict[str, Any]:
    """All that is needed to repeat the study."""
    evidence = evidence_of(study)
    settings = encode(evidence.settings)
    del settings["method"]
    libraries = ("statsmodels", "numba", "pandas", "matplotlib")
    return {
        "format": "tfbank-study",
        "version": 1,
        "simulated": study.simulated,
        "design": study.design,
        "folds": len({record.fold for record in evidence.inputs} - {None}),
        "methods": study.methods,
        "settings": settings | evidence.diagnostics,
        "conclusion": study.conclusion,
        "notes": study.notes,
        "banks": [
            {
                "fold": fold,
                "method": method,
                "clusters": len(bank.centres),
                "order": len(next(iter(bank.functions.values())).poles),
            }
            for fold, banks in study.banks.items()
            for method, bank in banks.items()
        ],
        "versions": library_versions()
        | {name: metadata.version(name) for name in libraries}
        | {"python": platform.python_version()},
        "inputs": encode(evidence.inputs),
    }
