"""Arguments that must be single numbers."""

from typing import Any

import numpy as np

from bayes_mortality.errors import InputError


def number(name: str, value: Any) -> float:
    array = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if array.ndim or array.dtype.kind not in "iuf" or np.isnan(array):
        shown = f"{array.size} values" if array.ndim else repr(value)
        raise InputError(f"{name} must be one number, not {shown}")
    return float(array)


def whole(name: str, value: Any, least: int = 1) -> int:
    if not number(name, value).is_integer() or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
