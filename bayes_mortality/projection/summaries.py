"""Intervals from draws."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.support.checks import number
from bayes_mortality.support.threads import in_threads
from bayes_mortality.tables.grid import each_population, join_populations
from bayes_mortality.tables.labels import with_labels
from bayes_mortality.tables.notes import noting

_SORTED_FROM = 200_000


def check_probability(prob: float) -> None:
    if not 0 < number("prob", prob) < 1:
        raise InputError(f"the probability of an interval must lie between 0 and 1, not {prob}")


def headline(projection: xr.Dataset, prob: float) -> xr.Dataset:
    """Expectancies at the first age and at 65, for a few years: the first, each decade's, and the last."""
    years = projection.year.values
    ages = projection.age.values
    if len(years) > 7:
        decades = years[years % 10 == 0]
        years = np.unique([years[0], *decades[:: len(decades) // 7 + 1], years[-1]])
    return interval(projection.ex.sel(year=years, age=ages[(ages == ages[0]) | (ages == 65)]), prob)


def quantiles(draws: xr.DataArray, levels: list[float]) -> xr.DataArray:
    """Quantiles over the chains and draws, on a new first dimension."""
    if not all(dim in draws.dims for dim in SAMPLE):
        raise InputError(f"{draws.name or 'the array'} has no chain and draw dimensions to summarise")
    if not levels or not all(0 <= level <= 1 for level in levels):
        raise InputError(f"quantiles must lie between 0 and 1, not {levels}")
    if draws.chunks or draws.size < _SORTED_FROM:
        return draws.quantile(levels, SAMPLE, skipna=False).compute()
    # NumPy sorts contiguous rows several times quicker than it finds their quantiles.
    last = draws.transpose(..., *SAMPLE)
    ordered = np.array(last.values, order="C").reshape(*last.shape[:-2], -1)
    ordered.sort()
    below, share = np.divmod(np.array(levels) * (ordered.shape[-1] - 1), 1)
    low, high = (ordered[..., np.minimum(below + step, ordered.shape[-1] - 1).astype(int)] for step in (0, 1))
    values = np.where(np.isnan(ordered[..., -1:]), np.nan, low + share * (high - low))
    coords = {name: coord for name, coord in draws.coords.items() if not set(coord.dims) & set(SAMPLE)}
    dims = ("quantile", *last.dims[:-2])
    return xr.DataArray(np.moveaxis(values, -1, 0), coords | {"quantile": levels}, dims, draws.name)


def map_populations(
    projection: xr.Dataset, summaries: Sequence[Callable[[xr.Dataset], xr.Dataset]]
) -> list[xr.Dataset]:
    """Each summary of all the populations, or an empty one if any population lacks it.

    A population that is not yet worked out is so once, and then let go.
    """
    parts = each_population(projection)

    def of(lazy: xr.Dataset) -> list[xr.Dataset]:
        computed = lazy.compute(scheduler="synchronous")
        return [summary(computed) for summary in summaries]

    with threadpool_limits(1):
        found = in_threads(of, parts.values(), "Summarising the projection")
    return [
        join_populations(dict(zip(parts, each, strict=True))) if all(each) else xr.Dataset()
        for each in zip(*found, strict=True)
    ]


@noting
def interval(draws: xr.DataArray, prob: float = 0.9) -> xr.Dataset:
    """Summarise draws by their median and an equal-tailed credible interval.

    Parameters
    ----------
    draws : xarray.DataArray
        Anything with ``chain`` and ``draw`` dimensions, such as ``future.ex``.
    prob : float
        The probability that the interval holds.

    Returns
    -------
    xarray.Dataset
        ``lower``, ``median`` and ``upper``, on the other dimensions.

    Examples
    --------
    >>> band = bm.interval(future.ex.sel(age=65, year=2031), prob=0.9)
    >>> list(band)
    ['lower', 'median', 'upper']
    """
    if not isinstance(draws, xr.DataArray):
        raise InputError("interval needs one variable, such as future.ex")
    check_probability(prob)
    bounds = quantiles(draws, list(0.5 + np.array([-prob, 0, prob]) / 2))
    named = (
        bounds.drop_attrs(deep=False)
        .assign_coords(quantile=["lower", "median", "upper"])
        .to_dataset("quantile")
    )
    what = draws.attrs.get("long_name", draws.name or "Value")
    units = draws.attrs.get("units", "1")
    words = {
        "lower": f"lower end of the {100 * prob:g}% interval",
        "median": "median",
        "upper": f"upper end of the {100 * prob:g}% interval",
    }
    own = {name: (f"{what}: {part}", units) for name, part in words.items()}
    own |= {
        str(name): (coord.long_name, coord.units)
        for name, coord in named.coords.items()
        if {"long_name", "units"} <= set(coord.attrs)
    }
    return with_labels(named, own).assign_attrs(prob=prob)
