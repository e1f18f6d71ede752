import io
import re
import runpy
import shlex
from pathlib import Path

import pytest

import tfbank
from tfbank.cli import build_parser, main

ROOT = Path(__file__).parents[1]
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
WITH_EXAMPLES = ("README.md", "guide.md")
RUN_BY_RELEASE_TESTS = (  # too slow to run twice
    "tfbank compare cohort -o results",
    "tfbank score cohort -o scores",
)
NUMBER = r"-?\d+(?:\.\d+)?"


def text_of(page):
    return PAGES[page].read_text(encoding="utf-8")


def examples(page):
    """Each block of sh or Python. Text right below it shows what its last step prints."""
    block = r"^```(sh|python)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"
    return re.findall(block, text_of(page), re.DOTALL | re.MULTILINE)


def matches(shown, printed):
    """A line of dots stands for any lines. A number may be off by 1 in its last digit, or by 0.1%.

    That much differs between machines and versions of the libraries.
    """
    pattern = "".join(
        r"(?:.*\n)*?"
        if line == "..."
        else f"({NUMBER})".join(map(re.escape, re.split(NUMBER, line))) + "\n"
        for line in shown.splitlines()
    )
    found = re.fullmatch(pattern, printed)
    return bool(found) and all(
        float(actual)
        == pytest.approx(float(text), rel=1e-3, abs=1.01 * 0.1 ** len(text.partition(".")[2]))
        for text, actual in zip(re.findall(NUMBER, shown), found.groups(), strict=True)
    )


def run_line(line, monkeypatch):
    source, _, command = line.rpartition(" | ")
    program, *words = shlex.split(command, comments=True)
    if source:
        piped = Path(source.removeprefix("cat ")).read_bytes()
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(piped)))
    if program == "head":
        print(*Path(words[1]).read_text().splitlines()[: -int(words[0])], sep="\n")
    elif program == "tfbank" and command not in RUN_BY_RELEASE_TESTS:
        assert main(words) == 0, line
        assert "-o" not in words or Path(words[words.index("-o") + 1]).exists(), line


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")
@pytest.mark.parametrize("page", WITH_EXAMPLES)
def test_the_examples_run_as_typed_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    assert any(shown for _, _, shown in examples(page))
    for language, code, shown in examples(page):
        for step in code.splitlines() if language == "sh" else [code]:
            if language == "sh":
                run_line(step, monkeypatch)
            else:
                exec(compile(step, page, "exec"), namespace)
            printed = capsys.readouterr().out
        assert not shown or matches(shown, printed), f"{code}\nprints\n\n{printed}"


def test_no_example_goes_unrun():
    code = [code for page in PAGES.keys() - WITH_EXAMPLES for _, code, _ in examples(page)]
    assert [text for text in code if re.search("^import ", text, re.MULTILINE)] == []
    released = (ROOT / "tests/release/examples-0.2.0.txt").read_text(encoding="utf-8")
    run_there = released.partition("## README")[2].partition("\n## ")[0]
    assert all(command in run_there for command in RUN_BY_RELEASE_TESTS)


@pytest.mark.parametrize(
    ("printed", "same"),
    [
        ("a\nb\nfit 82.3 (-0.5)\n", True),
        ("fit 82.4 (-0.6)\n", True),
        ("fit 82.5 (-0.5)\n", False),
        ("fit 82.3 (0.5)\n", False),
        ("r 82.3 (-0.5)\n", False),
        ("fit 82.3 (-0.5)\nmore\n", False),
    ],
)
def test_shown_output_is_held_to_its_words_and_digits(printed, same):
    assert matches("...\nfit 82.3 (-0.5)\n", printed) == same


def test_every_documented_command_parses():
    code = "".join(code for page in PAGES for _, code, _ in examples(page)).replace("\\\n", " ")
    lines = re.findall("^tfbank (.*)", code, re.MULTILINE)
    assert lines
    assert all(build_parser().parse_args(shlex.split(line, comments=True)).run for line in lines)


def test_every_picture_is_shown_and_has_its_maker():
    shown = {name for page in PAGES for name in re.findall(r"images/(\w+)\.png", text_of(page))}
    made = runpy.run_path(str(ROOT / "docs/pictures.py"))["PICTURES"]
    assert shown == made.keys() == {path.stem for path in (ROOT / "docs/images").iterdir()}


def test_every_flag_is_explained():
    assert [f for f in tfbank.Flag if f and f"| `{f.label}` |" not in text_of("guide.md")] == []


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
