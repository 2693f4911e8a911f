"""The deaths that followed a fit, against those that it expects with no shock."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mortality.demography.expected_deaths import FOLLOWED_TABLES, central_rates, exposure_factors
from bayes_mortality.demography.ordinary_years import with_observed_spread
from bayes_mortality.errors import InputError, note, warn
from bayes_mortality.fits.result import Fit, generator_of, problem_of, problems_of
from bayes_mortality.fits.storage.attributes import stamp
from bayes_mortality.lifetable.conversions import male_share
from bayes_mortality.lifetable.counts import checked_tables
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.lifetable.series import SURELY_SOME, falls_short, of_incomplete
from bayes_mortality.lifetable.survival import survivors
from bayes_mortality.model.data.cells import Cells, make_cells
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.problem import Problem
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
    overlaps,
    spans,
)
from bayes_mortality.tables.intervals import widths
from bayes_mortality.tables.labels import labelling

_DRAWS_OF_THE_PAST = 200
_SOUND_OPEN_AGES = {False: 80, True: 90}  # by whether the fit too had the group
_MOST_DEATHS = 0.5
_LEAST_SHARE = 0.85  # of the expected deaths, which are a projection and so may be too many


@labelling()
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
        The same seed gives the same draws. By default they differ from call to call.

    Returns
    -------
    xarray.Dataset
        ``observed`` deaths on ``(sex, year, age)``, with ``expected`` and ``excess`` for each draw. Add up
        the draws before taking an `interval`. ``share`` is each year's whole excess over its expected deaths.
        ``e0_loss`` is the expected period life expectancy less the observed one, at the fit's first age. Ages
        with no data count for nothing in it, and it is NaN if most deaths fall at such ages. The attribute
        ``unused`` names what was left out.

    Raises
    ------
    InputError
        If the fit has seen all the years of the data, their periods overlap, or a year's deaths are missing.

    Examples
    --------
    >>> lives = pd.DataFrame({"age": range(70, 80), "deaths": range(30, 60, 3), "exposure": 1000})
    >>> found = bm.excess(fit, bm.read(lives, sex="male", year=2003), random_seed=1)
    >>> found.observed.sum().item(), list(bm.interval(found.excess.sum(["sex", "year", "age"])))
    (435.0, ['lower', 'median', 'upper'])
    """
    if not isinstance(fit, Fit):
        raise InputError(f"excess needs a fit, not a {type(fit).__name__}")
    later, unused = _later_counts(fit, checked_tables(data))
    seed = resolve_seed(random_seed)
    rng = generator_of(fit, seed)
    outlook = replace(outlook_of(problem_of(fit)), improvement=None, shocks=False, ordinary_years=True)
    years = np.concatenate([[problem_of(fit).data.year_end.max() + 1], *calendar_years(later)])
    future = fit._project(years, rng, None, outlook=outlook, rates_only=True)
    as_fitted = replace(outlook_of(problem_of(fit)), scatter=False)
    recent = problem_of(fit).years[-FOLLOWED_TABLES:]
    past = fit._project(recent, seed, _DRAWS_OF_THE_PAST, outlook=as_fitted, rates_only=True)
    if POPULATION in later.coords and POPULATION in future.dims:
        if unknown := set(np.atleast_1d(later.population)) - set(future.population.values):
            raise InputError(f"the fit has no population {unknown.pop()!r}")
        future, past = (paths.sel(population=later.population) for paths in (future, past))
    if (POPULATION in later.dims) != (POPULATION in future.dims):
        raise InputError("the fit and the data must have the same populations; select one, or name them")
    paths = each_population(future)
    fitted = each_population(past)
    parts = {}
    for name, counts in each_population(later).items():
        qx = paths[name].qx.compute()
        problem = problems_of(fit)[name or (qx.population.item() if POPULATION in qx.coords else None)]
        parts[name] = _of_one(
            problem, counts, with_observed_spread(qx, problem), fitted[name].qx.compute(), rng
        )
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
            note(f"{unused[-1]} {remedy}.")
    if isinstance(fit.reference, Fit) and problem_of(fit.reference).data.year_end.max() > last_year:
        warn(
            f"The fit's reference has seen years after {last_year}, so its trend may hold part of the excess."
        )
    has_sex = data.sex.isin(fitted.sex.values).values
    if not has_sex.any():
        raise InputError(
            f"the fit is of {listed(fitted.sex.values)}, and the data of {listed(data.sex.values)}"
        )
    is_old_enough = data.age.values >= problem.cells.age.min()
    for dim, kept in (("sex", has_sex), ("age", is_old_enough)):
        if not kept.all():
            unused.append(f"Not in the fit, and so left out: {dim} {listed(data[dim].values[~kept])}.")
            note(unused[-1])
    later = data.isel(epoch=is_later, sex=has_sex, age=is_old_enough)
    if overlaps(later):
        raise InputError(
            f"the periods {listed(later.epoch.values)} overlap, so some deaths would count twice; select "
            "periods that share no year"
        )
    if not later.deaths.sum() > 0:
        raise InputError(f"the data have no deaths in {listed(later.epoch.values)}")
    youngest_open = later.age.where(np.isinf(widths(later))).min()
    is_unseen = problem.cells.described_ages[-1] <= youngest_open
    if youngest_open < _SOUND_OPEN_AGES[bool(is_unseen)]:
        unused.append(
            f"All ages from {youngest_open.item():g} on are one group, whose expected deaths depend on how "
            "old its people are. In ten countries such a total was out by up to "
            f"{3 if is_unseen else 1}% of the deaths, against that from single ages."
        )
        warn(unused[-1])
    return later, unused


def _of_one(
    problem: Problem, data: xr.Dataset, qx: xr.DataArray, fitted_qx: xr.DataArray, rng: np.random.Generator
) -> xr.Dataset:
    """The observed, expected and excess deaths of one population."""
    if data.exposure.attrs.get("weighted_by") == "amounts":
        raise InputError("excess counts lives, and the data are weighted by amounts")
    options = {"max_age": LAST_AGE - 1, "open_group": "stationary"}
    cells = make_cells(data, specification(data=options, observation={"likelihood": "poisson"}))
    ages = np.unique(cells.age)
    qx = qx.sel(sex=data.sex.values).transpose(*SAMPLE, "year", "sex", "age")
    draws = qx.shape[:2]
    mean_qx = xr.concat(
        [qx.sel(year=years).mean([*SAMPLE, "year"]) for years in calendar_years(data)], "year"
    )
    fitted_qx = fitted_qx.sel(sex=data.sex.values).mean(SAMPLE).transpose("year", "sex", "age")
    exposure = cells.exposure * exposure_factors(cells, data.year.values, problem, fitted_qx, mean_qx)
    observed = np.full((*cells.deaths.shape[1::-1], len(ages)), np.nan)
    expected = np.full((*draws, *observed.shape), np.nan, dtype=np.float32)
    loss = np.empty(expected.shape[:-1])
    for table, years in enumerate(calendar_years(data)):
        rates = qx.sel(year=years).mean("year")
        mean = np.nan_to_num(exposure[table] * central_rates(cells, table, rates))
        _check_complete(data, table, np.nansum(cells.deaths[table]), mean.sum(axis=(2, 3)))
        drawn = rng.poisson(mean)
        sex, cell = np.nonzero(cells.counted[table])
        column = np.searchsorted(ages, cells.age[cell])
        observed[sex, table, column] = cells.deaths[table, sex, cell]
        expected[:, :, sex, table, column] = drawn[:, :, sex, cell]
        by_chance = _expectancy(cells, table, rates, drawn, mean)
        loss[..., table] = by_chance - _expectancy(cells, table, rates, cells.deaths[table], mean)
        loss[:, :, ~_shows_expectancy(cells, table, rates), table] = np.nan
    if (lacking := float(data.deaths.sum()) - np.nansum(observed)) > 0.5:
        warn(f"{lacking:,.0f} deaths have no exposure, and are left out.")
    dims = (*SAMPLE, "sex", "year", "age")
    variables = {
        "observed": (dims[2:], observed),
        "expected": (dims, expected),
        "excess": (dims, observed - expected),
        "e0_loss": (dims[:-1], loss),
        "share": (
            (*SAMPLE, "year"),
            np.nansum(observed, axis=(0, 2)) / np.maximum(np.nansum(expected, axis=(2, 4)), 1) - 1,
        ),
    }
    years = data.year.values if (data.year % 1).any() else data.year.values.astype(int)
    found = xr.Dataset(variables, {dim: qx[dim].values for dim in dims[:3]} | {"year": years, "age": ages})
    if "width" not in data.coords:
        return found
    width = widths(data).broadcast_like(data.qx).sel(age=ages).transpose("sex", "epoch", "age")
    return found.assign_coords(width=(dims[2:], width.values))


def _check_complete(data: xr.Dataset, table: int, deaths: float, expected: np.ndarray) -> None:
    """Refuse a year with no deaths, or far too few."""
    label = data.epoch.item(table)
    mean = expected.mean()
    if not deaths and mean >= SURELY_SOME:
        raise InputError(f"{label} has exposure but no deaths, where about {mean:,.0f} are expected")
    if mean and falls_short(deaths / mean, np.sqrt(1 / mean + expected.var() / mean**2 / 4), _LEAST_SHARE):
        raise InputError(
            f"{of_incomplete(label, deaths / mean)} Select the other years until its deaths are in"
        )


def _shows_expectancy(cells: Cells, table: int, qx: xr.DataArray) -> np.ndarray:
    """For each sex, whether the ages with data hold most of a life table's deaths."""
    rates = qx.mean(SAMPLE).values
    dying = rates * survivors(rates)[:, :-1]
    is_counted = cells.counted[table] @ cells.membership.T > 0
    return (dying[:, np.isin(qx.age, cells.single_ages)] * is_counted).sum(axis=1) > _MOST_DEATHS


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
