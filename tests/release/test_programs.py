"""A program written against a release keeps working. The files beside this one never change.

In a surface's signatures, `*name` was keyword-only and `name=` had a default.
"""

import inspect
import json
import re
import shlex
from importlib import import_module
from pathlib import Path
from pkgutil import resolve_name

import numpy as np
import pytest

import decomposition
import tfbank
from tfbank.cli import build_parser, main

HERE = Path(__file__).parent
RELEASES = ("0.1.0", "0.2.0")
GUIDES = ("0.1.0-guide", "0.2.0-README", "0.2.0-guide")  # their commands need no other files


def surface(part):
    """That part of each release's surface, as the parameters `name` and `old` of a test."""
    texts = {r: (HERE / f"surface-{r}.json").read_text(encoding="utf-8") for r in RELEASES}
    entries = [
        pytest.param(name, old, id=f"{release}-{name}")
        for release, text in texts.items()
        for name, old in json.loads(text).get(part, {}).items()
    ]
    return pytest.mark.parametrize(("name", "old"), entries)


def pages_of(release):
    text = (HERE / f"examples-{release}.txt").read_text(encoding="utf-8")
    _, *parts = re.split(r"^## (.*)$", text, flags=re.MULTILINE)
    return {f"{release}-{name}": page for name, page in zip(parts[::2], parts[1::2], strict=True)}


PAGES = {name: page for release in RELEASES for name, page in pages_of(release).items()}

pytestmark = pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def python(text):
    return blocks(text, "python")


def commands(text):
    lines = "".join(blocks(text, "sh")).replace("\\\n", " ").splitlines()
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


@surface("names")
def test_every_name_is_still_exported(name, old):
    assert set(old.split()) <= set(import_module(name).__all__)


@surface("signatures")
def test_every_call_still_binds(name, old):
    old = old.split()
    parameters = dict(inspect.signature(resolve_name(name)).parameters)
    parameters.pop("self", None)
    signature = inspect.Signature(parameters.values())
    positional = [word.rstrip("=") for word in old if not word.startswith("*")]
    assert list(signature.bind_partial(*positional).arguments) == positional
    signature.bind(**{word.strip("*="): None for word in old})
    signature.bind(**{word.strip("*"): None for word in old if not word.endswith("=")})


@pytest.mark.slow
@surface("attributes")
def test_every_documented_attribute_is_still_there(name, old, results):
    thing = eval(name, results)
    assert [attribute for attribute in old.split() if not hasattr(thing, attribute)] == []


@surface("members")
def test_every_class_keeps_its_members(name, old):
    kind = resolve_name(name)
    assert set(old.split()) <= {*dir(kind), *getattr(kind, "__dataclass_fields__", ())}


@surface("flag_values")
def test_flags_keep_their_values(name, old):
    assert tfbank.Flag[name] == old


@surface("flags")
def test_every_option_is_still_taken(name, old):
    parser = build_parser()._subparsers._group_actions[0].choices[name]
    assert set(old.split()) <= parser._option_string_actions.keys()


@pytest.mark.slow
@surface("columns")
def test_tables_keep_their_columns(name, old, one_record):
    assert main([*name.split(), "out.csv"]) == 0
    assert Path("out.csv").read_text().partition("\n")[0] == old


@pytest.mark.slow
@surface("summaries")
def test_summaries_keep_their_columns(name, old, one_record):
    assert main([name, "r.npz", "-o", "out/"]) == 0
    assert Path("out/summary.csv").read_text().partition("\n")[0] == old


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if python(PAGES[page])])
def test_the_python_examples_run(page, users_files, run_examples):
    run_examples(python(PAGES[page]), page)


def test_the_commands_parse():
    assert all(
        build_parser().parse_args(words).run for text in PAGES.values() for words in commands(text)
    )


@pytest.mark.slow
@pytest.mark.parametrize("page", GUIDES)
def test_the_commands_of_the_guide_run(page, users_files, run_commands):
    run_commands(commands(PAGES[page]))


@pytest.fixture
def one_record(results, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("r.npz", ppg=results["recording"].ppg, abp=results["recording"].pressure, fs=125)


@pytest.fixture
def users_files(page, request, tmp_path, monkeypatch, simulated_cohort, stranger):
    """The files that the examples speak of. From 0.2.0 on, `tfbank sample` writes them."""
    if not page.startswith("0.1.0"):
        request.getfixturevalue("among_samples")
        return
    monkeypatch.chdir(tmp_path)
    Path("cohort").mkdir()
    paired = {f"cohort/{recording.name}": recording for recording in simulated_cohort[:3]}
    for name, recording in (paired | {"paired": stranger, "finger": stranger}).items():
        columns = ["time_s", "ppg"] if name == "finger" else ["time_s", "ppg", "pressure"]
        recording.to_frame()[columns].to_csv(f"{name}.csv", index=False, float_format="%.5f")
    Path("cuff.csv").write_text("time_s,sbp,dbp\n0,120,80\n50,130,85\n")
