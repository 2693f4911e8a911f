"""A scheme's capital for one year's longevity risk."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError, MortalityWarning
from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.fits.storage import stamp
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.people.table import Hints
from bayes_mortality.readers.stated import Meanings
from bayes_mortality.support.checks import whole
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import LAST_AGE
from bayes_mortality.valuation.interest import Interest, growth
from bayes_mortality.valuation.next_year import moves, steady_rates
from bayes_mortality.valuation.payments import Terms
from bayes_mortality.valuation.scheme import Scheme, tail_point

_STRESSED = 0.8
_STRESSED_PATHS = 200
_FEWEST_PATHS = 200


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
) -> xr.Dataset:
    """Measure how far a scheme's best estimate could move once one more year's deaths are known.

    It covers the fitted population's deaths in `year`, at its last exposures. It does not cover who dies
    among the members, or news of a reference.

    Parameters
    ----------
    fit : Fit
    members, year, interest, random_seed, escalation, population, date_order, decimal, frequency
        As for `value`. The year must follow the fitted ones.
    columns, labels, sheet : optional
        As for `value`.

    Returns
    -------
    xarray.Dataset
        By draw: ``revalued``, the expected present value at the start of ``year`` given that year's deaths,
        and the ``liability`` of `value`. By ``view``: ``capital``, its Monte Carlo ``error``, and the
        ``margin`` that it is of the mean. ``one_year`` and ``run_off`` are the 99.5% points of
        those two, less the mean. ``standard_formula`` is the cost of a lasting fall of 20% in all rates.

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
    >>> held.view.values.tolist()
    ['one_year', 'run_off', 'standard_formula']
    """
    year = whole("year", year)
    covers = _what_it_covers(fit, year)
    seed = resolve_seed(random_seed)
    terms = Terms(interest, growth(escalation), whole("frequency", frequency))
    scheme = Scheme.read(
        fit, members, year, terms, Hints(date_order, decimal, columns, labels, sheet), population, seed
    )

    def worth(qx: xr.DataArray) -> np.ndarray:
        return scheme.payments.expected(scheme.cohorts.survivors(qx, year))[0]

    chains = scheme.qx.sizes["chain"]
    some = scheme.qx.isel(draw=slice(_STRESSED_PATHS // chains))
    with threadpool_limits(1):
        liability = worth(scheme.qx)
        qx = steady_rates(fit, scheme.qx.year.values, seed)
        steady = worth(qx.sel(population=scheme.population) if scheme.population else qx)
        updated = liability.mean() + moves(fit, year, seed, steady)
        stress = worth((_STRESSED * some).where(some.age < LAST_AGE, 1)) - worth(some)
    figures = [(point - liability.mean(), error) for point, error in map(tail_point, (updated, liability))]
    needed, errors = np.transpose([*figures, (stress.mean(), stress.std() / np.sqrt(len(stress)))])
    # The update is itself estimated from the draws.
    of_update = np.sqrt((steady - updated).var() / len(updated)) / max(updated.std(), 1e-300)
    errors[0] = np.hypot(errors[0], of_update * needed[0])
    variables = {
        "revalued": (SAMPLE, updated.reshape(chains, -1)),
        "liability": (SAMPLE, liability.reshape(chains, -1)),
        "capital": ("view", needed),
        "error": ("view", errors),
        "margin": ("view", needed / liability.mean()),
    }
    coords = {
        "chain": np.arange(chains),
        "draw": np.arange(len(liability) // chains),
        "view": ["one_year", "run_off", "standard_formula"],
    }
    about = {"year": year, "escalation": escalation, "covers": covers}
    return xr.Dataset(variables, coords, stamp("capital") | scheme.attrs | about)


def _what_it_covers(fit: Fit, year: int) -> str:
    if not isinstance(fit, Fit):
        raise InputError(
            "capital needs a fit: a plain table or a projection has no model "
            "by which a year's deaths could update it"
        )
    problem = problem_of(fit)
    last = int(problem.data.year_end.max())
    if year <= last:
        raise InputError(f"the fit has seen the deaths up to {last}, so capital needs a year after that")
    sizes = fit.idata["posterior"].sizes
    if sizes["chain"] * sizes["draw"] < _FEWEST_PATHS:
        raise InputError(f"the update is estimated from the fit's draws, and needs at least {_FEWEST_PATHS}")
    words = [
        f"The one-year figure covers the fitted population's deaths in {year}, "
        "and not who dies among the members."
    ]
    if problem.cells.graduated[-1].any():
        words.append("The fit has no counts, so that year is taken to bring a graduated table.")
    if fit.idata.attrs.get("base") == "reference":
        words.append(
            "The reference gets no new year of its own, so news of its trend is not covered; "
            "its own fit gives the capital for that."
        )
    if year > last + 1:
        words.append(
            f"The data end in {last}, so the deaths of {year} bring {year - last} years of news at once, "
            "and the figure is larger than one year's."
        )
        warnings.warn(words[-1], MortalityWarning, stacklevel=3)
    return " ".join(words)
