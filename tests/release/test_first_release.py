"""A program written against release 0.1.0 keeps working. The files beside this one never change.

In the surface's signatures, `*name` was keyword-only and `name=` had a default.
"""

import inspect
import json
import re
import shlex
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import matplotlib.pyplot as plt
import numpy as np
import pytest

import decomposition
import tfbank
from tfbank.cli import build_parser, main

HERE = Path(__file__).parent
SURFACE = json.loads((HERE / "surface-0.1.0.json").read_text(encoding="utf-8"))
_, *PARTS = re.split(
    r"^## (.*)$", (HERE / "examples-0.1.0.txt").read_text(encoding="utf-8"), flags=re.MULTILINE
)
PAGES = dict(zip(PARTS[::2], PARTS[1::2], strict=True))

pytestmark = pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tfbank ")]


@pytest.fixture(scope="module")
def results():
    recording = tfbank.simulate_recording(duration_s=30, artefacts=False)
    bank = tfbank.load_bank()
    return {
        "tfbank": tfbank,
        "decomposition": decomposition,
        "recording": recording,
        "bank": bank,
        "estimate": bank.estimate(recording.ppg, recording.fs),
        "beats": tfbank.cut_beats(recording.pressure, recording.fs).beats[:4],
    }


@pytest.mark.parametrize("package", SURFACE["names"])
def test_every_name_is_still_exported(package):
    assert set(SURFACE["names"][package].split()) <= set(import_module(package).__all__)


@pytest.mark.parametrize("name", SURFACE["signatures"])
def test_every_call_still_binds(name):
    old = SURFACE["signatures"][name].split()
    parameters = dict(inspect.signature(resolve_name(name)).parameters)
    parameters.pop("self", None)
    signature = inspect.Signature(parameters.values())
    positional = [word.rstrip("=") for word in old if not word.startswith("*")]
    assert list(signature.bind_partial(*positional).arguments) == positional
    signature.bind(**{word.strip("*="): None for word in old})
    signature.bind(**{word.strip("*"): None for word in old if not word.endswith("=")})


@pytest.mark.parametrize("result", SURFACE["attributes"])
def test_every_documented_attribute_is_still_there(result, results):
    thing = eval(result, results)
    assert [
        name for name in SURFACE["attributes"][result].split() if not hasattr(thing, name)
    ] == []


def test_flags_keep_their_values():
    assert {name: tfbank.Flag[name] for name in SURFACE["flag_values"]} == SURFACE["flag_values"]


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_every_option_is_still_taken(command):
    parser = build_parser()._subparsers._group_actions[0].choices[command]
    assert set(SURFACE["flags"][command].split()) <= parser._option_string_actions.keys()


@pytest.mark.parametrize("line", SURFACE["columns"])
def test_tables_keep_their_columns(line, results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("r.npz", ppg=results["recording"].ppg, abp=results["recording"].pressure, fs=125)
    assert main([*line.split(), "out.csv"]) == 0
    assert Path("out.csv").read_text().partition("\n")[0] == SURFACE["columns"][line]


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_its_python_examples_run(page, users_files):
    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    plt.close("all")
    assert namespace.keys() - {"__builtins__"}


def test_its_commands_parse_and_those_of_its_guide_run(users_files):
    assert all(build_parser().parse_args(words).run for page in PAGES for words in commands(page))
    assert len(commands("guide")) == 11
    assert [words for words in commands("guide") if main(words) != 0] == []


@pytest.fixture
def users_files(tmp_path, monkeypatch, simulated_cohort, stranger):
    """The files that the examples speak of, as a user of that release had them."""
    monkeypatch.chdir(tmp_path)
    Path("cohort").mkdir()
    paired = {f"cohort/{recording.name}": recording for recording in simulated_cohort[:3]}
    for name, recording in (paired | {"paired": stranger, "finger": stranger}).items():
        columns = ["time_s", "ppg"] if name == "finger" else ["time_s", "ppg", "pressure"]
        recording.to_frame()[columns].to_csv(f"{name}.csv", index=False, float_format="%.5f")
    Path("cuff.csv").write_text("time_s,sbp,dbp\n0,120,80\n50,130,85\n")
