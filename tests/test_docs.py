import re
import shlex
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import tfbank
from tfbank.cli import build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tfbank ")]


def save(path, recording, *channels):
    columns = {"time_s": np.arange(len(recording.ppg)) / recording.fs}
    columns |= {name: getattr(recording, name) for name in channels}
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, fmt="%.5f", delimiter=",", header=",".join(columns), comments="")


@pytest.fixture
def users_files(tmp_path, monkeypatch, simulated_cohort, stranger):
    """The files that the examples speak of, simulated."""
    monkeypatch.chdir(tmp_path)
    Path("cohort").mkdir()
    for recording in simulated_cohort:
        save(f"cohort/{recording.name}.csv", recording, "ppg", "pressure")
    save("finger.csv", stranger, "ppg")
    save("paired.csv", stranger, "ppg", "pressure")
    Path("cuff.csv").write_text("time_s,sbp,dbp\n0,120,80\n50,130,85\n")


@pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, users_files):
    import matplotlib.pyplot as plt

    namespace = {}
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), namespace)
    plt.close("all")
    assert namespace.keys() - {"__builtins__"}


def test_the_guides_commands_run(users_files):
    assert len(commands("guide.md")) > 8
    assert [words for words in commands("guide.md") if main(words) != 0] == []


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_every_documented_command_parses(page):
    assert all(build_parser().parse_args(words).run for words in commands(page))


def test_the_reference_lists_every_public_name_command_and_flag():
    names = [
        n for m in ("tfbank", "tfbank.plots", "decomposition") for n in import_module(m).__all__
    ]
    subparsers = build_parser()._subparsers._group_actions[0].choices
    flags = {f for p in subparsers.values() for a in p._actions for f in a.option_strings} - {"-h"}
    words = set(re.findall(r"[\w-]+", text_of("reference.md")))
    assert {*names, *subparsers, *flags} - words == set()


def test_the_methods_explain_every_flag():
    assert [f for f in tfbank.Flag if f and f"| `{f.label}` |" not in text_of("methods.md")] == []


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", text_of(page)):
        file, _, anchor = link.partition("#")
        target = PAGES[page].parent / (file or page)
        if not target.exists():
            broken.append(link)
        elif anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            if anchor not in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]:
                broken.append(link)
    assert broken == []
