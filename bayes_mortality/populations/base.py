"""What a population is a ratio to: a fit's draws, or a standard table. Either gives paths of rates."""

import numpy as np
import xarray as xr
from scipy.special import expit, logit

from bayes_mortality.errors import InputError, Limit
from bayes_mortality.lifetable.survival import rates_of, reaching
from bayes_mortality.model.data.cells import interval_logit
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.projection import rates
from bayes_mortality.tables.grid import LAST_AGE, POPULATION, calendar_years, on_grid, years_to_meet

type Base = Posterior | xr.Dataset

# By age, the log of men's rates over women's that is usual in rich countries today.
_USUAL_GAP = (0, 10, 20, 40, 70, 85, 100, 110), (0.2, 0.25, 0.9, 0.55, 0.42, 0.28, 0.1, 0.0)
_SIGNS = {"female": -1, "male": 1, "total": 0}


def standard_table(table: xr.Dataset, problem: Problem) -> xr.Dataset:
    """qx on (sex, year, age), closed at 120. Years before the first, or after the last, take the nearest."""
    if not isinstance(table, xr.Dataset) or "qx" not in table or {"draw", POPULATION} & set(table.dims):
        raise InputError("the reference must be the fit of one population, or its table from read or improve")
    qx = rates_of(table if "year" in table.dims else on_grid(table), None, 1)
    lived = np.arange(problem.data.year_start.min(), problem.data.year_end.max() + LAST_AGE + 1 - qx.age[0])
    qx = reaching(qx, lived)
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
    if isinstance(base, Posterior):
        if years.min() < (start := base.problem.years[0]):
            raise InputError(
                f"the reference starts in {start:g}, and lacks {years.min():g}; fit it from earlier"
            )
        if outlook.improvement and outlook.improvement.by_sex and lacks_sexes(base, problem):
            raise InputError("the reference is for both sexes together, so it takes one long-term rate")
        years = rates.checked_years(base.problem.data, years)
        qx = rates.project(base.take(chosen), years, rng, closure, outlook, rates_only=True).qx[0]
    else:
        # An assumed improvement takes the place of the table's own.
        held = np.minimum(years, problem.years[-1]) if outlook.improvement else years
        qx = base.qx.sel(year=held, method="nearest").expand_dims(draw=len(chosen))
    if (first := problem.cells.age.min()) < qx.age[0]:
        raise InputError(
            f"the data start at age {first} and the reference at {qx.age.item(0)}; select ages from there"
        )
    sexes = [sex if sex in qx.sex else "total" for sex in problem.data.sex.values]
    if not set(sexes) <= set(qx.sex.values):
        raise InputError(
            f"the reference has rates for {' and '.join(qx.sex.values)} only; select the same in the data"
        )
    first = first_age(base, problem, outlook)
    logits = logit(qx.sel(sex=sexes, age=slice(first, None)).values.clip(1e-12, 1 - 1e-9))
    logits += sex_gap(base, problem, np.arange(first, LAST_AGE + 1))[:, None]
    if (assumed := outlook.improvement) and not isinstance(base, Posterior):
        error = rng.normal(0, assumed.sd, (len(chosen), 1, 1, 1))
        if assumed.convergence is not None:
            raise InputError(
                "convergence starts from a fit's own pace, and the reference is a standard table"
            )
        logits += (
            assumed.drift(problem.data.sex.values.tolist(), np.arange(first, LAST_AGE + 1), error)
            * _years_of_improvement(base, problem, years)[:, None]
        )
    return logits


def first_age(base: Base, problem: Problem, outlook: Outlook) -> int:
    """The data's, unless younger ages are asked for and the base has them."""
    of_data = int(problem.cells.age.min())
    of_base = int(base.problem.cells.age.min() if isinstance(base, Posterior) else base.age[0])
    return of_data if outlook.first_age is None else min(max(outlook.first_age, of_base), of_data)


def _years_of_improvement(table: xr.Dataset, problem: Problem, years: np.ndarray) -> np.ndarray:
    """An assumed rate acts wherever the table has none of its own, even within the fitted years.

    The ratio answers to that change in its base, so the level stays where the deaths were seen.
    """
    fitted = table.qx.sel(year=problem.years, method="nearest")
    if (fitted == fitted.isel(year=0, drop=True)).all():
        return years - np.average(problem.years, weights=np.nansum(problem.cells.deaths, axis=(1, 2)) + 1e-9)
    return np.maximum(years - min(problem.years[-1], table.year.item(-1)), 0)


def lacks_sexes(base: Base, problem: Problem) -> bool:
    """Whether its rates for a total must serve a sex."""
    base_sexes = set((base.problem.data if isinstance(base, Posterior) else base).sex.values)
    return "total" in base_sexes and not set(problem.data.sex.values) <= base_sexes


def sex_gap(base: Base, problem: Problem, ages: np.ndarray) -> np.ndarray:
    """What splits a total's logits between the sexes, on (sex, age). The ratios learn the rest."""
    sign = np.array([_SIGNS[sex] * lacks_sexes(base, problem) for sex in problem.data.sex.values])[:, None]
    half = np.interp(ages, *_USUAL_GAP) / 2
    return sign * half - np.abs(sign) * np.log(np.cosh(half))


def period_years(base: Base, problem: Problem) -> list[np.ndarray]:
    """For each fitted table, the years of the base whose mean it meets."""
    periods = calendar_years(problem.data)
    if not isinstance(base, Posterior):
        return periods
    return [years_to_meet(base.problem.data, period) for period in periods]


def at_cells(logits: np.ndarray, years: np.ndarray, base: Base, problem: Problem) -> np.ndarray:
    """From (draw, sex, year, age) to (draw, epoch, sex, cell)."""
    cells = problem.cells
    logits = logits[..., cells.age.min() - LAST_AGE - 1 :]

    def over(period: np.ndarray) -> np.ndarray:
        of_period = logits[:, :, np.searchsorted(years, period), : len(cells.single_ages)]
        return of_period[:, :, 0] if len(period) == 1 else logit(expit(of_period).mean(axis=2))

    single = np.stack([over(period) for period in period_years(base, problem)], axis=1)
    if not cells.grouped:
        return single[..., cells.age - cells.age.min()]
    return interval_logit(np.exp(single), cells.membership, np.ones(1) * cells.counted.any())


def assumed_of_reference(base: Base, problem: Problem) -> list[str]:
    """What had to be assumed for it to meet the data."""
    notes = []
    first = int(problem.data.year_start.min())
    last = int(problem.data.year_end.max())
    if isinstance(base, Posterior):
        if last > (end := int(base.problem.data.year_end.max())):
            notes.append(
                f"The reference ends in {end}, and was projected to reach the data's years up to {last}."
            )
    else:
        notes.append(
            Limit(
                "The reference is a standard table, so the projection has only its improvements, and none "
                "of their uncertainty."
            )
        )
        if base.sizes["year"] > 1 and (first < base.year.min() or last > base.year.max()):
            notes.append(
                f"The reference runs from {base.year.item(0):g} to {base.year.item(-1):g}, and its nearest "
                "year stands for the data's others."
            )
    if lacks_sexes(base, problem):
        notes.append(
            "The reference is for both sexes together. Each sex starts from the gap that is usual in rich "
            "countries, and its own deaths move it from there. Expected deaths are at the total's rates."
        )
    return notes
