"""The bayes-mortality command."""

import gc
import os
import sys
import warnings
from collections.abc import Sequence
from types import ModuleType
from typing import Any

from bayes_mortality.cli.arguments import parser
from bayes_mortality.errors import InputError, MortalityWarning


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    commands = _load_commands(is_whole_process=argv is None)
    with warnings.catch_warnings():
        warnings.simplefilter("default", MortalityWarning)
        warnings.showwarning = _show_warning
        try:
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
        except KeyboardInterrupt:
            _fail("interrupted; earlier results are as they were")
            return 130


def _load_commands(is_whole_process: bool) -> ModuleType:
    """They are imported late, so that --help is quick."""
    # Searching the libraries for garbage, as they load and again at exit, is a quarter of a short command.
    if is_whole_process:
        gc.disable()
    from bayes_mortality.cli import commands

    if is_whole_process:
        gc.freeze()
        gc.enable()
    return commands


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return 1


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)
