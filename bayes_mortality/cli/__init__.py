"""The bayes-mortality command."""

import gc
import io
import os
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from textwrap import shorten

from bayes_mortality.errors import InputError, Limit, MortalityWarning, listening
from bayes_mortality.support.files import replaced

# The commands that have a module of their own. One is imported only when it runs, so that --help is quick.
_MODULES = {"run": "whole_run", "report": "whole_run", "decompose": "demography", "excess": "demography"}
_MODULES |= {"exposures": "schemes", "value": "schemes", "capital": "schemes", "movement": "movement"}


class _Interrupt(KeyboardInterrupt):
    """If a plain one passes through `exec`, Python later ends by the signal, though it was caught."""


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status.

    With no `argv` it is the whole process, and takes the signals.
    """
    interrupts: list[int] = []

    def interrupt(number: int, _: object) -> None:
        interrupts.append(number)
        raise _Interrupt

    if argv is None:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):  # a Windows console may lack a name's letters
                stream.reconfigure(errors="backslashreplace")
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, interrupt)
    replaced.clear()
    try:
        return _run(argv)
    except BaseException as error:
        # A library that is interrupted as it loads may raise some other error.
        if not interrupts and not isinstance(error, KeyboardInterrupt):
            raise
        if replaced:
            _fail(f"interrupted after writing {shorten(', '.join(map(str, replaced)), 400)}")
        else:
            _fail("interrupted; earlier results are as they were")
        return 130


def _run(argv: Sequence[str] | None) -> int:
    """Parse and run the command, turning what the user can mend into one line."""
    from bayes_mortality.cli.arguments import parser
    from bayes_mortality.cli.outputs import check_outputs

    arguments = parser().parse_args(argv)
    commands = import_module(f"{__name__}.{_MODULES.get(arguments.command, 'commands')}")
    if argv is None:
        gc.freeze()  # each full collection, and the exit, would go through all that has been imported
    shown: set[str] = set()
    with (
        warnings.catch_warnings(),
        listening(partial(_show_note, shown)),
        _as_the_command(getattr(arguments, "progressbar", False)),
    ):
        warnings.simplefilter("always", MortalityWarning)
        warnings.showwarning = partial(_show_once, shown)
        try:
            check_outputs(arguments)
            return getattr(commands, arguments.command)(arguments) or 0
        except InputError as error:
            return _fail(str(error))
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except OSError as error:
            return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
        except MemoryError:
            return _fail("out of memory; ask for fewer draws or years")


@contextmanager
def _as_the_command(progressbar: bool) -> Iterator[None]:
    """Within this, advice names flags in place of arguments, and steps are shown."""
    from bayes_mortality.readers.stated import ON_COMMAND_LINE
    from bayes_mortality.support.progress import showing

    token = ON_COMMAND_LINE.set(True)
    try:
        with showing(progressbar):
            yield
    finally:
        ON_COMMAND_LINE.reset(token)


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return 1


def _show_note(shown: set[str], words: str) -> None:
    if not isinstance(words, Limit) and words not in shown:
        shown.add(words)
        print(f"note: {words}", file=sys.stderr)


def _show_once(shown: set[str], message: Warning | str, *_: object, **__: object) -> None:
    if str(message) not in shown:
        shown.add(str(message))
        print(f"warning: {message}", file=sys.stderr)
