import ast
import json
import re
import shutil
import subprocess
import sys
from collections import Counter
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import tfbank
from tfbank.registry import BANK_METHODS

ROOT = Path(__file__).parents[1]
# From the bottom up. A part may import from itself and from earlier lines only.
LAYERS = [
    "version errors registry",
    "arrays results",
    "recording writing parallel",
    "readers simulation signals identification",
    "scoring",
    "cuff",
    "models",
    "estimation",
    "analysis",
    "training",
    "bank",
    "study",
    "plots",
    "report",
    "cli",
    "__main__",
]
HEIGHT = {part: height for height, line in enumerate(LAYERS) for part in line.split()}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in ("tfbank", "decomposition")
    for path in (ROOT / package).rglob("*.py")
}


def imports_of(module):
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            named = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in MODULES else node.module for name in named}
    return found & MODULES.keys()


def part_of(module):
    return module.split(".")[1] if module.startswith("tfbank.") else None


def run_python(script, folder):
    command = [sys.executable, "-W", "error", "-c", script]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_imports_run_downwards():
    upward = []
    for module in MODULES.keys() - {"tfbank"}:
        for target in imports_of(module):
            ours, theirs = part_of(module), part_of(target)
            if target.startswith("decomposition") or ours == theirs is not None:
                continue
            if target == "tfbank" and ours in ("cli", "results"):  # they use the public names
                continue
            if ours is None or theirs is None or HEIGHT[theirs] >= HEIGHT[ours]:
                upward.append(f"{module} imports {target}")
    assert not upward


def test_there_is_no_import_cycle():
    graph = {module: imports_of(module) - {module} for module in MODULES}
    assert set(TopologicalSorter(graph).static_order()) == MODULES.keys()


@pytest.mark.parametrize("package", ["tfbank", "decomposition"])
def test_no_two_files_share_a_name(package):
    files = (path for path in (ROOT / package).rglob("*.py") if path.parent.name != "commands")
    counts = Counter(path.stem for path in files if path.stem != "__init__")
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_page_on_the_architecture_matches_the_tree():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    layers = page.partition("## Layers")[2].partition("\n## ")[0]
    rows = re.findall(r"^\| (`.*?) \|", layers, re.MULTILINE)
    listed = [part for row in rows for part in re.findall(r"`(\w+)`", row)]
    assert sorted(listed) == sorted({part_of(module) for module in MODULES} - {None, "__main__"})
    heights = [max(HEIGHT[part] for part in re.findall(r"`(\w+)`", row)) for row in rows]
    assert heights == sorted(heights, reverse=True)
    files = re.findall(r"`([\w/]+\.(?:py|pyi|jinja|html\.jinja))`", page)
    assert [f for f in files if not ((ROOT / "tfbank" / f).exists() or (ROOT / f).exists())] == []


def nodes_in(*parts):
    for module, path in MODULES.items():
        if part_of(module) in parts:
            yield from ((module, n) for n in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def test_display_and_commands_read_no_private_field():
    private = [
        f"{module}: {node.attr}"
        for module, node in nodes_in("plots", "report", "cli")
        if isinstance(node, ast.Attribute)
        and re.match("_[a-z]", node.attr)
        and ast.unparse(node.value) != "self"
    ]
    assert private == []


def test_only_the_registry_compares_with_a_methods_name():
    named = [
        f"{module}:{node.lineno}"
        for module, node in nodes_in(*HEIGHT.keys() - {"registry"})
        if isinstance(node, ast.Compare)
        and any(getattr(side, "value", None) in BANK_METHODS for side in ast.walk(node))
    ]
    assert named == []


def test_help_imports_nothing_heavy(tmp_path):
    script = "import sys, tfbank.cli; tfbank.cli.build_parser(); print('numpy' in sys.modules)"
    assert run_python(script, tmp_path).stdout == "False\n"


@pytest.mark.slow
def test_a_small_estimate_loads_no_library_that_it_does_not_use(tmp_path):
    script = """
import sys, numpy as np, tfbank
from tfbank.cli import main

for name in "abc":
    np.savez(name, ppg=tfbank.simulate_recording(duration_s=20).ppg, fs=125)
main(["estimate", "a.npz", "b.npz", "c.npz", "-o", "out"])
print(sorted({"matplotlib", "numba", "pandas"} & sys.modules.keys()))
"""
    assert run_python(script, tmp_path).stdout.endswith("\n[]\n")
    assert len(list(tmp_path.glob("out/*.csv"))) == 4


@pytest.mark.slow
def test_importing_and_calling_leave_the_host_as_it_was(tmp_path):
    script = """
import json, logging, os, random
import matplotlib, numpy as np

logging.basicConfig(level=logging.ERROR)
matplotlib.use("svg")

def state():
    return {
        "logging": repr((logging.root.level, logging.root.handlers, logging.root.manager.disable)),
        "random": hash(random.getstate()),
        "numpy": repr((np.random.get_state()[1].sum(), np.random.get_state()[2:], np.geterr())),
        "matplotlib": repr(matplotlib.rcParams),
        "files": os.listdir(),
    }

before = state()
import decomposition, tfbank, tfbank.plots
from tfbank import *

cohort = simulate_cohort(2, duration_s=30)
for method in ("pso", "scheduled"):
    estimate = fit_bank(cohort, method=method).estimate(cohort[0].ppg, 125)
beat = cut_beats(estimate.pressure, 125).beats[0]
decomposition.decompose(beat, method="two-stage-pso", max_evaluations=300)
print(json.dumps([key for key, value in state().items() if value != before[key]]))
"""
    run = run_python(script, tmp_path)
    assert run.stderr == ""
    assert json.loads(run.stdout) == []


@pytest.mark.parametrize("package", ["tfbank", "tfbank.plots", "decomposition"])
def test_every_public_name_exists_and_has_a_docstring(package):
    module = import_module(package)
    public = [getattr(module, name) for name in module.__all__]
    assert all(thing.__doc__ for thing in public if callable(thing))


def test_an_unknown_name_is_an_attribute_error():
    assert not hasattr(tfbank, "fit_banks")


def test_every_module_imports_where_no_cache_can_be_written(tmp_path):
    """Numba looks for its folder when a function is defined. A file of that name defeats it."""
    for package in ("tfbank", "decomposition"):
        skipped = shutil.ignore_patterns("__pycache__", "*.json")
        shutil.copytree(ROOT / package, tmp_path / package, ignore=skipped)
    for path in list(tmp_path.rglob("__init__.py")):
        path.with_name("__pycache__").touch()
    (tmp_path / "file").touch()
    compiling = [
        m for m, path in MODULES.items() if re.search("numba|compiling", path.read_text("utf-8"))
    ]
    script = f"""
import importlib, os
os.environ.update(dict.fromkeys(["HOME", "XDG_CACHE_HOME"], os.path.abspath("file/home")))
os.environ.pop("NUMBA_CACHE_DIR", None)
print(all(os.getcwd() in importlib.import_module(name).__file__ for name in {compiling}))
"""
    assert run_python(script, tmp_path).stdout == "True\n"
