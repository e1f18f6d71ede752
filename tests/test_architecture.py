import ast
import json
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import pytest

import tfbank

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


def test_help_imports_nothing_heavy(tmp_path):
    script = "import sys, tfbank.cli; tfbank.cli.build_parser(); print('numpy' in sys.modules)"
    assert run_python(script, tmp_path).stdout == "False\n"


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
