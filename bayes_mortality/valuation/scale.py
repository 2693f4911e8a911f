"""The lasting improvement that a fit expects, as a smooth scale."""

from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import expit, logit

from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import MOST_PATHS, Fit, problem_of
from bayes_mortality.lifetable.survival import survivors
from bayes_mortality.model.dynamics.improvement import Rate
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.problem import Problem
from bayes_mortality.projection.rates import checked_years, outlook_of, without_noise
from bayes_mortality.projection.smoothing import smoothed_over_age, smoother
from bayes_mortality.projection.summaries import map_populations
from bayes_mortality.support import limits
from bayes_mortality.support.checks import number
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import LAST_AGE
from bayes_mortality.tables.labels import labelling
from bayes_mortality.tables.notes import noting

_CENTRAL_PATHS = 1000
_YEARS_AROUND = 20  # so that the smoothing of a year does not depend on which others are asked for
_AGES_AROUND = 10
_COHORT_AGE = 65
_FARTHEST_SDS = 8
_KEPT = ("method", "sampling", "data_source", "last_fitted_year", "format_version", "versions")


@noting
def improvement_scale(
    fit: Fit,
    years: ArrayLike | None = None,
    quantile: float = 0.5,
    random_seed: Seed = None,
    *,
    improvement: Rate | str | None = None,
    improvement_sd: float | None = None,
    taper: tuple[float, float] | None = None,
    convergence: float | None = None,
) -> xr.DataArray:
    """Give the lasting yearly falls in qx, with no shock, no year's noise and no single cohort's spike.

    They are those of the mean of the paths that the draws expect, smoothed over age, and over time too in the
    fitted years and at the oldest ages.

    Parameters
    ----------
    fit : Fit
        Of tables, counts or several populations.
    years : array_like, optional
        A year's rate leads from the year before. They may be fitted years too. By default they run
        from the middle of the last table, which `improve` can then carry on, to fifty years after its end.
    quantile : float
        Of cohort life expectancy at 65 in the first of the years after the last table, from a known base
        table; so a high one gives fast improvement. Each age and year moves as it does, on average, in the
        paths with that expectancy. It is not that quantile for young ages, or for one year's fall.
    random_seed : int, optional
        Of the paths from which a quantile is found. The median scale needs none.
    improvement, improvement_sd, taper, convergence : optional
        As for `Fit.project`.

    Returns
    -------
    xarray.DataArray
        On ``(sex, year, age)``, after any ``population``. `improve` and `export` take it. Its
        attributes hold the assumptions.

    Examples
    --------
    >>> scale = bm.improvement_scale(fit, improvement=0.015, taper=(85, 110), convergence=20)
    >>> round(scale.sel(sex="male", year=2040, age=50).item(), 3)
    0.015
    """
    if not isinstance(fit, Fit):
        raise InputError(f"improvement_scale needs a fit, not a {type(fit).__name__}")
    problem = problem_of(fit)
    outlook = outlook_of(problem, improvement, improvement_sd, taper, convergence)
    chosen = checked_years(problem.data, years)
    if years is None:
        chosen = from_last_table(problem, chosen)
    return scale_under(fit, chosen, quantile, resolve_seed(random_seed), outlook)


def from_last_table(problem: Problem, years: np.ndarray) -> np.ndarray:
    """Every whole year that is needed to carry the last table to these, as far as the fit has them."""
    first = max(min(years[0], np.floor(problem.years[-1]) + 1), problem.years[0] + 1)
    return np.arange(np.ceil(first), np.ceil(max(first, years[-1])) + 1).astype(int)


def central_logits(
    fit: Fit, years: np.ndarray, seed: int, outlook: Outlook, closure: str = "law", paths: int = MOST_PATHS
) -> xr.DataArray:
    """The mean of the draws' logits up to age 119, with the projection's attributes."""
    expected = fit._project(years, seed, paths, closure, outlook, rates_only=True)
    (central,) = map_populations(expected, [lambda own: logit(own[["qx"]].isel(age=slice(-1))).mean(SAMPLE)])
    return central.qx.assign_attrs(expected.attrs)


def check_paths(fit: Fit, last_year: float, outlook: Outlook) -> None:
    """Paths with no noise pass every check, so some with it are drawn."""
    fit._projected_rates(
        np.union1d(np.floor(problem_of(fit).years[-1]) + 1, last_year), None, outlook=outlook
    )


@labelling()
def scale_under(
    fit: Fit,
    years: np.ndarray,
    quantile: float,
    seed: int,
    outlook: Outlook,
    closure: str = "law",
    paths: int = _CENTRAL_PATHS,
) -> xr.DataArray:
    """The improvement scale of a fit, under assumptions that have already been checked."""
    first, last = problem_of(fit).years[[0, -1]]
    if years[0] - 1 < first:
        raise InputError(
            "a year's rate leads from the year before, so the first that the fit gives is "
            f"{np.ceil(first + 1):g}"
        )
    latest = min(years[-1] + _YEARS_AROUND, last + limits.HORIZON_YEARS)
    whole_years = np.arange(np.ceil(max(first + 1, years[0] - _YEARS_AROUND)), np.floor(latest) + 1)
    every_year = np.union1d(whole_years, years)
    needed = np.union1d(every_year, every_year - 1)
    check_paths(fit, years[-1], outlook)
    central = central_logits(fit, needed, seed, without_noise(outlook), closure, paths)
    logits = central + quantile_shift(fit, years[0], needed, quantile, seed, outlook, closure)
    log_qx = np.log(expit(logits)).transpose(..., "sex", "year", "age")
    changes = log_qx.sel(year=every_year) - log_qx.sel(year=every_year - 1).values
    smooth = smoothed_over_age(changes.values, changes.age.values)
    # Every age past the oldest fitted one repeats its cohorts' spikes, which only time can smooth.
    oldest = problem_of(fit).cells.described_ages[-1]
    over_time = np.maximum(
        np.interp(changes.age, (oldest - _AGES_AROUND, oldest), (0, 1)), whole_years[:, None] <= last
    )
    is_whole = np.isin(every_year, whole_years)
    own = smooth[..., is_whole, :]
    smooth[..., is_whole, :] = own + over_time * (smoother(len(whole_years)) @ own - own)
    falls = changes.copy(data=-np.expm1(smooth)).sel(year=years).assign_coords(year=years)
    attrs = {name: central.attrs[name] for name in _KEPT}
    attrs |= {"title": "improvement scale", "quantile": quantile, "random_seed": seed}
    attrs |= outlook.improvement.attributes() if outlook.improvement else {}
    attrs |= {f"weight_of_{year}": weight for year, weight in problem_of(fit).spec.data.weights.items()}
    scale = falls.reset_coords(drop=True).reindex(age=np.r_[falls.age, LAST_AGE], fill_value=0.0)
    return scale.drop_attrs().rename("improvement").assign_attrs(attrs)


def quantile_shift(
    fit: Fit, start: float, needed: np.ndarray, quantile: float, seed: int, outlook: Outlook, closure: str
) -> xr.DataArray | float:
    """What the `quantile` adds to the central logits in the `needed` years, for a scale from `start`."""
    if not 0 < number("quantile", quantile) < 1:
        raise InputError(f"quantile must lie between 0 and 1, not {quantile}")
    if quantile == 0.5:
        return 0.0
    problem = problem_of(fit)
    last = problem.years[-1]
    first = max(start, np.floor(last) + 1)
    age = max(_COHORT_AGE, problem.cells.age.min())
    lived = first + np.arange(LAST_AGE - age)
    noisy = replace(outlook, shocks=False, scatter=False)
    future = fit._project(
        np.r_[last, needed[needed > last], lived], seed, MOST_PATHS, closure, noisy, rates_only=True
    )

    def of_population(own: xr.Dataset) -> xr.Dataset:
        logits = (
            logit(own.qx.isel(age=slice(-1))).stack(sample=SAMPLE).transpose("sex", "sample", "year", "age")
        )
        met = np.searchsorted(logits.year, lived), np.arange(len(lived)) + age - logits.age.item(0)
        shifts = [_of_one_sex(paths, met, quantile) for paths in logits.values]
        return logits.isel(sample=0, drop=True).copy(data=shifts).to_dataset()

    (shifts,) = map_populations(future, [of_population])
    return shifts.qx.reindex(year=needed, fill_value=0.0)


def _of_one_sex(logits: np.ndarray, met: tuple[np.ndarray, np.ndarray], quantile: float) -> np.ndarray:
    """From (path, year, age), where the first year is the base. `met` indexes the cohort's rates."""
    from_base = logits - logits[:, :1] + logits[:, :1].mean(axis=0)
    central = from_base.mean(axis=0)

    def expectancy(of_cohort: np.ndarray) -> np.ndarray:
        return survivors(expit(of_cohort)).sum(axis=-1)

    lives = expectancy(from_base[:, *met])
    slopes = np.tensordot((lives - lives.mean()) / lives.std(), from_base, 1) / len(lives)
    wanted = expectancy(central[met]) + np.quantile(lives, quantile) - np.median(lives)
    sds = brentq(lambda z: expectancy((central + z * slopes)[met]) - wanted, -_FARTHEST_SDS, _FARTHEST_SDS)
    return sds * slopes
