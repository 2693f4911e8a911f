"""The value of a pension scheme."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError, listening, note, warn
from bayes_mortality.fits.storage.attributes import stamp
from bayes_mortality.lifetable.survival import Rates, closing_words
from bayes_mortality.model.dynamics.improvement import Rate
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.people.members import Grouping, read_members
from bayes_mortality.readers.people.table import Hints
from bayes_mortality.readers.stated import Meanings
from bayes_mortality.support.checks import whole
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import LAST_AGE
from bayes_mortality.tables.labels import MONEY, labelling
from bayes_mortality.valuation.basis import Basis
from bayes_mortality.valuation.cohorts import Cohorts, years_to_run
from bayes_mortality.valuation.interest import Interest, discount, growth, in_words
from bayes_mortality.valuation.payments import Payments, Terms
from bayes_mortality.valuation.understood import understood

_RUNS_OF_A_TABLE = 2000
_LEVEL_AGES = 0, 60, 70, 80, 90, 100
TAIL = 0.995
# With fewer draws, fewer than five lie beyond the 99.5% point.
_FEWEST_FOR_TAIL = 1000


@labelling(MONEY)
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
    encoding: str | None = None,
    born_by: int | None = None,
    improvement: Rate | str | None = None,
    improvement_sd: float | None = None,
    taper: tuple[float, float] | None = None,
    convergence: float | None = None,
    by: str | None = None,
) -> xr.Dataset:
    """Value a scheme's pensions on 1 January of `year`. Each is paid in advance, from the day that it is due.

    Parameters
    ----------
    fit : Fit or xarray.Dataset
        A fit, which is projected on up to 2,000 paths; a projection; or a plain life table.
    members : path or pandas.DataFrame
        With a sex, a pension, and an age or a date of birth. It is read as `exposures` reads it, and those
        in force on the day are valued. It may also have an identifier, a status, dates of entry, exit and
        death, a retirement age or date, a frequency of payment, tranches, a count of lives, and a spouse's
        share or pension, age or date of birth, and sex.
    year : int
        The year on whose first day the pensions are valued.
    interest : float, list, dict or pandas.Series
        As for `annuity`.
    random_seed : int, optional
        The same seed gives the same draws. By default they differ from call to call.
    escalation : float
        The rise after each year of payment.
    population : str, optional
        If the fit has several: the one whose rates to use, or the members' column that names each one's own.
        By default that is the column that `exposures` was given as ``by``.
    date_order : {"dmy", "mdy"}, optional
        For dates that leave it in doubt.
    decimal, columns, labels, sheet, encoding : optional
        As for `read`. A column's meaning is a usual heading, such as ``"retirement date"``.
    frequency : int
        Equal payments a year, such as 12.
    born_by : int, optional
        The latest year of birth, for dates with no century.
    improvement, improvement_sd, taper, convergence : optional
        For a fit, as for `Fit.project`.
    by : str, optional
        A column of the members, by whose values the liability is split.

    Returns
    -------
    xarray.Dataset
        By draw: ``liability``, the expected present value on that path; ``outcome``, which also draws who
        dies when; and by year, the expected ``cash_flow`` and its ``present_value``. With `by`, there is
        ``liability_by``. ``point_99_5`` is the 99.5% point of the first two, and ``point_99_5_error`` its
        Monte Carlo error. ``share`` splits the outcome's variance by ``source``: the ``level`` of rates in
        ``year``, the ``trend`` after it, and ``chance``. The attribute ``understood`` reconciles the members,
        and says what was assumed; ``basis`` describes the mortality. It holds no member's details.

    Raises
    ------
    InputError
        If the dead could be valued as alive: a column of dates is not understood, or a death matches nobody.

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
    hints = Hints(date_order, decimal, columns, labels, sheet, born_by, encoding)
    terms = Terms(interest, growth(escalation), whole("frequency", frequency))
    basis = Basis.assuming(fit, seed, improvement, improvement_sd, taper, convergence)
    scheme = Scheme.read(basis, members, whole("year", year), terms, hints, population, by)
    survivors = scheme.cohorts.survivors(scheme.qx, scheme.year)
    groups = {"": slice(None)} if by is None else scheme.lives.groupby("group").indices
    liabilities = []
    flows: np.ndarray = np.zeros(1)
    present: np.ndarray = np.zeros(1)
    with threadpool_limits(1):
        for rows in groups.values():
            of_group, paid, discounted = scheme.payments(rows).expected(survivors)
            liabilities.append(of_group)
            flows = flows + paid
            present = present + discounted
    by_group = np.transpose(liabilities)
    if "draw" not in scheme.qx.dims:  # one path, on which chance is run many times
        survivors = np.broadcast_to(survivors, (*survivors.shape[:2], _RUNS_OF_A_TABLE))
        by_group, flows, present = (
            part.repeat(_RUNS_OF_A_TABLE, axis=0) for part in (by_group, flows, present)
        )
    liability = by_group.sum(axis=1)
    outcome = scheme.payments().outcomes(survivors, seed)
    points, errors = zip(tail_point(liability), tail_point(outcome), strict=True)
    by_path = {
        "liability": ((), liability),
        "outcome": ((), outcome),
        "cash_flow": (("year",), flows),
        "present_value": (("year",), present),
    }
    totals = {
        "point_99_5": ("of", list(points)),
        "point_99_5_error": ("of", list(errors)),
        "share": ("source", _shares(liability, outcome, scheme.qx, scheme.year)),
    }
    years = scheme.year + np.arange(flows.shape[1])
    coords = {"year": years, "of": ["liability", "outcome"], "source": ["trend", "level", "chance"]}
    if by is not None:
        is_taken = by in {*SAMPLE, *by_path, *totals, *coords}
        dim = by if by.replace(" ", "_").isidentifier() and not is_taken else "group"
        by_path["liability_by"] = (dim,), by_group
        coords[dim] = np.array(list(groups), dtype=object)
    return scheme.result("valuation", by_path, totals, coords, escalation=escalation)


@dataclass(frozen=True)
class Scheme:
    """Members, the rates that they will meet, and what a result says of both."""

    basis: Basis
    year: int
    terms: Terms
    lives: pd.DataFrame
    qx: xr.DataArray
    cohorts: Cohorts
    attrs: dict

    @property
    def youngest(self) -> int:
        return LAST_AGE + 1 - self.cohorts.years

    def result(self, kind: str, by_path: dict, totals: dict, coords: dict, **about: object) -> xr.Dataset:
        """`by_path` holds each variable's other dimensions, and its values with the paths first."""
        chains = self.qx.sizes.get("chain", 1)
        drawn = {
            name: ((*SAMPLE, *dims), values.reshape(chains, -1, *values.shape[1:]))
            for name, (dims, values) in by_path.items()
        }
        result = xr.Dataset(drawn | totals, coords, stamp(kind) | self.attrs | about)
        return result.assign_coords({dim: np.arange(result.sizes[dim]) for dim in SAMPLE})

    def payments(self, rows: np.ndarray | slice = slice(None)) -> Payments:
        return Payments(self.lives.iloc[rows], self.cohorts.of_lives[:, rows], self.cohorts.years, self.terms)

    @classmethod
    def read(
        cls,
        basis: Basis,
        source: Source,
        year: int,
        terms: Terms,
        hints: Hints,
        population: str | None,
        by: str | None = None,
    ) -> "Scheme":
        """The members in force at the valuation, each with the rates of their cohort."""
        discount(terms.interest, np.zeros(1))  # refuses a bad one before the slow work
        names = basis.populations
        if population and not names:
            raise InputError(
                f"population must be one of the fit's (it has no named ones), not {population!r}"
            )
        if population in names:
            basis = replace(basis, population=population)
            names = []
        members = read_members(source, year, hints, Grouping(names, population or basis.grouped_by, by))
        years = years_to_run(members)
        with listening(members.assume):
            for words in members.table.notes:
                note(words)
            qx = basis.rates(year, years - 1, LAST_AGE + 1 - years)
        cohorts = Cohorts.among(members, qx)
        by_age = members.lives.pension.groupby(np.floor(members.lives.age + members.lives.wait)).sum()
        if leaning := closing_words(qx, by_age.index.to_numpy(), by_age.to_numpy()):
            members.assume(leaning)
            note(leaning)
        attrs = {
            "members": members.lives.life.nunique(),
            "random_seed": basis.seed,
            "frequency": terms.frequency,
            "interest": in_words(terms.interest),
            "terms": f"On 1 January {year}, at interest of {in_words(terms.interest)}.",
            "understood": understood(members),
            "basis": basis.words(qx, year),
        }
        return cls(basis, year, terms, members.lives, qx, cohorts, attrs)


def tail_point(draws: np.ndarray) -> tuple[float, float]:
    """The 99.5% point and its Monte Carlo error: from the order statistics, but at least a normal's."""
    if len(draws) < _FEWEST_FOR_TAIL:
        warn(
            f"A 99.5% point from {len(draws)} draws is rough, and tends to be too low; "
            f"take {_FEWEST_FOR_TAIL} or more."
        )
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
