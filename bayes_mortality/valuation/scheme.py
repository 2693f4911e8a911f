"""The value of a pension scheme."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy import stats
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.fits.result import Fit
from bayes_mortality.fits.storage import stamp
from bayes_mortality.lifetable.survival import Rates, closing_words, rates_of
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.people.members import Members, read_members
from bayes_mortality.readers.people.table import Hints
from bayes_mortality.readers.stated import Meanings
from bayes_mortality.support.checks import whole
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import POPULATION
from bayes_mortality.valuation.cohorts import Cohorts, one_table, years_to_run
from bayes_mortality.valuation.interest import Interest, discount, growth
from bayes_mortality.valuation.payments import Payments, Terms
from bayes_mortality.valuation.understood import understood

_RUNS_OF_A_TABLE = 2000
_LEVEL_AGES = 0, 60, 70, 80, 90, 100
TAIL = 0.995
# With fewer draws, fewer than five lie beyond the 99.5% point.
_FEWEST_FOR_TAIL = 1000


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
    frequency: int = 1,
    columns: Meanings = None,
    labels: Meanings = None,
    sheet: str | int | Sequence[str] | None = None,
) -> xr.Dataset:
    """Value a scheme's pensions on 1 January of `year`. Each is paid in advance, from the day that it is due.

    Parameters
    ----------
    fit : Fit or xarray.Dataset
        A fit, which is projected on up to 2,000 paths; a projection; or a plain life table.
    members : path or pandas.DataFrame
        With a sex, a pension, and an age or a date of birth. It may also have a status, a date of death, a
        retirement age or date, a frequency of payment, tranches, a count of lives, and a spouse's share or
        pension, age or date of birth, and sex.
    year : int
    interest : float, list, dict or pandas.Series
        As for `annuity`.
    random_seed : int, optional
    escalation : float
        The rise after each year of payment.
    population : str, optional
        If the fit has several: the one whose rates to use, or the members' column that names each one's own.
        By default that is a column which holds only their names.
    date_order : {"dmy", "mdy"}, optional
        For dates that leave it in doubt.
    decimal, columns, labels, sheet : optional
        As for `read`. A column's meaning is a usual heading, such as ``"retirement date"``.
    frequency : int
        Equal payments a year, such as 12.

    Returns
    -------
    xarray.Dataset
        By draw: ``liability``, the expected present value on that path; ``outcome``, which also draws who
        dies when; and the expected ``cash_flow`` by year. ``point_99_5`` is the 99.5% point of each, and
        ``point_99_5_error`` its Monte Carlo error. ``share`` splits the outcome's variance by ``source``: the
        ``level`` of rates in ``year``, the ``trend`` after it, and ``chance``. The attribute ``understood``
        says how the members were read, and what was assumed. It holds no member's details.

    Warns
    -----
    MortalityWarning
        Naming each row and column that was not used.

    References
    ----------
    Dickson, Hardy and Waters (2009), Actuarial Mathematics for Life Contingent Risks.

    Examples
    --------
    >>> scheme = bm.value(future, members, 2002, 0.03, random_seed=1)
    >>> scheme.liability.dims, scheme.source.values.tolist()
    (('chain', 'draw'), ['trend', 'level', 'chance'])
    """
    seed = resolve_seed(random_seed)
    hints = Hints(date_order, decimal, columns, labels, sheet)
    terms = Terms(interest, growth(escalation), whole("frequency", frequency))
    scheme = Scheme.read(fit, members, whole("year", year), terms, hints, population, seed)
    survivors = scheme.cohorts.survivors(scheme.qx, scheme.year)
    with threadpool_limits(1):
        liability, flows = scheme.payments.expected(survivors)
    if "draw" not in scheme.qx.dims:  # one path, on which chance is run many times
        survivors = np.broadcast_to(survivors, (*survivors.shape[:2], _RUNS_OF_A_TABLE))
        liability = liability.repeat(_RUNS_OF_A_TABLE)
        flows = flows.repeat(_RUNS_OF_A_TABLE, axis=0)
    outcome = scheme.payments.outcomes(survivors, seed)
    points, errors = zip(tail_point(liability), tail_point(outcome), strict=True)
    chains = scheme.qx.sizes.get("chain", 1)
    variables = {
        "liability": (SAMPLE, liability.reshape(chains, -1)),
        "outcome": (SAMPLE, outcome.reshape(chains, -1)),
        "cash_flow": ((*SAMPLE, "year"), flows.reshape(chains, -1, flows.shape[1])),
        "point_99_5": ("of", list(points)),
        "point_99_5_error": ("of", list(errors)),
        "share": ("source", _shares(liability, outcome, scheme.qx, scheme.year)),
    }
    coords = {
        "chain": np.arange(chains),
        "draw": np.arange(len(flows) // chains),
        "year": scheme.year + np.arange(flows.shape[1]),
        "of": ["liability", "outcome"],
        "source": ["trend", "level", "chance"],
    }
    return xr.Dataset(variables, coords, stamp("valuation") | scheme.attrs | {"escalation": escalation})


@dataclass(frozen=True)
class Scheme:
    """Members, the rates that they will meet, and what a result says of both."""

    year: int
    qx: xr.DataArray
    population: str | None
    cohorts: Cohorts
    payments: Payments
    attrs: dict

    @classmethod
    def read(
        cls,
        rates: Rates,
        source: Source,
        year: int,
        terms: Terms,
        hints: Hints,
        population: str | None,
        seed: int,
    ) -> "Scheme":
        discount(terms.interest, np.zeros(1))  # refuses a bad one before the slow work
        holder = rates.data if isinstance(rates, Fit) else rates
        names = []
        if isinstance(holder, xr.Dataset | xr.DataArray) and POPULATION in holder.dims:
            names = list(holder.population.values)
        if population and not names:
            raise InputError(
                f"population must be one of the fit's (it has no named ones), not {population!r}"
            )
        chosen = population if population in names else None
        members = read_members(source, year, hints, () if chosen else names, population)
        qx = rates_of(rates, year, years_to_run(members) - 1, seed)
        qx = one_table(qx.sel(population=chosen).compute() if chosen else qx)
        cohorts = Cohorts.among(members, qx)
        _warn_of_closing(members, qx)
        about = getattr(rates.idata if isinstance(rates, Fit) else rates, "attrs", {})
        attrs = {name: about[name] for name in ("method", "sampling") if name in about} | {
            "members": members.lives.life.nunique(),
            "random_seed": seed,
            "frequency": terms.frequency,
            "interest": str(terms.interest) if np.isscalar(terms.interest) else "a yield curve",
            "understood": understood(members),
        }
        payments = Payments(members.lives, cohorts.of_lives, cohorts.years, terms)
        return cls(year, qx, chosen, cohorts, payments, attrs)


def _warn_of_closing(members: Members, qx: xr.DataArray) -> None:
    by_age = members.lives.pension.groupby(np.floor(members.lives.age + members.lives.wait)).sum()
    if words := closing_words(qx, by_age.index.to_numpy(), by_age.to_numpy()):
        members.assume(words)
        warnings.warn(words, MortalityWarning, stacklevel=4)


def tail_point(draws: np.ndarray) -> tuple[float, float]:
    """The 99.5% point and its Monte Carlo error: from the order statistics, but at least a normal's."""
    if len(draws) < _FEWEST_FOR_TAIL:
        words = (
            f"A 99.5% point from {len(draws)} draws is rough, and tends to be too low; "
            f"take {_FEWEST_FOR_TAIL} or more."
        )
        warnings.warn(words, MortalityWarning, stacklevel=3)
    of_level = np.sqrt(TAIL * (1 - TAIL) / len(draws))
    low, point, high = np.quantile(draws, np.clip(TAIL + of_level * np.array([-1, 0, 1]), 0, 1))
    if_normal = draws.std() * of_level / stats.norm.pdf(stats.norm.ppf(TAIL))
    return float(point), float(max((high - low) / 2, if_normal))


def _shares(liability: np.ndarray, outcome: np.ndarray, qx: xr.DataArray, year: int) -> np.ndarray:
    """The level's part is what the first year's rates, in broad bands of age, explain by regression."""
    level = 0.0
    chance = np.mean((outcome - liability) ** 2)
    if "draw" in qx.dims:
        first = xr.ufuncs.log(qx.sel(year=year) if "year" in qx.dims else qx).sel(
            age=slice(None, _LEVEL_AGES[-1])
        )
        band = first.age.copy(data=np.searchsorted(_LEVEL_AGES, first.age, side="right")).rename("band")
        bands = first.groupby(band).mean().transpose(*SAMPLE, ...).values.reshape(len(liability), -1)
        known = np.c_[np.ones(len(liability)), bands]
        left = liability - known @ np.linalg.lstsq(known, liability)[0]
        level = max(liability.var() - left.var() * len(known) / max(len(known) - known.shape[1], 1), 0)
    variances = np.array([liability.var() - level, level, chance])
    return variances / max(variances.sum(), 1e-300)
