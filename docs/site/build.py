"""Build the site from the README, docs/, the docstrings, the commands' help and the notebooks."""

import argparse
import inspect
import os
import re
import shutil
import tempfile
from importlib import import_module
from pathlib import Path

from sphinx.cmd.build import build_main

from tfbank.cli import build_parser

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = ("tfbank", "tfbank.plots", "decomposition", "decomposition.swarm")
MANUAL = ("guide", "formats", "methods", "results")  # in reading order
HELP_COLUMNS = 88
LINK = re.compile(r"(?<!!)\[([^\]]+)\]\((?!https?:|#)([^)#\s]+)(#[^)\s]*)?\)")


def page_text(path):
    """A link to a file that is no page of the site is left as its text."""

    def relink(link):
        text, target, anchor = link.groups(default="")
        if (path.parent / target).resolve() == ROOT / "README.md":
            return f"[{text}](/index.md{anchor})"
        return link[0] if target.endswith((".md", ".ipynb")) else text

    return LINK.sub(relink, path.read_text(encoding="utf-8"))


def contents(caption, pages):
    return "\n".join(["\n```{toctree}", f":caption: {caption}", ":hidden:", "", *pages, "```\n"])


def package_page(package):
    module = import_module(package)
    things = {name: getattr(module, name) for name in sorted(module.__all__, key=str.lower)}
    if package == "decomposition.swarm":
        del things["SwarmSettings"]  # it stands on tfbank's page
    classes = [name for name, thing in things.items() if inspect.isclass(thing)]
    functions = [name for name, thing in things.items() if inspect.isfunction(thing)]
    lines = [package, "=" * len(package), "", f".. automodule:: {package}", "   :no-members:"]
    lines += ["   :no-inherited-members:", ""]
    for name, thing in things.items():
        if isinstance(thing, str | tuple | dict):
            value = tuple(thing) if isinstance(thing, dict) else thing
            lines += [f".. data:: {name}", f"   :value: {value!r}", ""]
    for title, kind, names in (("Functions", "function", functions), ("Types", "class", classes)):
        if names:
            lines += [title, "-" * len(title), "", ".. autosummary::", "   :nosignatures:", ""]
            lines += [*(f"   {name}" for name in names), ""]
            lines += [f".. auto{kind}:: {name}\n" for name in names]
    return "\n".join(lines)


def commands_page():
    os.environ["COLUMNS"] = str(HELP_COLUMNS)
    parser = build_parser()
    (commands,) = parser._subparsers._group_actions
    sections = {"# Commands": parser} | {f"## tfbank {n}": p for n, p in commands.choices.items()}
    return "\n".join(f"{h}\n\n```text\n{p.format_help()}```\n" for h, p in sections.items())


def assemble(source, notebooks):
    """Lay the pages out as in the repository, so that their links hold."""
    shutil.copytree(notebooks, source / "notebooks")
    shutil.copytree(ROOT / "docs/images", source / "docs/images")
    for path in (ROOT / "docs").glob("*.md"):
        (source / "docs" / path.name).write_text(page_text(path), encoding="utf-8")
    generated = {f"{package}.rst": package_page(package) for package in PACKAGES}
    generated["commands.md"] = commands_page()
    (source / "reference").mkdir()
    for name, text in generated.items():
        (source / "reference" / name).write_text(text, encoding="utf-8")

    groups = {
        "Manual": [f"docs/{name}" for name in MANUAL],
        "Notebooks": [f"notebooks/{path.name}" for path in sorted(notebooks.glob("*.ipynb"))],
        "Reference": ["docs/reference", *(f"reference/{name}" for name in generated)],
        "Contributing": ["docs/architecture"],
    }
    index = page_text(ROOT / "README.md") + "".join(contents(*group) for group in groups.items())
    (source / "index.md").write_text(index, encoding="utf-8")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", type=Path, help="a folder with the executed notebooks")
    parser.add_argument("site", type=Path, help="the folder to write")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        source, scratch, site = (Path(folder, name) for name in ("source", "doctrees", "site"))
        assemble(source, arguments.notebooks)
        options = ["--quiet", "--fail-on-warning", "-c", Path(__file__).parent, "-d", scratch]
        status = build_main([*map(str, options), str(source), str(site)])
        if site.is_dir():
            shutil.copytree(site, arguments.site, dirs_exist_ok=True)
    raise SystemExit(status)


if __name__ == "__main__":
    main()
