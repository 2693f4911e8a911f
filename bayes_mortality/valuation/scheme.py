"""The value of a pension scheme."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits.result import Fit
from bayes_mortality.fits.storage import stamp
from bayes_mortality.lifetable.survival import Rates, cohort_rates, rates_of, survivors
from bayes_mortality.readers.members import read_members
from bayes_mortality.readers.sources import Source
from bayes_mortality.sampling.posterior import SAMPLE
from bayes_mortality.support.checks import whole
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import LAST_AGE, POPULATION, listed
from bayes_mortality.valuation.interest import Interest, discount, growth
from bayes_mortality.valuation.scheme_kernel import Lives, one_path

# Where the file does not say, a wife is this much younger than her husband.
_AGE_GAP = 3
_RUNS_OF_A_TABLE, _LEVEL_AGES = 2000, (0, 60, 70, 80, 90, 100)


def value(
    fit: Rates,
    members: Source,
    year: int,
    interest: Interest,
    random_seed: Seed = None,
    *,
    escalation: float = 0,
    population: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Value a scheme's pensions, which are paid yearly in advance from 1 January of `year`.

    Parameters
    ----------
    fit : Fit or xarray.Dataset
        A fit, which is projected on up to 2,000 paths; a projection; or a plain life table.
    members : path or pandas.DataFrame
        With ``sex``, ``pension``, and ``age`` or ``date of birth``. It may also have ``retirement age``,
        ``spouse share``, ``spouse age`` and ``spouse sex``. A spouse is by default of the other sex, and
        a wife three years younger. No pension is paid before the member would have retired.
    year : int
    interest : float, list, dict or pandas.Series
        As for `annuity`.
    random_seed : int, optional
    escalation : float
        The rise after each year of payment.
    population : str, optional
        Whose rates to use, if the fit has several.
    date_order : {"dmy", "mdy"}, optional
        For dates of birth that leave it in doubt.
    decimal : {".", ","}, optional
        As for `read`.

    Returns
    -------
    xarray.Dataset
        By draw: ``liability``, the expected present value on that path; ``outcome``, which also draws who
        dies when; and the expected ``cash_flow`` by year. ``point_99_5`` is the 99.5% point of each.
        ``share`` splits the outcome's variance by ``source``: the ``level`` of rates in ``year``, the
        ``trend`` after it, and ``chance``. It holds no member's details.
    """
    seed, year, rise = resolve_seed(random_seed), whole("year", year), growth(escalation)
    table = _with_spouses(read_members(members, year, date_order, decimal))
    ages = np.floor(table[["age", "spouse_age"]].to_numpy()).astype(int)
    times = np.arange(LAST_AGE + 1 - ages.min())
    discounts = discount(interest, times)
    qx = _one_population(rates_of(fit, year, len(times) - 1, seed), population)
    cohorts, which = _cohorts(table, ages, qx)
    met = [_by_path(cohort_rates(qx.sel(sex=sex), age, year)) for sex, age in cohorts]
    start = (
        np.ceil((table.retirement_age - table.age).fillna(0) - 1e-9)
        .clip(0, len(times))
        .to_numpy(dtype=np.int64)
    )
    parts = np.ascontiguousarray(table[["age", "spouse_age"]].to_numpy() - ages)
    lives = Lives(
        which, parts, start, table.pension.to_numpy() / rise**start, table.spouse_share.to_numpy().copy()
    )
    like_with_like = np.lexsort([start, *which.T])
    lives = Lives(*(values[like_with_like] for values in lives))
    flows, outcome = _payments(met, lives, np.r_[0, np.cumsum(discounts * rise**times)], seed)
    flows *= rise**times
    liability, chains = flows @ discounts, qx.sizes.get("chain", 1)
    result = xr.Dataset(
        {
            "liability": (SAMPLE, liability.reshape(chains, -1)),
            "outcome": (SAMPLE, outcome.reshape(chains, -1)),
            "cash_flow": ((*SAMPLE, "year"), flows.reshape(chains, -1, len(times))),
            "point_99_5": ("of", np.quantile([liability, outcome], 0.995, axis=1)),
            "share": ("source", _shares(liability, outcome, qx, year)),
        },
        {"chain": np.arange(chains), "draw": np.arange(len(flows) // chains), "year": year + times},
    )
    about = {
        name: own
        for name, own in (fit.idata if isinstance(fit, Fit) else fit).attrs.items()
        if name in ("method", "sampling")
    }
    about |= {
        "members": len(table),
        "random_seed": seed,
        "escalation": escalation,
        "interest": str(interest) if np.isscalar(interest) else "a yield curve",
    }
    return result.assign_coords(
        of=["liability", "outcome"], source=["trend", "level", "chance"]
    ).assign_attrs(stamp("valuation") | about)


def _with_spouses(table: pd.DataFrame) -> pd.DataFrame:
    """A member with no spouse stands in for one, with a share of 0."""
    share, other = (
        table.spouse_share.fillna(0),
        table.sex.map({"male": "female", "female": "male", "total": "total"}),
    )
    age = table.spouse_age.fillna(
        (table.age + _AGE_GAP * table.sex.map({"male": -1, "female": 1, "total": 0})).clip(0, LAST_AGE)
    )
    sex = table.spouse_sex.where(table.spouse_sex.notna(), other)
    return table.assign(
        spouse_share=share,
        spouse_age=age.where(share > 0, table.age),
        spouse_sex=sex.where(share > 0, table.sex),
    )


def _one_population(qx: xr.DataArray, population: str | None) -> xr.DataArray:
    names = list(qx.population.values) if POPULATION in qx.dims else []
    if (names or population) and population not in names:
        raise InputError(
            f"population must be one of the fit's ({listed(names) or 'it has no named ones'}), "
            f"not {population!r}"
        )
    qx = qx.sel(population=population).compute() if names else qx
    if qx.sizes.get("epoch", 1) > 1:
        raise InputError("a scheme is valued on one table; select it, as with table.sel(epoch=...)")
    qx = qx.squeeze("epoch") if "epoch" in qx.dims else qx
    return qx if "sex" in qx.dims else qx.expand_dims(sex=[qx.sex.item() if "sex" in qx.coords else "total"])


def _cohorts(
    table: pd.DataFrame, ages: np.ndarray, qx: xr.DataArray
) -> tuple[list[tuple[str, int]], np.ndarray]:
    """The distinct sexes and whole ages, and which each life has. Rates for a total serve either sex."""
    sexes = table[["sex", "spouse_sex"]].to_numpy()
    sexes = np.where(np.isin(sexes, qx.sex.values) | ("total" not in qx.sex), sexes, "total")
    for wrong, cause in (
        (~np.isin(sexes, qx.sex.values), f"the rates are for {' and '.join(qx.sex.values)} only"),
        (ages < qx.age.item(0), f"the rates start at age {qx.age.item(0)}"),
    ):
        if wrong.any():
            member, life = np.argwhere(wrong)[0]
            raise table.sheet[member].error(
                table.row[member], None, f"{cause}, so the {('member', 'spouse')[life]} cannot be valued"
            )
    which, cohorts = pd.MultiIndex.from_arrays([sexes.ravel(), ages.ravel()]).factorize()
    return list(cohorts), which.reshape(-1, 2)


def _by_path(met: xr.DataArray) -> np.ndarray:
    """A plain table has one path, on which chance is run many times."""
    if np.isnan(met.values).any():
        raise InputError(f"the table lacks a rate that those aged {met.age.item(0)} will meet")
    return (
        met.values.reshape(-1, met.sizes["age"])
        if "draw" in met.dims
        else np.broadcast_to(met.values, (_RUNS_OF_A_TABLE, met.size))
    )


def _payments(
    met: list[np.ndarray], lives: Lives, worth: np.ndarray, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """Expected payments on (path, year), and each path's outcome."""
    paths, lengths = len(met[0]), np.array([own.shape[1] for own in met])
    flows, lives_each = np.zeros((paths, len(worth) - 1)), 2 if lives.share.any() else 1

    def along(path: int) -> float:
        rates = np.ones((len(met), len(worth)))
        for row, own in zip(rates, met, strict=True):
            row[: own.shape[1]] = own[path]
        chances = np.random.default_rng([seed, path]).random((len(lives.pension), lives_each))
        return one_path(survivors(rates), lengths, lives, worth, chances, flows[path])

    with ThreadPoolExecutor(2) as helpers:
        return flows, np.array(list(helpers.map(along, range(paths))))


def _shares(liability: np.ndarray, outcome: np.ndarray, qx: xr.DataArray, year: int) -> np.ndarray:
    """The level's part is what the first year's rates, in broad bands of age, explain by regression."""
    level, chance = 0.0, np.mean((outcome - liability) ** 2)
    if "draw" in qx.dims:
        first = xr.ufuncs.log(qx.sel(year=year) if "year" in qx.dims else qx).sel(
            age=slice(None, _LEVEL_AGES[-1])
        )
        bands = first.groupby(
            first.age.copy(data=np.searchsorted(_LEVEL_AGES, first.age, side="right")).rename("band")
        ).mean()
        known = np.c_[
            np.ones(len(liability)), bands.transpose(*SAMPLE, ...).values.reshape(len(liability), -1)
        ]
        left = liability - known @ np.linalg.lstsq(known, liability)[0]
        level = max(liability.var() - left.var() * len(known) / max(len(known) - known.shape[1], 1), 0)
    variances = np.array([liability.var() - level, level, chance])
    return variances / max(variances.sum(), 1e-300)
