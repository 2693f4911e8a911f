"""The ELT 16 report's graduation: a weighted variable-knot quadratic spline of log mx."""

import warnings

import numpy as np
import xarray as xr
from scipy.interpolate import BSpline, generate_knots, make_lsq_spline

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import central_exposure, male_share
from bayes_mortality.tables.grid import CLOSING_MX, LAST_AGE

_DEGREE = 2
_PASSES = 5
# Past this age, estimates of the population are too uncertain to steer the curve.
_OLDEST_FITTED = 104


def spline_mx(table: xr.Dataset) -> np.ndarray:
    """Central rates at ages 0 to 120. Age 0 keeps its crude rate; ages before the data are NaN."""
    if "deaths" not in table or "exposure" not in table or table.deaths.isnull().all():
        raise InputError("the spline is weighted by deaths, so it needs deaths and exposures")
    age = table.age.values
    deaths = table.deaths.values
    exposure = table.exposure.values
    if table.exposure.attrs.get("kind") == "initial":
        exposure = central_exposure(exposure, deaths, age, male=male_share(table.sex))
    known = (deaths >= 0) & (exposure > 0) & (table.width.values == 1)
    used = known & (age > 0) & (age <= _OLDEST_FITTED)
    if used.sum() < 10:
        raise InputError("the spline needs counts at ten or more single ages; use hayward for age groups")
    x = np.append(age[used], LAST_AGE).astype(float)
    deaths_used = deaths[used]
    exposure_used = exposure[used]
    # Weighting by observed deaths would favour the ages that chanced to be high, so expected ones take over.
    expected = deaths_used + 0.5
    for _ in range(_PASSES):
        log_rate = np.log(expected / exposure_used) + (deaths_used - expected) / expected
        spline = _best_spline(x, np.append(log_rate, np.log(CLOSING_MX)), np.append(np.sqrt(expected), 1e6))
        expected = exposure_used * np.exp(spline(x[:-1]))
    ages = np.arange(LAST_AGE + 1)
    mx = np.where(ages >= x[0], np.minimum(np.exp(spline(np.maximum(ages, x[0]))), CLOSING_MX), np.nan)
    if age[0] == 0 and known[0]:
        mx[0] = deaths[0] / exposure[0]
    return mx


def _best_spline(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> BSpline:
    def quality(spline: BSpline) -> float:
        """The Bayesian information criterion, with the dispersion unknown but not below Poisson's."""
        squares = np.sum((weight * (spline(x) - y)) ** 2)
        size = len(x)
        dispersion = max(squares / size, 1)
        return size * np.log(dispersion) + squares / dispersion + np.log(size) * len(spline.c)

    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        trials = generate_knots(x, y, w=weight, k=_DEGREE, s=len(x) / 4, nest=max(len(x) // 3, 8))
        return min((make_lsq_spline(x, y, knots, _DEGREE, w=weight) for knots in trials), key=quality)
