"""What every command needs of its process: clean standard output, and a clean end."""

import io
import signal
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress

from tfbank.errors import TfbankError
from tfbank.writing import STANDARD_OUTPUT, is_standard_output, reserve_standard_output

OUTPUT_OPTIONS = ("output", "beats")  # those that may be "-"
STOP_SIGNALS = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, n)]


class Stopped(KeyboardInterrupt):
    """A signal asked the command to end. Libraries clean up after it as they do after Ctrl-C."""

    def __init__(self, number: int) -> None:
        super().__init__(number)
        self.number = number


def escape_unprintable() -> None:
    """Print a character that the console's encoding lacks as an escape, not as an error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def data_apart_from_messages(arguments: Namespace) -> AbstractContextManager[None]:
    """Read an output named "-" as standard output, and then keep messages out of it."""
    piped = []
    for name in OUTPUT_OPTIONS:
        path = getattr(arguments, name, None)
        if isinstance(path, str) and (path == "-" or is_standard_output(path)):
            setattr(arguments, name, STANDARD_OUTPUT)
            piped.append(f"--{name}")
    if len(piped) > 1:
        raise TfbankError(f"{' and '.join(piped)} both go to standard output. Give one a file.")
    return reserve_standard_output() if piped else nullcontext()


def stopping_cleanly() -> AbstractContextManager[None]:
    """Turn a signal into an exception, which removes drafts and ends workers on its way out."""

    def stop(number: int, _frame: object) -> None:
        raise Stopped(number)

    return handling_stop_signals(stop)


@contextmanager
def handling_stop_signals(handler: Callable[[int, object], None]) -> Iterator[None]:
    """A signal that the caller ignores, as `nohup` does, stays ignored."""
    with ExitStack() as restore:
        for number in STOP_SIGNALS:
            if signal.getsignal(number) != signal.SIG_IGN:
                with suppress(ValueError):  # only the main thread may listen
                    restore.callback(signal.signal, number, signal.signal(number, handler))
        yield
