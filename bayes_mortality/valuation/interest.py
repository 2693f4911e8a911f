"""Discounting, at one rate or along a yield curve."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_mortality.errors import InputError
from bayes_mortality.support import limits
from bayes_mortality.support.checks import number

type Interest = float | ArrayLike | Mapping[float, float]


def discount(interest: Interest, times: np.ndarray) -> np.ndarray:
    """The forward rate is level between a curve's terms, and its last spot rate holds after them."""
    curve = (
        interest.to_series()
        if isinstance(interest, xr.DataArray) and interest.dims == ("term",)
        else interest
    )
    curve = pd.Series(curve).sort_index() if isinstance(curve, Mapping | pd.Series) else curve
    try:
        spot = np.atleast_1d(np.asarray(curve, dtype=float))
        terms = (
            curve.index.to_numpy(dtype=float)
            if isinstance(curve, pd.Series)
            else np.arange(1.0, len(spot) + 1)
        )
    except (TypeError, ValueError):
        raise InputError(f"interest must be a rate, or spot rates by term, not {interest!r}") from None
    if spot.ndim > 1 or not spot.size or (isinstance(curve, xr.DataArray) and curve.ndim):
        raise InputError("interest must be a rate, or spot rates along the one dimension term")
    if not (np.abs(spot) < 1).all():
        raise InputError(f"interest is a fraction, such as 0.03 for 3%, not {spot[~(np.abs(spot) < 1)][0]:g}")
    if not (np.diff(terms, prepend=0) > 0).all():
        raise InputError(
            "a yield curve's terms must be distinct, and above 0; a plain list starts at one year"
        )
    if terms[0] > limits.HORIZON_YEARS:
        raise InputError(
            f"a yield curve is keyed by term, and {terms[0]:g} looks like a calendar year; "
            "give spot rates by the years from the valuation, as in {1: 0.03, 10: 0.035}"
        )
    force = np.log1p(spot)
    return np.exp(
        -np.where(
            times > terms[-1], times * force[-1], np.interp(times, np.r_[0, terms], np.r_[0, terms * force])
        )
    )


def growth(escalation: float) -> float:
    if not abs(number("escalation", escalation)) < 1:
        raise InputError(f"escalation is a fraction, such as 0.02 for 2%, not {escalation}")
    return 1.0 + escalation


def in_words(interest: Interest) -> str:
    return str(interest) if np.isscalar(interest) else "a yield curve"
