"""A result carries what was said as it was made, and the failed checks of whatever it was made from."""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

import pandas as pd
import xarray as xr

from bayes_mortality.errors import FailedCheck, listening, note

NOTES = "notes"
DOUBTS = "doubts"


def noting[Function: Callable](function: Function) -> Function:
    """Give a function's result the attributes `notes`, `doubts` and `sampling`, where it has any."""

    @wraps(function)
    def with_notes(*arguments: Any, **options: Any) -> Any:
        sources = [attrs for given in (*arguments, *options.values()) if (attrs := _attributes(given))]
        said: list[str] = []
        with listening(said.append):
            for words in dict.fromkeys(line for attrs in sources for line in lines_of(attrs, DOUBTS)):
                note(FailedCheck(words))
            result = function(*arguments, **options)
        if isinstance(result, xr.Dataset | xr.DataArray | pd.DataFrame):
            _record(result, said, sources)
        return result

    return cast(Function, with_notes)


def lines_of(attrs: dict, name: str) -> list[str]:
    return str(attrs.get(name, "")).splitlines()


def _attributes(given: object) -> dict:
    """Those of a fit are its draws'."""
    holder = getattr(given, "idata", given)
    return holder.attrs if isinstance(holder, xr.Dataset | xr.DataArray | xr.DataTree) else {}


def _record(result: xr.Dataset | xr.DataArray | pd.DataFrame, said: list[str], sources: list[dict]) -> None:
    doubts = [words for words in said if isinstance(words, FailedCheck)]
    notes = [words for words in said if words not in doubts]
    for name, new in ((NOTES, notes), (DOUBTS, doubts)):
        if new:
            result.attrs[name] = "\n".join(dict.fromkeys([*lines_of(result.attrs, name), *map(str, new)]))
    if states := dict.fromkeys(attrs["sampling"] for attrs in sources if "sampling" in attrs):
        result.attrs.setdefault("sampling", " ".join(states))
    if doubts and isinstance(result, xr.Dataset):  # so that one variable alone still says so
        for variable in result.data_vars.values():
            variable.attrs[DOUBTS] = result.attrs[DOUBTS]
