"""The `tfbank` command. Commands import the library only when they run, so `--help` is quick."""

import argparse
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from signal import SIGINT
from typing import Any, NoReturn

from tfbank.cli import commands, console
from tfbank.errors import TfbankWarning, explain
from tfbank.parallel import forget_workers
from tfbank.registry import SHIPPED
from tfbank.version import __version__

__all__ = ["main"]

# As a newcomer needs them: try it, use a bank, judge it, make one. Any other command comes last.
COMMAND_ORDER = (
    *("sample", "demo", "inspect", "estimate", "analyse", "decompose"),
    *("score", "compare", "fit", "adapt", "show", "identify"),
)
SIGNAL_STATUS = 128  # shells add the number of the signal to this
BROKEN_PIPE_STATUS = 141


class _Parser(argparse.ArgumentParser):
    hint = ""

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"error: {message}{self.hint}\nSee `{self.prog} --help`.\n")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        """--bank must not take the recording that follows it for a bank."""
        words = list(sys.argv[1:] if args is None else args)
        bank = next((action for action in self._actions if "--bank" in action.option_strings), None)
        after = words.index("--bank") + 1 if bank and "--bank" in words[:-1] else 0
        if bank and after and _is_recording(words[after]):
            self.hint = f"\n--bank takes a bank's file or '{SHIPPED}', not {words[after]}."
            if bank.nargs == "?":
                words[after - 1] = f"--bank={SHIPPED}"
        return super().parse_known_args(words, namespace)


class _Formatter(argparse.HelpFormatter):
    def add_usage(self, usage: Any, actions: Any, groups: Any, prefix: Any = None) -> None:
        """Only what is required, so that the first screen is not a wall of rare options."""
        needed = [action for action in actions if action.required or not action.option_strings]
        others = argparse.Action(["options"], "options", nargs=0)
        super().add_usage(usage, [*needed, others] if prefix is None else needed, [], prefix)


def _is_recording(word: str) -> bool:
    """Whether it names a folder, a WFDB record or a file that is not JSON, as every bank is."""
    path = Path(word)
    with suppress(OSError, ValueError):
        if path.is_file() and path.suffix.lower() != ".json":
            with path.open("rb") as file:
                return b"{" not in file.read(16)
        return word != SHIPPED and (path.is_dir() or Path(f"{word}.hea").is_file())
    return False


def build_parser() -> argparse.ArgumentParser:
    # An abbreviation that works today would break when a later release adds a similar flag.
    parser = _Parser(
        prog="tfbank",
        description="Estimate the arterial pressure waveform from a fingertip PPG.",
        epilog="To begin, run `tfbank sample`, then `tfbank estimate finger.csv -o pressure.csv`. "
        "Every command has its own --help. This is research software, not a medical device.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"tfbank {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    found = [name for _, name, _ in pkgutil.iter_modules(commands.__path__)]
    for name in dict.fromkeys([*(name for name in COMMAND_ORDER if name in found), *found]):
        module = import_module(f"{commands.__name__}.{name}")
        summary = module.__doc__
        command = choices.add_parser(
            name, help=summary, description=summary, formatter_class=_Formatter, allow_abbrev=False
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    console.escape_unprintable()
    arguments = build_parser().parse_args(argv)
    try:
        with (
            console.stopping_cleanly(),
            console.data_apart_from_messages(arguments),
            warnings.catch_warnings(action="default", category=TfbankWarning),
        ):
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt as stop:
        _report("error", "Interrupted.")
        return SIGNAL_STATUS + (stop.number if isinstance(stop, console.Stopped) else SIGINT)
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return BROKEN_PIPE_STATUS
    except Exception as error:
        _report("error", explain(error))
        return 1
    finally:
        forget_workers()
    return 0


def _report(level: str, message: object) -> None:
    print(f"{level}: {message}", file=sys.stderr)
