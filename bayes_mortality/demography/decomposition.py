"""Split a difference in life expectancy by age, or among the law's components."""

from functools import partial
from itertools import permutations, product

import numpy as np
import xarray as xr

from bayes_mortality.demography.columns import (
    Rates,
    as_table,
    check_age,
    in_batches,
    male_share_of,
    with_columns,
)
from bayes_mortality.errors import InputError, warn
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.law.forms import TERM_PARAMETERS, Law, named_law
from bayes_mortality.model.law.table import closed_rates, law_of, terms_by_age
from bayes_mortality.tables.grid import LAST_AGE, by_middle_year, listed
from bayes_mortality.tables.labels import labelling

COMPONENTS = ["childhood", "hump", "senescence", "rest"]


@labelling()
def decompose(first: Rates, second: Rates, age: int = 0, by: str = "age") -> xr.DataArray:
    """Split the second's life expectancy less the first's, draw by draw.

    Parameters
    ----------
    first, second : xarray.Dataset
        Two years, sexes or populations: of a projection, which may be of fitted years, or of plain tables.
        Their other dimensions broadcast. Both need ``A`` to ``H`` for components.
    age : int
        The age of the expectancy.
    by : {"age", "component"}
        By age, each part is the mean of Arriaga's in the two directions. By component, the law's terms
        are changed one at a time, and each gets its mean effect over all the orders. The ``rest`` is the
        difference that the law does not describe.

    Returns
    -------
    xarray.DataArray
        Years, on ``age`` or on ``component``: childhood, hump, senescence and rest. They add up to the
        whole difference, and swapping the two changes only their sign. If the tables group ages
        differently, the parts are for the groups that they share.

    References
    ----------
    Andreev, Shkolnikov and Begun (2002), Algorithm for decomposition of differences between aggregate
    demographic measures. Demographic Research 7.

    Examples
    --------
    >>> years = fit.project([1991, 2001], random_seed=1).sel(sex="male")
    >>> parts = bm.decompose(years.sel(year=1991), years.sel(year=2001), by="component")
    >>> round(parts.sum("component").median().item(), 1)
    2.5
    """
    if by not in ("age", "component"):
        raise InputError(f"by must be age or component, not {by!r}")
    tables = [as_table(rates).drop_vars("width", errors="ignore") for rates in (first, second)]
    for table in tables:
        check_age(table, age)
    if by == "component":
        law = _shared_law(first, second)
        tables = [_with_parameters(*pair, law) for pair in zip(tables, (first, second), strict=True)]
        parts = in_batches(partial(_by_component, age=age, law=law), *_aligned(*tables))
    else:
        parts = in_batches(partial(_by_age, age=age), *_aligned(*tables))
        parts = parts if parts.chunks or parts.isnull().all() else parts.dropna("age", how="all")
        if (np.diff(parts.age) > 1).any() or parts.age[-1] < LAST_AGE:
            parts = parts.assign_coords(width=("age", np.append(np.diff(parts.age), np.inf)))
    return parts.drop_attrs().rename("years").assign_attrs(from_age=age)


def _aligned(first: xr.Dataset, second: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """A dimension of length 1 broadcasts, as in NumPy. Tables meet a projection in the years of both."""
    if {"epoch", "year"} <= {*first.dims, *second.dims}:
        first, second = by_middle_year(first), by_middle_year(second)
        if min(first.sizes["year"], second.sizes["year"]) > 1:
            first, second = xr.align(first, second, exclude=set(first.dims) - {"year"})
        if not first.sizes["year"]:
            raise InputError("the tables and the projection have no year in common; select one of each")
    for dim in set(first.dims) & set(second.dims) - {"age"}:
        labels = [table[dim].values for table in (first, second)]
        if set(labels[0]) == set(labels[1]):
            continue
        if min(map(len, labels)) > 1:
            raise InputError(
                f"the first has the {dim} {listed(labels[0])}, and the second {listed(labels[1])}; "
                "select the same in both, or one in either"
            )
        first, second = (table.squeeze(dim) if table.sizes[dim] == 1 else table for table in (first, second))
    first, second = xr.align(first, second, exclude=["age"], copy=False)
    return first, second


def _by_age(first: xr.Dataset, second: xr.Dataset, age: int) -> xr.DataArray:
    """The part of the difference in expectancy at `age` that arises in each interval."""
    first, second = xr.align(*(with_columns(table).sel(age=slice(age, None)) for table in (first, second)))
    survivors = (
        first.lx / first.lx.isel(age=0, drop=True) + second.lx / second.lx.isel(age=0, drop=True)
    ) / 2
    from_each_age = survivors * (second.ex - first.ex)
    return xr.apply_ufunc(
        _less_the_next,
        from_each_age,
        input_core_dims=[["age"]],
        output_core_dims=[["age"]],
        dask="parallelized",
        output_dtypes=[float],
    )


def _less_the_next(from_each_age: np.ndarray) -> np.ndarray:
    """NaN marks an age at which a table has no row. A table with no expectancy has no parts at all."""
    parts = np.empty(from_each_age.shape)
    later = np.zeros(from_each_age.shape[:-1])
    for index in reversed(range(parts.shape[-1])):
        here = from_each_age[..., index]
        parts[..., index] = here - later
        later = np.where(np.isnan(here), later, here)
    return np.where(np.isnan(from_each_age[..., :1]), np.nan, parts)


def _shared_law(first: Rates, second: Rates) -> Law:
    for rates in (first, second):
        if not isinstance(rates, xr.Dataset) or not {"G", "H"} <= set(rates):
            raise InputError(
                "components need the law's parameters beside qx. The projection of one population has them, "
                "if its model has a law; so does a table merged with its least_squares. Or use by='age'"
            )
    names = [law_of(rates) for rates in (first, second) if isinstance(rates, xr.Dataset)]
    if None in names:
        words = "The parameters no longer say which law they are of"
        if "K" in first or "K" in second:
            raise InputError(f"{words}; say it again with assign_attrs(law=...), or use by='age'")
        known = next(filter(None, names), "hp")
        warn(f"{words}, so it is taken as {known}. assign_attrs(law=...) names another.")
        names = [known, known]
    if names[0] != names[1]:
        raise InputError(f"components need one law, and these have {names[0]} and {names[1]}")
    return named_law(str(names[0]))


def _with_parameters(table: xr.Dataset, rates: Rates, law: Law) -> xr.Dataset:
    return table.assign({letter: rates[letter] for letter in law.parameters if letter in rates})


def _by_component(first: xr.Dataset, second: xr.Dataset, age: int, law: Law) -> xr.DataArray:
    """The Shapley value of each of the law's terms, and the rest of the difference."""
    ages = np.arange(max(first.age.item(0), second.age.item(0)), LAST_AGE + 1)
    letters = [[letter for letter in law.parameters if letter in table] for table in (first, second)]

    def of_the_law(*arrays: np.ndarray) -> np.ndarray:
        broadcast = iter(np.broadcast_arrays(*arrays))
        males = next(broadcast), next(broadcast)
        terms = [terms_by_age(law, {letter: next(broadcast) for letter in side}, ages) for side in letters]
        return _shapley_values(law, terms, males, ages, age)

    parts = xr.apply_ufunc(
        of_the_law,
        male_share_of(first),
        male_share_of(second),
        *(table[letter] for table, side in zip((first, second), letters, strict=True) for letter in side),
        output_core_dims=[["component"]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {"component": len(TERM_PARAMETERS)}},
    )
    before, after = (with_columns(table).ex.sel(age=age, drop=True) for table in (first, second))
    rest = after - before - parts.sum("component", skipna=False)
    joined = xr.concat([parts, rest], "component", coords="minimal", compat="override")
    return joined.assign_coords(component=COMPONENTS).transpose(*rest.dims, "component")


def _shapley_values(
    law: Law, terms: list[dict[str, np.ndarray]], males: tuple[np.ndarray, ...], ages: np.ndarray, age: int
) -> np.ndarray:
    """Each term's effect on the expectancy, averaged over the orders in which the terms could change."""
    names = list(TERM_PARAMETERS)
    expectancy = {}
    for sides in product((0, 1), repeat=len(names)):
        total = sum(terms[side].get(name, 0.0) for side, name in zip(sides, names, strict=True))
        # The part of the first year that is lived depends on the sex, and goes with childhood.
        by_age = complete_expectancy(closed_rates(law, np.asarray(total), ages), ages[0], males[sides[0]])
        expectancy[sides] = by_age[..., age - ages[0]]
    orders = list(permutations(range(len(names))))
    effects = np.zeros((*males[0].shape, len(names)))
    for order in orders:
        changed = [0] * len(names)
        for term in order:
            before = expectancy[tuple(changed)]
            changed[term] = 1
            effects[..., term] += (expectancy[tuple(changed)] - before) / len(orders)
    return effects
