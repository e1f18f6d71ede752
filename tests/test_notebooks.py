import os
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient

import tfbank

FOLDER = Path(__file__).parent.parent / "notebooks"
NAMES = [path.stem for path in sorted(FOLDER.glob("*.ipynb"))]


def execute(notebook, folder, monkeypatch):
    """Run it in an empty folder, with warnings as errors, and return how many images it shows."""
    monkeypatch.setenv("IPYTHONDIR", str(folder / "ipython"))
    monkeypatch.delenv("MPLBACKEND", raising=False)
    (folder / "empty").mkdir()
    strict = "import warnings; warnings.simplefilter('error', UserWarning)"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(strict))
    NotebookClient(
        notebook, timeout=600, resources={"metadata": {"path": folder / "empty"}}
    ).execute()
    del notebook.cells[0]
    assert not list((folder / "empty").iterdir())
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_is_committed_without_outputs(name):
    assert not any(cell.get("outputs") for cell in nbformat.read(FOLDER / f"{name}.ipynb", 4).cells)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_a_notebook_runs_and_draws(name, tmp_path, monkeypatch):
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", 4)
    assert execute(notebook, tmp_path, monkeypatch) >= 3
    if kept := os.environ.get("TFBANK_EXECUTED_NOTEBOOKS"):  # for `make docs`
        Path(kept).mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, Path(kept, f"{name}.ipynb"))


@pytest.mark.slow
def test_one_line_switches_the_first_notebook_to_a_folder(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    for number, recording in enumerate(tfbank.simulate_cohort(4, duration_s=40)):
        columns = {"ppg": recording.ppg, "pressure": recording.pressure, "fs": recording.fs}
        np.savez(tmp_path / "data" / f"person-{number}.npz", **columns)
    notebook = nbformat.read(FOLDER / f"{NAMES[0]}.ipynb", 4)
    cell = notebook.cells[1]
    cell.source = cell.source.replace("FOLDER = None", f"FOLDER = {str(tmp_path / 'data')!r}")
    notebook.cells.append(nbformat.v4.new_code_cell("assert unseen.name == 'person-0'"))
    assert execute(notebook, tmp_path, monkeypatch) == 5
