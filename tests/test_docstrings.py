"""The reference is generated from these docstrings, so they must agree with the code."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property
from importlib import import_module

import matplotlib.pyplot as plt
import pytest

PACKAGES = ("tfbank", "tfbank.plots", "decomposition")
NEED_AN_EXAMPLE = """
tfbank.Bank.estimate tfbank.Calibration tfbank.Recording tfbank.compare tfbank.fit_bank
tfbank.identify tfbank.inspect_recording tfbank.load_bank tfbank.score tfbank.simulate_recording
decomposition.decompose
"""


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in PACKAGES


def members_of(kind):
    """Its public methods and properties, as the functions behind them."""
    for name in dir(kind):
        member = inspect.getattr_static(kind, name, None)
        if isinstance(member, property | cached_property):
            member = member.fget if isinstance(member, property) else member.func
        member = getattr(member, "__func__", member)
        if not name.startswith("_") and inspect.isfunction(member) and is_ours(member):
            yield name, member


def public_things():
    for package in PACKAGES:
        module = import_module(package)
        for name in module.__all__:
            if callable(thing := getattr(module, name)) and is_ours(thing):
                yield f"{package}.{name}", thing
            if inspect.isclass(thing):
                yield from ((f"{package}.{name}.{n}", member) for n, member in members_of(thing))


PUBLIC = dict(public_things())
FUNCTIONS = [name for name, thing in PUBLIC.items() if not inspect.isclass(thing)]
CLASSES = [name for name, thing in PUBLIC.items() if inspect.isclass(thing)]
WITH_EXAMPLES = {thing: name for name, thing in PUBLIC.items() if ">>>" in (thing.__doc__ or "")}


def section(thing, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", inspect.getdoc(thing) or "", re.MULTILINE)
    return found[1] if found else ""


def entries(thing, title):
    """The names that a section describes. Several may share a line."""
    heads = re.findall(r"^    ([\w*, ]+?)(?: \(.*?\))?: +\S", section(thing, title), re.MULTILINE)
    return [name.strip("* ") for head in heads if head[0] != " " for name in head.split(",")]


def parameters_of(function):
    return [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]


def test_the_sections_of_a_docstring_are_found():
    def documented(a, b, c, **options):
        """Do something.

        Args:
            a, b: Two of a kind, and a second line that
                looks: like an entry.
            c:
            **options: The rest.

        Returns:
            d: Not a parameter.
        """

    assert entries(documented, "Args") == ["a", "b", "options"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_describes_each_parameter_and_its_result(name):
    function = PUBLIC[name]
    text, parameters = inspect.getdoc(function), parameters_of(function)
    assert text, "It has no docstring."
    if parameters == ["options"] and "options" in text and "Args:" not in text:
        return  # it only hands them on, and says to what
    assert sorted(entries(function, "Args")) == sorted(parameters), "Args: is not the signature."
    if parameters and inspect.signature(function).return_annotation not in (None, "None"):
        assert section(function, "Returns") or section(function, "Yields"), "Returns: is missing."


@pytest.mark.parametrize("name", CLASSES)
def test_a_class_describes_each_field(name):
    kind = PUBLIC[name]
    assert kind.__doc__, "It has no docstring."
    assert not kind.__doc__.startswith(f"{kind.__name__}("), "It has only a generated docstring."
    if dataclasses.is_dataclass(kind):
        fields = {field.name for field in dataclasses.fields(kind) if field.name[0] != "_"}
        described = {
            entry
            for parent in filter(is_ours, kind.__mro__)
            for entry in entries(parent, "Attributes") + entries(parent, "Args")
        }
        assert fields - described == set(), "Attributes: lacks these."
        assert described - {*fields, *dir(kind), *parameters_of(kind)} == set(), "These are gone."


def test_help_spells_out_no_long_type():
    signatures = {
        name: str(inspect.signature(thing))
        for name, thing in PUBLIC.items()
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing)
    }
    assert [name for name, text in signatures.items() if "_SupportsArray" in text] == []


def test_the_main_names_have_an_example():
    assert [name for name in NEED_AN_EXAMPLE.split() if PUBLIC[name] not in WITH_EXAMPLES] == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tfbank.TfbankWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES.values())
def test_an_example_runs_as_pasted_and_prints_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    failed, _ = runner.run(example)
    plt.close("all")
    assert not failed
