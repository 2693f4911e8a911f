"""A result carries what was said as it was made, and the basis and failed checks of its sources."""

from collections.abc import Callable
from functools import wraps
from typing import Any, cast

import pandas as pd
import xarray as xr

from bayes_mortality.errors import UNRELIABLE, FailedCheck, listening, note, warn
from bayes_mortality.tables.grid import SEXES

NOTES = "notes"
DOUBTS = "doubts"
SAMPLING = "sampling"
_ASSUMED = ("improvement", *(f"improvement_{sex}" for sex in SEXES), "improvement_sd", "taper", "convergence")
# The attributes that say what a result rests on.
_BASIS = ("method", "data_source", "shocks", "scenario", "quantile", "terms", *_ASSUMED)

type Result = xr.Dataset | xr.DataArray | pd.DataFrame


def noting[Function: Callable](function: Function) -> Function:
    """Give a function's result the attributes `notes`, `doubts` and `sampling`, and its sources' basis.

    One variable that is taken from a result with draws still has its basis and its failed checks.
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
            result.attrs = basis_of(*sources) | result.attrs
        if isinstance(result, xr.Dataset) and "draw" in result.dims:
            checks = (DOUBTS, SAMPLING) if has_failed(result.attrs) else ()
            kept = basis_of(result.attrs) | {
                name: result.attrs[name] for name in checks if name in result.attrs
            }
            for variable in result.data_vars.values():
                variable.attrs |= kept
        return result

    return cast(Function, with_notes)


def basis_of(*sources: dict) -> dict[str, Any]:
    """From the attributes of what a result is made from: those of its basis on which they do not differ."""
    found: dict[str, dict[str, Any]] = {}
    for attrs in sources:
        for name, value in (attrs | ({"data_source": attrs["source"]} if "source" in attrs else {})).items():
            if name in _BASIS:
                found.setdefault(name, {})[str(value)] = value
    shared = {name: values.popitem()[1] for name, values in found.items() if len(values) == 1}
    if len({str([attrs.get(name) for name in _ASSUMED]) for attrs in sources if "method" in attrs}) > 1:
        shared = {name: value for name, value in shared.items() if name not in _ASSUMED}
    return shared | ({"method": "laplace"} if "laplace" in found.get("method", ()) else {})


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
