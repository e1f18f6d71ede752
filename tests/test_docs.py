import re
import shlex
from pathlib import Path

import pytest

import tfbank
from tfbank.cli import build_parser

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text_of(page), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("tfbank ")]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")])
def test_python_examples_run(page, among_samples, run_examples):
    run_examples(blocks(page, "python"), page)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "guide.md"])
def test_the_commands_run_as_typed_in_an_empty_folder(page, tmp_path, monkeypatch, run_commands):
    monkeypatch.chdir(tmp_path)
    run_commands(commands(page))


@pytest.mark.parametrize("page", [page for page in PAGES if commands(page)])
def test_every_documented_command_parses(page):
    assert all(build_parser().parse_args(words).run for words in commands(page))


def test_every_flag_is_explained():
    assert [f for f in tfbank.Flag if f and f"| `{f.label}` |" not in text_of("signals.md")] == []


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
