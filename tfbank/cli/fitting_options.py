"""Flags that define a fit."""

import argparse
from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

import tfbank
from tfbank.cli.options import count_or, given

if TYPE_CHECKING:
    pass

_SWARM_FLAGS = {
    "particles": (int, "size of the swarm (default: 40)"),
    "iterations": (int, "most steps (default: 300)"),
    "inertia": (float, "share of its velocity that a particle keeps (default: 0.7298)"),
    "cognitive": (float, "pull towards a particle's own best (default: 1.49618)"),
    "social": (float, "pull towards its neighbours' best (default: 1.49618)"),
    "neighbours": (int, "size of each ring neighbourhood (default: 5)"),
    "patience": (int, "steps without progress before it stops (default: 50)"),
}


def add_fitting(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("fitting")
    group.add_argument(
        "--clusters", type=count_or("auto"), metavar="N", help="1 to 12, or auto (default: 3)"
    )
    group.add_argument(
        "--order", type=count_or("auto"), metavar="N", help="1 to 12, or auto (default: 6)"
    )
    group.add_argument(
        "--orders", type=_span, metavar="LOW-HIGH", help="the range for auto (default: 1-12)"
    )
    group.add_argument(
        "--seed", type=int, metavar="N", help="fixes every random choice (default: 0)"
    )
    group.add_argument("--max-radius", type=float, metavar="R", help="of the poles (default: 0.97)")
    group.add_argument("--fuzziness", type=float, metavar="M", help="of C-means (default: 1.6)")
    group.add_argument(
        "--no-vary-monitor",
        dest="vary_monitor",
        action="store_false",
        help="train a scheduled bank on the PPG as recorded, without filtered copies",
    )
    swarm = parser.add_argument_group("swarm")
    for name, (kind, text) in _SWARM_FLAGS.items():
        swarm.add_argument(f"--{name}", type=kind, metavar="X", help=text)


def fitting(arguments: Namespace) -> dict[str, Any]:
    names = (
        "clusters",
        "order",
        "orders",
        "seed",
        "max_radius",
        "fuzziness",
        "vary_monitor",
        "invert",
    )
    return given(arguments, *names) | {
        "swarm": tfbank.SwarmSettings(**given(arguments, *_SWARM_FLAGS))
    }


def _span(text: str) -> range:
    low, _, high = text.partition("-")
    if not (low.isdecimal() and high.isdecimal()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 2-8")
    return range(int(low), int(high) + 1)
