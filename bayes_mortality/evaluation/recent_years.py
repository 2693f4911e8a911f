"""What a fit made of its last years, and how much its answers depend on them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logit

from bayes_mortality.errors import InputError, held_back, note, placed
from bayes_mortality.fits.fitting import fit_data
from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.fits.storage.attributes import asked_spec
from bayes_mortality.lifetable.survival import cohort_life_table
from bayes_mortality.model.data.selection import holds_any
from bayes_mortality.model.data.weights import check_years
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.spec import specification
from bayes_mortality.projection.rates import outlook_of, without_noise
from bayes_mortality.projection.summaries import interval
from bayes_mortality.support.checks import whole
from bayes_mortality.support.seeds import STREAM
from bayes_mortality.tables.grid import POPULATION, listed
from bayes_mortality.tables.labels import labelling
from bayes_mortality.tables.notes import noting

_PATHS = 1000


@labelling()
def recent_years(fit: Fit, count: int = 5) -> xr.Dataset:
    """Split the mortality of each of the last fitted years into a part that lasts and one that passes.

    Ages are weighted by the life table's deaths.

    Parameters
    ----------
    fit : Fit
        Of two or more tables.
    count : int
        How many of the last tables to split.

    Returns
    -------
    xarray.Dataset
        Draws by ``sex`` and ``year``, as shares of the odds of death. ``lasting`` is the yearly change in the
        level from which a projection goes on. ``passing`` is how far the year stood above that level.

    Examples
    --------
    >>> split = bm.recent_years(fit, count=2)
    >>> bool((bm.interval(split.lasting)["median"] < 0).all())
    True
    """
    problem = problem_of(fit)
    years = np.unique(problem.years)[-whole("count", count) - 1 :]
    if len(years) < 2:
        raise InputError("a fit of one table has no change to split")
    calm = without_noise(outlook_of(problem))
    seed = fit.idata.attrs["random_seed"]
    whole_qx, lasting_qx = (
        fit._project(years, seed, _PATHS, outlook=outlook, rates_only=True).qx.sel(
            age=problem.cells.described_ages
        )
        for outlook in (replace(calm, shocks=True), calm)
    )
    mean = lasting_qx.mean([*SAMPLE, "year"]).compute()
    dying = mean * (1 - mean.shift(age=1, fill_value=0)).cumprod("age")
    with_shocks, level = (logit(qx).weighted(dying).mean("age").compute() for qx in (whole_qx, lasting_qx))
    split = xr.Dataset(
        {
            "lasting": level.diff("year") / level.year.diff("year"),
            "passing": (with_shocks - level).isel(year=slice(1, None)),
        }
    )
    return np.expm1(split).drop_attrs().assign_attrs(sampling=str(fit.diagnostics))  # type: ignore[attr-defined]


@noting
def weight_sensitivity(
    fit: Fit,
    years: Sequence[int],
    weights: Sequence[float] = (0, 0.01, 0.1, 1),
    *,
    age: int = 65,
    year: int | None = None,
    prob: float = 0.9,
) -> pd.DataFrame:
    """Show a cohort's life expectancy against the weight of some years' data.

    Each weight is a Laplace refit. Their projections share their random numbers, which steadies the
    differences. A nation's year has so many deaths that it counts for much even at a weight of 0.1.

    Parameters
    ----------
    fit : Fit
        Of counts. Its other weights, and what its specification assumes of improvement, are kept.
    years : list of int
        Those whose weight is varied, together.
    weights : list of float
        From 0 to 1.
    age : int
        The cohort's age.
    year : int, optional
        The year in which it has that age. By default the first after the data.
    prob : float
        The probability of the intervals.

    Returns
    -------
    pandas.DataFrame
        ``lower``, ``median``, ``upper``, ``mean`` and the refit's ``sampling``,
        by weight, any population, and sex.

    Examples
    --------
    >>> table = bm.weight_sensitivity(fit, [2001], [0, 1], year=2010)
    >>> list(table.index.names)
    ['weight', 'sex']
    """
    spec = asked_spec(fit.idata.attrs)
    seed = fit.idata.attrs["random_seed"]
    start = int(fit.data.year_end.max()) + 1 if year is None else year
    options = {"reference": fit.reference} if fit.idata.attrs.get("base") == "reference" else {}
    varied = {
        weight: specification(
            spec,
            data={"weights": {**spec.data.weights, **dict.fromkeys(np.atleast_1d(years).tolist(), weight)}},
        )
        for weight in weights
    }
    check_years(fit.data, next(iter(varied.values())).data)
    unweighted = [each for each in np.atleast_1d(years).tolist() if spec.data.weights.get(each) != 0]
    idle = [each for each in unweighted if not holds_any(problem_of(fit).data, [each]).any()]
    if idle := sorted({*idle, *np.intersect1d(years, spec.data.leave_out).tolist()}):
        raise InputError(f"the fit leaves out {listed(idle)}, so a weight would do nothing; fit it first")
    tables = {}
    for weight, own in varied.items():
        refitted = fit_data(fit.data, own, seed, False, "laplace", options)
        refitted.idata.attrs[STREAM] = 0
        with held_back() as said:
            lives = cohort_life_table(refitted, age, start).ex.sel(age=age, drop=True).reset_coords(drop=True)
            bounds = interval(lives, prob).assign(mean=lives.mean(SAMPLE))
        for words in dict.fromkeys([*said, *(words for words in refitted.notes if words not in fit.notes)]):
            note(placed(f"With the weight {weight:g}", words))
        table = bounds.to_dataframe([dim for dim in (POPULATION, "sex") if dim in lives.dims])
        tables[weight] = table.assign(sampling=refitted.diagnostics.verdict)
    return pd.concat(tables, names=["weight"])
