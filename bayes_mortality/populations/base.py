"""What a population is a ratio to: a fit, or a standard table. Either gives paths of rates."""

import numpy as np
import xarray as xr
from scipy.special import logit

from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import Fit, posterior_of, problem_of
from bayes_mortality.lifetable.survival import rates_of
from bayes_mortality.model.cells import interval_logit
from bayes_mortality.model.paths import Outlook
from bayes_mortality.model.problem import Problem
from bayes_mortality.projection import rates
from bayes_mortality.tables.grid import LAST_AGE, POPULATION, on_grid

type Base = Fit | xr.Dataset


def standard_table(table: xr.Dataset) -> xr.Dataset:
    """qx on (sex, year, age), closed at 120. Years before the first, or after the last, take the nearest."""
    if not isinstance(table, xr.Dataset) or "qx" not in table or {"draw", POPULATION} & set(table.dims):
        raise InputError("the reference must be the fit of one population, or its table from read or improve")
    qx = rates_of(table if "year" in table.dims else on_grid(table), None, 1)
    qx = qx.swap_dims(epoch="year").drop_duplicates("year", keep="last") if "epoch" in qx.dims else qx
    qx = (qx if "sex" in qx.dims else qx.expand_dims("sex")).reset_coords(drop=True)
    qx = qx.dropna("age", how="all").transpose("sex", "year", "age")
    if qx.isnull().any() or qx.sizes["age"] != LAST_AGE + 1 - qx.age[0]:
        raise InputError("a standard table needs a rate at every single age; graduate it first")
    return xr.Dataset({"qx": qx}, attrs={"source": table.attrs.get("source", "a standard table")})


def base_rates(
    base: Base,
    problem: Problem,
    years: np.ndarray,
    chosen: np.ndarray,
    rng: np.random.Generator,
    closure: str,
    outlook: Outlook,
) -> np.ndarray:
    """Logits for the problem's sexes and ages, on (draw, sex, year, age), for the `chosen` draws."""
    if isinstance(base, Fit):
        if years.min() < (start := problem_of(base).years[0]):
            raise InputError(
                f"the reference starts in {start:g}, and lacks {years.min():g}; fit it from earlier"
            )
        years = rates.checked_years(problem_of(base).data, years)
        qx = rates.project(posterior_of(base).take(chosen), years, rng, closure, outlook, rates_only=True).qx[
            0
        ]
    else:
        qx = base.qx.sel(year=years, method="nearest").expand_dims(draw=len(chosen))
    if (first := problem.cells.age.min()) < qx.age[0]:
        raise InputError(
            f"the data start at age {first} and the reference at {qx.age.item(0)}; select ages from there"
        )
    sexes = [sex if sex in qx.sex else "total" for sex in problem.data.sex.values]
    if not set(sexes) <= set(qx.sex.values):
        raise InputError(
            f"the reference has rates for {' and '.join(qx.sex.values)} only; select the same in the data"
        )
    logits = logit(qx.sel(sex=sexes, age=slice(first, None)).values.clip(1e-12, 1 - 1e-9))
    if (assumed := outlook.improvement) and not isinstance(base, Fit):
        fall = np.minimum(rng.normal(assumed.rate, assumed.sd, (len(chosen), 1, 1, 1)), 0.5)
        logits += np.log1p(-fall) * np.maximum(years - problem.years[-1], 0)[:, None]
    return logits


def at_cells(logits: np.ndarray, problem: Problem) -> np.ndarray:
    """From (draw, sex, epoch, age) to (draw, epoch, sex, cell)."""
    cells = problem.cells
    single = logits[..., : len(cells.single_ages)].swapaxes(1, 2)
    if not cells.grouped:
        return single[..., cells.age - cells.age.min()]
    return interval_logit(np.exp(single), cells.membership, np.ones(1) * cells.counted.any())
