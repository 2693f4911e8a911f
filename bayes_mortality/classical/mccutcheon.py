"""McCutcheon's exact survival function for a central death rate known at every real age."""

from collections.abc import Callable

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import expit

from bayes_mortality.errors import InputError

_STEPS_A_YEAR = 8
_LONGEST_LIFE = 20_000
# exp(-40) is lost in the rounding of the series' first term.
_NEGLIGIBLE = 40.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def elt12_central_rate(
    age: ArrayLike,
    *,
    a: float = 0.00035,
    b: float = 0.7574,
    c: float = 0.00155,
    alpha: float = 0.1232,
    beta: float = 0.0033,
    x1: float = 11.8 / 0.1232,
    x2: float = 56.0,
) -> np.ndarray:
    """Evaluate the formula that graduated ELT 12 at adult ages (McCutcheon's 3.2).

    Parameters
    ----------
    age : array_like
        Exact ages, in years.
    a, b, c, alpha, beta, x1, x2 : float
        The constants of ``a + b / (1 + exp(-alpha (x - x1))) + c exp(-beta (x - x2)**2)``. The defaults
        are those for females, which hold from age 20.

    Returns
    -------
    numpy.ndarray

    References
    ----------
    McCutcheon, Some remarks on the basic mortality functions.

    Examples
    --------
    >>> bm.elt12_central_rate([60, 80]).round(4)
    array([0.0109, 0.0954])
    """
    x = np.asarray(age, dtype=float)
    return a + b * expit(alpha * (x - x1)) + c * np.exp(-beta * (x - x2) ** 2)


def exact_survival(
    central_rate: Callable[[np.ndarray], ArrayLike], ages: ArrayLike, start: float = 0
) -> xr.DataArray:
    """Find the one survival function that has a given central death rate (formulas 2.16 and 3.1).

    Parameters
    ----------
    central_rate : callable
        mx for an array of real ages, from ``start`` up without limit.
    ages : array_like
        The exact ages at which survival is wanted.
    start : float
        The age at which survival is 1.

    Returns
    -------
    xarray.DataArray
        The probability of surviving from ``start`` to each age.

    Raises
    ------
    InputError
        If no survival function has this central rate. His condition 2.5 is checked at every eighth of
        a year up to the last age.

    References
    ----------
    McCutcheon, Some remarks on the basic mortality functions.

    Examples
    --------
    >>> round(97336 * exact_survival(elt12_central_rate, [60], start=20).item())
    86966
    """
    wanted = np.atleast_1d(np.asarray(ages, dtype=float))
    if wanted.ndim != 1 or not wanted.size or not (wanted >= start).all() or wanted.max() > start + 1000:
        raise InputError(f"ages must lie from the start, {start:g}, to a thousand years after it")
    offsets = np.round((wanted - start) % 1, 12) % 1
    grid = np.union1d(np.arange(_STEPS_A_YEAR) / _STEPS_A_YEAR, offsets)
    years = np.round(wanted - start - offsets).astype(int)
    log_series = _log_series(central_rate, start, grid, years.max() + 1)
    rises = np.diff(log_series.ravel()) > 1e-10
    if rises.any():
        year, step = divmod(int(rises.argmax()), len(grid))
        raise InputError(
            "no survival function has this central rate: McCutcheon's series rises after age "
            f"{start + year + grid[step]:g}, against his condition 2.5"
        )
    values = np.exp(log_series[years, np.searchsorted(grid, offsets)] - log_series[0, 0])
    return xr.DataArray(values, {"age": wanted}, name="survival")


def _log_series(central_rate: Callable, start: float, grid: np.ndarray, years: int) -> np.ndarray:
    """The log of the numerator of formula 3.1, on (year, part of a year)."""

    def rate(age: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            values = np.broadcast_to(np.asarray(central_rate(age), dtype=float), age.shape)
        if (bad := ~(values > 0) | np.isinf(values)).any():
            raise InputError(
                f"the central rate must be positive and finite; at age {age[bad][0]:g} it is "
                f"{values[bad][0]:g}"
            )
        return values

    steps = np.diff(grid, append=1.0)
    terms = []
    total = 0.0
    to_last_age = np.inf
    for year in range(_LONGEST_LIFE):
        age = start + year + grid
        pieces = rate(age[:, None] + steps[:, None] * (_NODES + 1) / 2) @ _WEIGHTS * steps / 2
        terms.append(np.log(rate(age)) - (total + np.cumsum(pieces) - pieces))
        total += pieces.sum()
        to_last_age = total if year == years else to_last_age
        if total > to_last_age + _NEGLIGIBLE:
            return np.logaddexp.accumulate(np.array(terms[::-1]), axis=0)[::-1][:years]
    raise InputError(
        f"no survival function has this central rate: its integral is only {total:.3g} after "
        f"{_LONGEST_LIFE} years, so survivors never die out, against McCutcheon's conditions 2.3 and 2.4"
    )
