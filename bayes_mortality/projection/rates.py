"""Projected rates and expectancies."""

import itertools
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.closing import check_rule, close
from bayes_mortality.lifetable.conversions import male_share
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.problem import Problem
from bayes_mortality.projection.paths import Improvement, WalkPaths, departure_paths
from bayes_mortality.sampling.posterior import SAMPLE, Posterior
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import LAST_AGE

# Small enough for each pass over a batch to stay in the processor's cache.
_BATCH_DRAWS = 500


def checked_years(problem: Problem, years: ArrayLike | None) -> np.ndarray:
    first, last = problem.years[[0, -1]]
    if years is None:
        return int(problem.data.year_end.max()) + np.arange(1, 51)
    try:
        chosen = np.atleast_1d(np.asarray(years))
        chosen = chosen if chosen.dtype.kind == "i" else chosen.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"years must be numbers, not {years!r}") from None
    if chosen.ndim != 1 or not chosen.size or not np.isfinite(chosen).all():
        raise InputError(f"years must be one or more numbers, not {years!r}")
    if chosen.min() < first:
        raise InputError(f"the year {chosen.min():g} is before the first fitted table, centred on {first:g}")
    if chosen.max() > last + limits.HORIZON_YEARS:
        raise InputError(
            f"the year {chosen.max():g} is past the limit of {limits.HORIZON_YEARS} years after {last:g}"
        )
    return np.unique(chosen)


def project(
    posterior: Posterior,
    years: np.ndarray,
    rng: np.random.Generator,
    closure: str = "law",
    improvement: Improvement | None = None,
    start: str | None = None,
    noisy: tuple[bool, bool] = (True, True),
) -> xr.Dataset:
    """`noisy` switches the walk's steps and the residual on or off, to tell their shares of a band apart."""
    problem, start = posterior.problem, start or posterior.problem.spec.walk.start
    check_rule(closure)
    if start not in ("observed", "fitted"):
        raise InputError(f"start must be observed or fitted, not {start!r}")
    ages = np.arange(problem.cells.age.min(), LAST_AGE + 1)
    shape = posterior.size, problem.shape[1], len(years), len(ages)
    if np.prod(shape) > limits.PROJECTED_VALUES:
        raise InputError(
            f"{len(years)} years of {posterior.size} draws are over the limit of {limits.PROJECTED_VALUES:,} "
            "rates; ask for fewer years or draws"
        )
    walk_rng, residual_rng = rng.spawn(2)
    states = WalkPaths(posterior, walk_rng, improvement, noisy[0]).states(years)
    residuals = _residuals(posterior, years, residual_rng, start == "observed", noisy[1])
    qx, ex, u = np.empty(shape), np.empty(shape), np.empty((*shape[:3], len(problem.curve.letters)))

    def fill(index: int, residual: np.ndarray, batch: slice) -> None:
        hyper = {name: values[batch] for name, values in posterior.hyper.items()}
        rates = _rates(problem, u[batch, :, index], hyper, residual[batch], ages, closure)
        qx[batch, :, index], ex[batch, :, index] = (
            rates,
            complete_expectancy(rates, ages[0], male_share(problem.data.sex)),
        )

    # Paths are drawn here, in order, while two more threads turn the year before into rates.
    batches = [slice(first, first + _BATCH_DRAWS) for first in range(0, posterior.size, _BATCH_DRAWS)]
    with threadpool_limits(1), ThreadPoolExecutor(2) as helpers:
        filling: Iterable[None] = ()
        for index, (state, residual) in enumerate(zip(states, residuals, strict=False)):
            u[:, :, index] = problem.coordinates(state)
            earlier, filling = filling, helpers.map(partial(fill, index, residual), batches)
            list(earlier)
        list(filling)
    variables = {"qx": qx, "ex": ex, **problem.curve.parameters(u)}
    dims = (*SAMPLE, "sex", "year", "age")
    return xr.Dataset(
        {name: (dims[: values.ndim + 1], posterior.by_chain(values)) for name, values in variables.items()},
        coords={**posterior.coords, "sex": problem.data.sex.values, "year": years, "age": ages},
        attrs={
            "law": problem.spec.law,
            "first_age": int(ages[0]),
            "closure": closure,
            "start": start,
            "last_fitted_year": problem.years[-1],
        },
    )


def _rates(
    problem: Problem, u: np.ndarray, hyper: dict, residual: np.ndarray, ages: np.ndarray, closure: str
) -> np.ndarray:
    """Older ages keep the last fitted age's residual, so there is no step where the data end."""
    fitted = residual.shape[-1]
    with np.errstate(over="ignore"):
        odds = problem.curve.odds(u, ages.astype(float), hyper)
    ratio = np.exp(residual)
    odds[..., :fitted] *= ratio
    odds[..., fitted:] *= ratio[..., -1:]
    np.clip(odds, 1e-12, 1e9, out=odds)
    qx = odds / (1 + odds)
    if closure != "law":
        return close(qx[..., :fitted], ages[fitted - 1], closure)
    qx[..., -1] = 1
    return qx


def _residuals(
    posterior: Posterior, years: np.ndarray, rng: np.random.Generator, from_observed: bool, noisy: bool
) -> Iterator[np.ndarray]:
    """The departure, and the scatter of the population's own rate that is new each year."""
    problem = posterior.problem
    shape = posterior.size, problem.shape[1], len(problem.cells.described_ages)
    scatter = problem.noise(posterior.hyper)
    if problem.cells.counted[-1].any():
        scatter = posterior.hyper.get("overdispersion", 0.0)
    scatter = np.reshape(scatter * noisy, (-1, 1, 1)).astype(np.float32)
    departures: Iterator = itertools.repeat(0.0)
    if problem.departure:
        departures = departure_paths(posterior, years, rng, from_observed, noisy)
    for departure in departures:
        yield departure + scatter * rng.standard_normal(shape, dtype=np.float32)
