"""What a report opens with: expectancies in the first projected year, and how populations rank by them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import Fit, paths_like
from bayes_mortality.lifetable.conversions import male_share_like
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.lifetable.survival import cohort_rates
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.projection.summaries import interval, map_populations
from bayes_mortality.tables.grid import LAST_AGE, POPULATION
from bayes_mortality.valuation.annuities import annuity

_COHORT_AGE = 65
_COHORT_PATHS = 1000
_INTEREST = 0.03
_CLEARLY = 0.95


@dataclass(frozen=True)
class Opening:
    """Draws of period expectancies, and of cohort figures for the older of the two ages."""

    period: xr.Dataset
    cohort: xr.Dataset


def period_figures(projection: xr.Dataset) -> xr.Dataset:
    first = projection.age.item(0)
    return projection[["ex"]].isel(year=[0]).sel(age=sorted({first, max(_COHORT_AGE, first)})).copy(deep=True)


def cohort_years(first_year: float, age: int = _COHORT_AGE) -> np.ndarray:
    """All that a cohort can live through."""
    return first_year + np.arange(LAST_AGE + 1 - age)


def cohort_figures(projection: xr.Dataset) -> xr.Dataset:
    """Empty if the projection skips some years, or is short."""
    year = projection.year.item(0)
    age = max(_COHORT_AGE, projection.age.item(0))
    try:
        met = cohort_rates(projection.qx, age, year).drop_attrs()
    except InputError:
        return xr.Dataset()
    first = met.isel(age=0, drop=True)
    expectancy = complete_expectancy(met.values, age, male_share_like(first))[..., 0]
    return xr.Dataset(
        {
            "Cohort life expectancy": first.copy(data=expectancy),
            f"Annuity-due at {_INTEREST:.0%}": annuity(met, age, None, _INTEREST),
        }
    )


def opening_of(fit: Fit, projection: xr.Dataset, found: list[xr.Dataset] | None = None) -> Opening:
    """`found` holds the two kinds of figures, if they have been worked out already."""
    period, cohort = found or map_populations(projection, [period_figures, cohort_figures])
    if not cohort.data_vars and "scenario" not in projection.attrs:
        years = cohort_years(projection.year.item(0), period.age.item(-1))
        whole = paths_like(projection, fit, years, _COHORT_PATHS, rates_only=True)
        (cohort,) = map_populations(whole, [cohort_figures])
    return Opening(period.assign_attrs(projection.attrs), cohort)


def ranking_words(period: xr.Dataset, prob: float) -> list[str]:
    """The spread, who stands clearly apart, and how sure the ranks are. Sexes are averaged."""
    age = period.age.item(0)
    draws = period.ex.isel(year=0, age=0).mean("sex").transpose(*SAMPLE, POPULATION)
    middle = draws.median(SAMPLE).to_series().sort_values(ascending=False)
    is_above = (draws > draws.median(POPULATION)).mean(SAMPLE).to_series()[middle.index]
    is_below = (draws < draws.median(POPULATION)).mean(SAMPLE).to_series()[middle.index[::-1]]
    ranks = interval(draws.copy(data=(-draws.values).argsort(axis=-1).argsort(axis=-1) + 1.0), prob)
    places = int(np.median(ranks["upper"] - ranks["lower"])) + 1
    lowest = int(np.ceil(ranks["upper"].sel(population=middle.index[0])))
    typical = "is sure" if places == 1 else f"could be any of {places} out of {len(middle)}"
    leader = "keeps first place" if lowest == 1 else f"could rank as low as {lowest}"

    def apart(chances: pd.Series, side: str) -> str:
        names = chances.index[chances >= _CLEARLY]
        shown = ", ".join(map(str, names[:8]))
        if len(names) > 8:
            shown += f", and {len(names) - 8} more"
        chance = f"with a chance of {_CLEARLY:.0%} or more"
        return f"Clearly {side} the middle population, {chance}: {shown or 'none'}."

    return [
        f"In {period.year.item(0):g}, life expectancy at {age or 'birth'} runs from "
        f"{middle.iloc[-1]:.1f} years "
        f"({middle.index[-1]}) to {middle.iloc[0]:.1f} ({middle.index[0]})"
        f"{', with the sexes averaged' if period.sizes['sex'] > 1 else ''}.",
        apart(is_above, "above"),
        apart(is_below, "below"),
        f"At {100 * prob:g}% probability, a typical population's rank {typical}, "
        f"and the longest-lived {leader}.",
    ]
