"""Flags that define a fit."""

import argparse
from argparse import ArgumentParser, Namespace
from dataclasses import fields
from typing import Any

from decomposition.swarm_settings import SwarmSettings
from tfbank.cli.options import given
from tfbank.training.options import FitOptions

_FLAGS = [option for option in fields(FitOptions) if option.metadata]
_SWARM_FLAGS = {
    "particles": "size of the swarm",
    "iterations": "most steps",
    "inertia": "share of its velocity that a particle keeps",
    "cognitive": "pull towards a particle's own best",
    "social": "pull towards its neighbours' best",
    "neighbours": "size of each ring neighbourhood",
    "patience": "steps without progress before it stops",
}


def add_fitting(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("fitting")
    for option in _FLAGS:
        flag, text = option.name.replace("_", "-"), option.metadata["help"]
        if option.default is True:
            group.add_argument(f"--no-{flag}", dest=option.name, action="store_false", help=text)
        elif option.default is False:
            group.add_argument(f"--{flag}", action="store_true", help=text)
        else:
            group.add_argument(
                f"--{flag}",
                type=option.metadata.get("parse", type(option.default)),
                metavar=option.metadata["metavar"],
                help=f"{text} (default: {option.default})",
            )
    group.add_argument(
        "--orders", type=span, metavar="LOW-HIGH", help="the range for auto (default: all)"
    )
    add_swarm(parser)


def add_swarm(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("swarm")
    for name, text in _SWARM_FLAGS.items():
        default = getattr(SwarmSettings, name)
        group.add_argument(
            f"--{name}", type=type(default), metavar="X", help=f"{text} (default: {default})"
        )


def fitting(arguments: Namespace) -> dict[str, Any]:
    names = ("orders", "invert", *(option.name for option in _FLAGS))
    return given(arguments, *names) | {"swarm": swarm(arguments)}


def swarm(arguments: Namespace) -> SwarmSettings:
    return SwarmSettings(**given(arguments, *_SWARM_FLAGS))


def span(text: str) -> range:
    low, _, high = text.partition("-")
    if not (low.isdecimal() and high.isdecimal()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 2-8")
    return range(int(low), int(high) + 1)
