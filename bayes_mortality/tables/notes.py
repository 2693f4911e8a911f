"""A result carries what was said as it was made, and the failed checks of whatever it was made from."""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

import pandas as pd
import xarray as xr

from bayes_mortality.errors import UNRELIABLE, FailedCheck, listening, note, warn

NOTES = "notes"
DOUBTS = "doubts"
SAMPLING = "sampling"

type Result = xr.Dataset | xr.DataArray | pd.DataFrame


def noting[Function: Callable](function: Function, on_each_variable: bool = False) -> Function:
    """Give a function's result the attributes `notes`, `doubts` and `sampling`, where it has any.

    With `on_each_variable`, one variable that is taken from the result still has its failed checks.
    """

    @wraps(function)
    def with_notes(*arguments: Any, **options: Any) -> Any:
        sources = [_attributes(given) for given in (*arguments, *options.values())]
        sampling = " ".join(dict.fromkeys(attrs[SAMPLING] for attrs in sources if SAMPLING in attrs))
        said: list[str] = []
        with listening(said.append):
            if UNRELIABLE in sampling:
                warn(sampling)
            for words in dict.fromkeys(line for attrs in sources for line in lines_of(attrs, DOUBTS)):
                note(FailedCheck(words))
            result = function(*arguments, **options)
        if isinstance(result, xr.Dataset | xr.DataArray | pd.DataFrame):
            _record(result, [words for words in said if words != sampling], sampling)
        if on_each_variable and has_failed(result.attrs):
            for variable in result.data_vars.values():
                variable.attrs |= {
                    name: result.attrs[name] for name in (DOUBTS, SAMPLING) if name in result.attrs
                }
        return result

    return cast(Function, with_notes)


def lines_of(attrs: dict, name: str) -> list[str]:
    return str(attrs.get(name, "")).splitlines()


def has_failed(attrs: dict) -> bool:
    return DOUBTS in attrs or UNRELIABLE in attrs.get(SAMPLING, "")


def _attributes(given: object) -> dict:
    """Those of a fit are its draws'."""
    holder = getattr(given, "idata", given)
    return holder.attrs if isinstance(holder, xr.Dataset | xr.DataArray | xr.DataTree) else {}


def _record(result: Result, said: list[str], sampling: str) -> None:
    doubts = [words for words in said if isinstance(words, FailedCheck)]
    notes = [words for words in said if words not in doubts]
    for name, new in ((NOTES, notes), (DOUBTS, doubts)):
        if new:
            result.attrs[name] = "\n".join(dict.fromkeys([*lines_of(result.attrs, name), *map(str, new)]))
    if sampling:
        result.attrs.setdefault(SAMPLING, sampling)
