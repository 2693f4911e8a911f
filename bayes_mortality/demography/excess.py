"""The deaths that followed a fit, against those that it expects with no shock."""

import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mortality.demography.ordinary_years import with_observed_spread
from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.fits.result import Fit, problem_of, problems_of
from bayes_mortality.fits.storage import stamp
from bayes_mortality.lifetable.conversions import male_share
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.data.cells import Cells, interval_logit, make_cells
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.spec import specification
from bayes_mortality.projection.rates import outlook_of
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import (
    LAST_AGE,
    POPULATION,
    calendar_years,
    each_population,
    join_populations,
    listed,
    on_grid,
    spans,
)


def excess(fit: Fit, data: xr.Dataset, random_seed: Seed = None) -> xr.Dataset:
    """Set the deaths that followed a fit against those that it expects with no shock.

    The expected deaths allow for the trend's uncertainty, the ups and downs of ordinary years, and chance.

    Parameters
    ----------
    fit : Fit
        Of the years before, such as up to 2019.
    data : xarray.Dataset
        Deaths and exposures. The years that follow the fit's are used, at the fit's sexes and from its
        first age.
    random_seed : int, optional

    Returns
    -------
    xarray.Dataset
        ``observed`` deaths on ``(sex, year, age)``, with ``expected`` and ``excess`` for each draw. Add up
        the draws before taking an `interval`. ``e0_loss`` is the expected period life expectancy less the
        observed one, at the fit's first age; ages with no data count for nothing in it. The attribute
        ``unused`` names what was left out.

    Raises
    ------
    InputError
        If the fit has seen all the years of the data.

    Examples
    --------
    >>> lives = pd.DataFrame({"age": range(70, 80), "deaths": range(30, 60, 3), "exposure": 1000})
    >>> found = bm.excess(fit, bm.read(lives, sex="male", year=2003), random_seed=1)
    >>> found.observed.sum().item(), list(bm.interval(found.excess.sum(["sex", "year", "age"])))
    (435.0, ['lower', 'median', 'upper'])
    """
    if not isinstance(fit, Fit):
        raise InputError(f"excess needs a fit, not a {type(fit).__name__}")
    later, unused = _later_counts(fit, on_grid(data))
    seed = resolve_seed(random_seed)
    rng = np.random.default_rng(seed)
    outlook = replace(outlook_of(problem_of(fit)), shocks=False, ordinary_years=True)
    years = np.concatenate([[problem_of(fit).data.year_end.max() + 1], *calendar_years(later)])
    future = fit._project(years, rng, None, outlook=outlook, rates_only=True)
    if POPULATION in later.coords and POPULATION in future.dims:
        if unknown := set(np.atleast_1d(later.population)) - set(future.population.values):
            raise InputError(f"the fit has no population {unknown.pop()!r}")
        future = future.sel(population=later.population)
    if (POPULATION in later.dims) != (POPULATION in future.dims):
        raise InputError("the fit and the data must have the same populations; select one, or name them")
    paths = each_population(future)
    parts = {}
    for name, counts in each_population(later).items():
        qx = paths[name].qx.compute()
        problem = problems_of(fit)[name or (qx.population.item() if POPULATION in qx.coords else None)]
        parts[name] = _of_one(fit, counts, with_observed_spread(qx, problem), rng)
    found = join_populations(parts).transpose(*SAMPLE, ...)
    about = {name: future.attrs[name] for name in ("method", "sampling")}
    return found.assign_attrs(
        stamp("excess") | about, random_seed=seed, from_age=future.age.item(0), unused=" ".join(unused)
    )


def _later_counts(fit: Fit, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The part of the data that can be set against the fit, and sentences on the rest."""
    if not {"deaths", "exposure"} <= set(data):
        raise InputError("excess needs deaths and exposures, and the data have only rates")
    problem = problem_of(fit)
    fitted = problem.data
    is_later = spans(data)[0] >= spans(fitted)[1].max()
    last_year = int(fitted.year_end.max())
    remedy = "Fit only the years before those in question, with years=(None, YEAR) in read, or --to-year"
    if not is_later.any():
        raise InputError(
            f"the fit has seen the years up to {last_year}, and the data have none after that. {remedy}"
        )
    unused = []
    if not is_later.all():
        unused.append(
            f"Not after the fit's last year, and so left out: {listed(data.epoch.values[~is_later])}."
        )
        if data.year_start.min() > fitted.year_start.min():  # so these are not just the fit's own data
            warnings.warn(f"{unused[-1]} {remedy}.", MortalityWarning, stacklevel=3)
    if isinstance(fit.reference, Fit) and problem_of(fit.reference).data.year_end.max() > last_year:
        words = (
            f"The fit's reference has seen years after {last_year}, so its trend may hold part of the excess."
        )
        warnings.warn(words, MortalityWarning, stacklevel=3)
    has_sex = data.sex.isin(fitted.sex.values).values
    if not has_sex.any():
        raise InputError(
            f"the fit is of {listed(fitted.sex.values)}, and the data of {listed(data.sex.values)}"
        )
    is_old_enough = data.age.values >= problem.cells.age.min()
    for dim, kept in (("sex", has_sex), ("age", is_old_enough)):
        if not kept.all():
            unused.append(f"Not in the fit, and so left out: {dim} {listed(data[dim].values[~kept])}.")
            warnings.warn(unused[-1], MortalityWarning, stacklevel=3)
    return data.isel(epoch=is_later, sex=has_sex, age=is_old_enough), unused


def _of_one(fit: Fit, data: xr.Dataset, qx: xr.DataArray, rng: np.random.Generator) -> xr.Dataset:
    if data.exposure.attrs.get("weighted_by") == "amounts":
        raise InputError("excess counts lives, and the data are weighted by amounts")
    options = {"max_age": LAST_AGE - 1, "open_group": fit.spec.data.open_group}
    cells = make_cells(data, specification(data=options, observation={"likelihood": "poisson"}))
    ages = np.unique(cells.age)
    qx = qx.sel(sex=data.sex.values).transpose(*SAMPLE, "year", "sex", "age")
    draws = qx.shape[:2]
    observed = np.full((*cells.deaths.shape[1::-1], len(ages)), np.nan)
    expected = np.full((*draws, *observed.shape), np.nan, dtype=np.float32)
    loss = np.empty(expected.shape[:-1])
    for table, years in enumerate(calendar_years(data)):
        rates = qx.sel(year=years).mean("year")
        mean = _mean_deaths(cells, table, rates)
        drawn = rng.poisson(mean)
        sex, cell = np.nonzero(cells.counted[table])
        column = np.searchsorted(ages, cells.age[cell])
        observed[sex, table, column] = cells.deaths[table, sex, cell]
        expected[:, :, sex, table, column] = drawn[:, :, sex, cell]
        by_chance = _expectancy(cells, table, rates, drawn, mean)
        loss[..., table] = by_chance - _expectancy(cells, table, rates, cells.deaths[table], mean)
    if (lacking := float(data.deaths.sum()) - np.nansum(observed)) > 0.5:
        words = f"{lacking:,.0f} deaths have no exposure, and are left out."
        warnings.warn(words, MortalityWarning, stacklevel=3)
    dims = (*SAMPLE, "sex", "year", "age")
    variables = {
        "observed": (dims[2:], observed),
        "expected": (dims, expected),
        "excess": (dims, observed - expected),
        "e0_loss": (dims[:-1], loss),
    }
    years = data.year.values if (data.year % 1).any() else data.year.values.astype(int)
    return xr.Dataset(variables, {dim: qx[dim].values for dim in dims[:3]} | {"year": years, "age": ages})


def _mean_deaths(cells: Cells, table: int, qx: xr.DataArray) -> np.ndarray:
    """On (chain, draw, sex, cell), and 0 where nothing was counted."""
    rates = np.minimum(qx.sel(age=cells.single_ages).values, 1 - 1e-9)
    odds = rates / (1 - rates)
    if cells.grouped:
        odds = np.exp(interval_logit(odds, cells.membership, cells.central[table]))
    else:
        odds = odds @ cells.membership
    return np.nan_to_num(cells.exposure[table] / (1 / odds + cells.lived[table]))


def _expectancy(
    cells: Cells, table: int, qx: xr.DataArray, deaths: np.ndarray, mean: np.ndarray
) -> np.ndarray:
    """With the hazard in each cell scaled to give these deaths in place of the `mean`."""
    is_counted = cells.counted[table]
    # Half a death keeps an open group that has none from living for ever.
    added = np.where(np.isinf(cells.width), 0.5, 0.0)
    change = np.where(is_counted, (deaths + added) / np.where(is_counted, mean + added, 1) - 1, 0)
    ratio = np.ones(qx.shape)
    ratio[..., np.isin(qx.age, cells.single_ages)] += change @ cells.membership.T
    scaled = qx.values.astype(float)
    scaled[..., :-1] = -np.expm1(ratio[..., :-1] * np.log1p(-scaled[..., :-1]))
    return complete_expectancy(scaled, qx.age.item(0), male_share(qx.sex))[..., 0]
