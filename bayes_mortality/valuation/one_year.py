"""A scheme's capital for one year's longevity risk."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError, warn
from bayes_mortality.fits.result import MOST_PATHS, Fit, draw_shape, problem_of, problems_of
from bayes_mortality.model.dynamics.improvement import Rate
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.people.table import Hints
from bayes_mortality.readers.stated import Meanings
from bayes_mortality.support.checks import whole
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import LAST_AGE
from bayes_mortality.tables.labels import MONEY, labelling
from bayes_mortality.valuation.basis import Basis
from bayes_mortality.valuation.interest import Interest, growth
from bayes_mortality.valuation.members_deaths import MembersDeaths
from bayes_mortality.valuation.next_year import NextYear, share_of_last_year
from bayes_mortality.valuation.payments import Payments, Terms, pooled
from bayes_mortality.valuation.scheme import Scheme, tail_point

_STRESSED = 0.8
_STRESSED_PATHS = 200
_FEWEST_PATHS = 200
_PART_OF_A_YEAR = 0.9


@labelling(MONEY)
def capital(
    fit: Fit,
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
) -> xr.Dataset:
    """Measure how far a scheme's best estimate could move once one more year's deaths are known.

    Three things move it: news of the trend, from the reference's deaths in `year`; news of the scheme's
    level, from its own; and the chance of who dies among the members.

    Parameters
    ----------
    fit : Fit
        From `fit` or `load`.
    members, year, interest, random_seed, escalation, population, date_order, decimal, frequency
        As for `value`. The year must follow the fitted ones.
    columns, labels, sheet, encoding, born_by, improvement, improvement_sd, taper, convergence : optional
        As for `value`.

    Returns
    -------
    xarray.Dataset
        ``by_source`` has the 99.5% point of the move from the ``trend``, the ``level`` and ``chance``, and of
        their ``total``, which is the capital to hold. It is less than their sum. ``by_source_error`` is its
        Monte Carlo error, and ``move`` has the draws. With no reference, the trend includes the level.

        ``revalued`` is the best estimate given the fitted population's deaths alone, by draw, beside the
        ``liability`` of `value`. By ``view``: ``capital``, its ``error``, and the ``margin`` that it is of
        the mean. ``one_year`` and ``run_off`` are the 99.5% points of those two, less the mean.
        ``standard_formula`` is the cost of a lasting fall of 20% in all rates.

    Raises
    ------
    InputError
        If the rates cannot be updated, as a plain table's cannot.

    References
    ----------
    Richards, Currie and Ritchie (2014), A value-at-risk framework for longevity trend risk, British
    Actuarial Journal 19.

    Examples
    --------
    >>> held = bm.capital(fit, members, 2003, 0.03, random_seed=1)
    >>> held.source.values.tolist(), held.view.values.tolist()
    (['trend', 'level', 'chance', 'total'], ['one_year', 'run_off', 'standard_formula'])
    """
    year = whole("year", year)
    covers = _what_it_covers(fit, year)
    seed = resolve_seed(random_seed)
    terms = Terms(interest, growth(escalation), whole("frequency", frequency))
    hints = Hints(date_order, decimal, columns, labels, sheet, born_by, encoding)
    basis = Basis.assuming(fit, seed, improvement, improvement_sd, taper, convergence)
    scheme = Scheme.read(basis, members, year, terms, hints, population)
    payments = scheme.payments()
    some = scheme.qx.isel(draw=slice(_STRESSED_PATHS // scheme.qx.sizes["chain"]))
    stressed = (_STRESSED * some).where(some.age < LAST_AGE, 1)
    with threadpool_limits(1):
        survivors = scheme.cohorts.survivors(scheme.qx, year)
        liability = payments.expected(survivors)[0]
        stress = np.subtract(
            *(payments.expected(scheme.cohorts.survivors(qx, year))[0] for qx in (stressed, some))
        )
        deaths = MembersDeaths.drawn(
            scheme.lives, scheme.cohorts.of_lives[0], survivors.mean(axis=-1), terms, len(liability), seed
        )
        del survivors
        trend, level, of_fitted = _news(fit, scheme, deaths)
    chance = _Move(deaths.moves)
    moves = {"trend": trend, "level": level, "chance": chance}
    moves["total"] = _Move(
        trend.draws + level.draws + chance.draws, trend.variance_of_sd + level.variance_of_sd
    )
    by_source, source_errors = np.transpose([move.capital() for move in moves.values()])
    point, error = tail_point(liability)
    of_stress = stress.mean(), stress.std() / np.sqrt(len(stress))
    needed, errors = np.transpose([of_fitted.capital(), (point - liability.mean(), error), of_stress])
    by_path = {
        "move": (("source",), np.transpose([move.draws for move in moves.values()])),
        "revalued": ((), liability.mean() + of_fitted.draws),
        "liability": ((), liability),
    }
    totals = {
        "by_source": ("source", by_source),
        "by_source_error": ("source", source_errors),
        "capital": ("view", needed),
        "error": ("view", errors),
        "margin": ("view", needed / liability.mean()),
    }
    coords = {"source": list(moves), "view": ["one_year", "run_off", "standard_formula"]}
    return scheme.result("capital", by_path, totals, coords, year=year, escalation=escalation, covers=covers)


class _Move(NamedTuple):
    """Of the best estimate, on each path. An update from news is itself estimated from the paths."""

    draws: np.ndarray
    variance_of_sd: float = 0.0

    def capital(self) -> tuple[float, float]:
        """The 99.5% point, and its Monte Carlo error."""
        point, error = tail_point(self.draws)
        return point, np.hypot(error, point * np.sqrt(self.variance_of_sd) / max(self.draws.std(), 1e-300))


def _news(fit: Fit, scheme: Scheme, deaths: MembersDeaths) -> tuple[_Move, _Move, _Move]:
    """The moves from the trend and from the level, and that from the fitted population's deaths alone.

    The level's is learnt on paths that hold the reference still. A refit that leaves the reference as it was
    would take its ups and downs for the scheme's own, so the last is applied to paths that do not.
    """
    basis = scheme.basis
    rng = np.random.default_rng([basis.seed, scheme.year])
    lives, cohort = pooled(scheme.lives, scheme.cohorts.of_lives)
    payments = Payments(lives, cohort, scheme.cohorts.years, scheme.terms)

    def worth(outlook: Outlook, until: int) -> np.ndarray:
        """Steps of noise after the news would only blur the update."""
        qx = basis.rates(
            scheme.year, scheme.qx.sizes["year"], scheme.youngest, replace(outlook, noisy_until=until)
        )
        return payments.expected(scheme.cohorts.survivors(qx, scheme.year))[0]

    def rates_until(last: int) -> Callable[[Outlook], xr.Dataset]:
        years = np.arange(scheme.year, last + 1)
        return lambda outlook: fit._project(years, basis.seed, MOST_PATHS, outlook=outlook, rates_only=True)

    def move(news: NextYear, seen: np.ndarray, values: np.ndarray) -> _Move:
        draws = news.moves(seen, values)
        return _Move(draws, (values - draws).var() / len(draws))

    has_reference = fit.idata.attrs.get("base") == "reference"
    outlook = replace(basis.outlook, noisy_base=not has_reference)
    fitted = NextYear.of(problems_of(fit), rates_until(scheme.year), outlook)
    values = worth(outlook, scheme.year)
    of_own = move(fitted, fitted.with_members(deaths, basis.population, rng), values)
    nothing = _Move(np.zeros(len(values)))
    if not has_reference:
        return of_own, nothing, of_own
    of_fitted = move(fitted, rng.poisson(fitted.deaths_under(basis.outlook)), values)
    if not isinstance(fit.reference, Fit):
        return nothing, of_own, of_fitted
    news_year = max(scheme.year, _last_year(fit.reference) + 1)
    nation = NextYear.of(
        problems_of(fit.reference), rates_until(news_year), replace(basis.outlook, base_alone=True)
    )
    return move(nation, rng.poisson(nation.expected), worth(basis.outlook, news_year)), of_own, of_fitted


def _last_year(fit: Fit) -> int:
    return int(problem_of(fit).data.year_end.max())


def _what_it_covers(fit: Fit, year: int) -> str:
    if not isinstance(fit, Fit):
        raise InputError(
            "capital needs a fit: a plain table or a projection has no model "
            "by which a year's deaths could update it"
        )
    last = _last_year(fit)
    if year <= last:
        raise InputError(f"the fit has seen the deaths up to {last}, so capital needs a year after that")
    if np.prod(draw_shape(fit)) < _FEWEST_PATHS:
        raise InputError(f"the update is estimated from the fit's draws, and needs at least {_FEWEST_PATHS}")
    words = [
        f"The one-year total covers who dies among the members in {year}, and what the year's deaths teach."
    ]
    doubts = []
    observed = {"data": fit}
    if fit.idata.attrs.get("base") != "reference":
        words.append("The fit has no reference, so its trend includes its level.")
    elif isinstance(fit.reference, Fit):
        observed["reference's data"] = fit.reference
    else:
        doubts.append("A standard table brings no news, so the total leaves out the risk of the trend.")
    for name, each in observed.items():
        end = _last_year(each)
        if problem_of(each).cells.graduated[-1].any():
            words.append(f"The {name} have no counts, so the year is taken to bring a graduated table.")
        if (share := min(map(share_of_last_year, problems_of(each).values()))) < _PART_OF_A_YEAR:
            words.append(
                f"In {end} the {name} have {share:.0%} of a year's exposure; the next is taken as whole."
            )
        if year > end + 1:
            doubts.append(
                f"The {name} end in {end}, so the deaths of {year} bring {year - end} years of news at once, "
                "and the figure is larger than one year's."
            )
        elif year <= end:
            words.append(f"The {name} reach {end}, so the trend's news is that of {end + 1}.")
    for doubt in doubts:
        warn(doubt)
    return " ".join([*words, *doubts])
