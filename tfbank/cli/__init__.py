"""The `tfbank` command. Commands import the library only when they run, so `--help` is quick."""

import argparse
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import NoReturn

from tfbank.cli import commands
from tfbank.errors import TfbankWarning
from tfbank.version import __version__

__all__ = ["main"]


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}\nSee `{self.prog} --help`.\n")


def build_parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would break when a later release adds a similar flag.
    parser = _Parser(
        prog="tfbank",
        description="Estimate the arterial pressure waveform from a fingertip PPG.",
        epilog="Research software, not a medical device.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tfbank {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for _, name, _ in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{name}")
        summary = module.__doc__
        command = choices.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    arguments = build_parser().parse_args(argv)
    try:
        with warnings.catch_warnings(action="default", category=TfbankWarning):
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            arguments.run(arguments)
            sys.stdout.flush()
    except KeyboardInterrupt:
        _report("error", "Interrupted.")
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        if os.environ.get("TFBANK_DEBUG"):
            raise
        _report("error", _explain(error))
        return 1
    return 0


def _explain(error: Exception) -> str:
    if isinstance(error, ValueError | OSError):  # both packages refuse input with a ValueError
        return str(error)
    if isinstance(error, MemoryError):
        return "There is not enough memory. Split the recording, or use fewer jobs (--jobs)."
    return f"tfbank failed unexpectedly ({error!r}). Set TFBANK_DEBUG=1 to see where."


def _report(level: str, message: object) -> None:
    print(f"{level}: {message}", file=sys.stderr)
