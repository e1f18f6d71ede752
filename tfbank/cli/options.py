"""Flags that several commands share, and their conversion to the library's options."""

import argparse
from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import Any


def add_workers(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("parallel work (the result is the same)")
    group.add_argument("--jobs", type=int, metavar="N", help="processes; -1 for all (default: 1)")
    group.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler to use instead")


def add_plot(parser: ArgumentParser, shown: str) -> None:
    parser.add_argument(
        "--plot",
        nargs="?",
        const="png",
        metavar="IMAGE",
        help=f"draw {shown} in a .png, .pdf or .svg file. "
        "For several records, give only the format (default: png)",
    )


def workers(arguments: Namespace) -> dict[str, Any]:
    return given(arguments, "jobs", "scheduler") | {"progress": True}


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    """The options that the user set, so that defaults live in the library alone."""
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def count_or(word: str) -> Callable[[str], int | str]:
    """The type of a flag that takes a whole number or this one word."""

    def parse(text: str) -> int | str:
        if text != word and not text.isdecimal():
            raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor {word!r}")
        return text if text == word else int(text)

    return parse
