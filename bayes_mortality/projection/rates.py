"""Projected rates and expectancies."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline
from scipy.special import expit, logit
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.closing import check_rule, close
from bayes_mortality.lifetable.conversions import male_share
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.dynamics.improvement import Improvement
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.term import Term
from bayes_mortality.projection.assumed import assumed_improvement, steering
from bayes_mortality.projection.join import RECENT_YEARS, joining
from bayes_mortality.projection.oldest_ages import OldestAges
from bayes_mortality.projection.parameters import ProjectedParameters
from bayes_mortality.support import limits
from bayes_mortality.support.progress import tracked
from bayes_mortality.support.threads import batches, two_threads
from bayes_mortality.tables.grid import LAST_AGE

# Small enough for each pass over a batch to stay in the processor's cache.
_BATCH_DRAWS = 500


def checked_years(tables: xr.Dataset, years: ArrayLike | None) -> np.ndarray:
    """The years to project, sorted and within the limits. By default they are the next fifty."""
    first, last = tables.year.values[[0, -1]]
    if years is None:
        return int(tables.year_end.max()) + np.arange(1, 51)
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


def check_size(shape: tuple[int, ...]) -> None:
    """Of one population's rates, on (draw, sex, year, age)."""
    if np.prod(shape) > limits.PROJECTED_VALUES:
        raise InputError(
            f"{shape[2]} years of {shape[0]} draws are over the limit of {limits.PROJECTED_VALUES:,} rates; "
            "ask for fewer years or draws"
        )


def outlook_of(problem: Problem, *assumed: Any, start: str | None = None) -> Outlook:
    """`assumed` holds any long-term rate, its sd, the taper and the convergence."""
    if (start := start or problem.spec.walk.start) not in ("observed", "fitted"):
        raise InputError(f"start must be observed or fitted, not {start!r}")
    improvement = assumed_improvement(problem.spec, problem.data.sex.values.tolist(), *assumed)
    return Outlook(improvement, from_observed=start == "observed")


def outlook_behind(projection: xr.Dataset, problem: Problem) -> Outlook:
    """What a projection assumed, so that more of its kind can be drawn."""
    attrs = projection.attrs
    assumed = Improvement.from_attributes(attrs)
    has_shocks = attrs.get("shocks") != "without"
    return replace(
        outlook_of(problem, "learnt", start=attrs.get("start")), improvement=assumed, shocks=has_shocks
    )


def project(
    posterior: Posterior,
    years: np.ndarray,
    rng: np.random.Generator,
    closure: str,
    outlook: Outlook,
    rates_only: bool = False,
    fitted: Mapping[str, np.ndarray] | None = None,
) -> xr.Dataset:
    """With `rates_only`, the result has qx alone, and is quicker to make.

    `fitted` holds A to H on (draw, table, sex), where they are not the walk's own.
    """
    problem = posterior.problem
    check_rule(closure)
    ages = np.arange(problem.cells.age.min(), LAST_AGE + 1)
    shape = posterior.size, problem.shape[1], len(years), len(ages)
    check_size(shape)
    # The first term's state gives the parameters, and the other terms add to its logit.
    first_rng, residual_rng, *other_rngs = rng.spawn(2 + len(problem.terms))
    first = problem.markov_terms[0]
    states = first.states(posterior, years, first_rng, outlook)
    others = [
        _paths(term, posterior, years, residual_rng if term is problem.departure else term_rng, outlook)
        for term, term_rng in zip(problem.terms, other_rngs, strict=True)
        if term is not first and (outlook.shocks or outlook.ordinary_years or not term.is_shock)
    ]
    joined = _join(posterior, years, outlook) if _is_joined(problem, years, outlook) else None
    scatter = scatter_of(posterior, residual_rng, outlook.noisy_residuals and outlook.scatter)
    parameters = ProjectedParameters(posterior, years, fitted or {})
    oldest = _oldest_ages(posterior, ages, closure, rng, outlook)
    steered = _steered(posterior, years, closure, outlook)
    qx = np.empty(shape)
    ex = np.empty(shape)
    path = np.empty((posterior.size, len(years), first.motion.size))

    def fill(index: int, residual: np.ndarray, past_data: np.ndarray | None, batch: slice) -> None:
        """Work out one year's rates and expectancies for a batch of paths."""
        hyper = {name: values[batch] for name, values in posterior.hyper.items()}
        rates = _rates(problem, path[batch, index], hyper, residual[batch], ages, closure)
        if past_data is not None:
            _add_to_logit(rates[..., -1 - past_data.shape[-1] : -1], past_data[batch])
        if steered is not None:
            _add_to_logit(rates[..., :-1], steered[:, index])
        qx[batch, :, index] = rates
        if not rates_only:
            ex[batch, :, index] = complete_expectancy(rates, ages[0], male_share(problem.data.sex))

    # Paths are drawn here, in order, while two more threads turn the year before into rates.
    with threadpool_limits(1), two_threads() as helpers:
        filling: Iterable[None] = ()
        each_year = zip(states, *others, scatter, strict=False)
        for index, (state, *parts) in enumerate(tracked(each_year, "Projecting", len(years))):
            path[:, index] = state
            residual = reduce(np.add, parts)
            if joined is not None:
                residual = residual + joined[:, index]
            if not rates_only:
                parameters.add_year(parts[:-1], None if steered is None else steered[:, index])
            earlier = filling
            past_data = oldest.in_year(years[index]) if oldest else None
            filling = helpers.map(
                partial(fill, index, residual, past_data), batches(posterior.size, _BATCH_DRAWS)
            )
            list(earlier)
        list(filling)
    variables = {"qx": qx}
    if not rates_only:
        variables |= {"ex": ex} | {name: values.mT for name, values in parameters.along(path).items()}
    dims = (*SAMPLE, "sex", "year", "age")
    return xr.Dataset(
        {name: (dims[: values.ndim + 1], posterior.by_chain(values)) for name, values in variables.items()},
        coords={**posterior.coords, "sex": problem.data.sex.values, "year": years, "age": ages},
        attrs={"law": problem.spec.law, **attributes(problem, closure, outlook)},
    )


def _add_to_logit(rates: np.ndarray, change: np.ndarray) -> None:
    raised = rates * np.exp(change)
    rates[:] = raised / (1 - rates + raised)


def without_noise(outlook: Outlook) -> Outlook:
    """Each draw then follows its own expected path, with no shock."""
    assumed = outlook.improvement and replace(outlook.improvement, sd=0.0)
    return replace(outlook, improvement=assumed, shocks=False, noisy_steps=False, noisy_residuals=False)


def _is_joined(problem: Problem, years: np.ndarray, outlook: Outlook) -> bool:
    is_asked = outlook.joined and outlook.from_observed and years[-1] > problem.years[-1]
    return is_asked and problem.spec.walk.join_years > 0 and problem.can_join_the_past


def _join(posterior: Posterior, years: np.ndarray, outlook: Outlook) -> np.ndarray:
    """What the join with the past adds to the logits, on (sex, year, described age)."""
    problem = posterior.problem
    ages = problem.cells.described_ages
    past = int(min(problem.years[-1] - problem.years[0], RECENT_YEARS))
    central = _central_logits(posterior, past, years[-1], "law", replace(outlook, joined=False))
    added = joining(central[..., : len(ages)], ages, past, problem.spec.walk.join_years)
    return _in_years(added, years - problem.years[-1])


def _steered(posterior: Posterior, years: np.ndarray, closure: str, outlook: Outlook) -> np.ndarray | None:
    """What rates by sex, a taper or a convergence add to the logits, on (sex, year, age), up to age 119."""
    assumed = outlook.improvement
    if not assumed or (assumed.taper is None and assumed.convergence is None and not assumed.by_sex):
        return None
    problem = posterior.problem
    central = _central_logits(posterior, 0, years[-1], closure, outlook)
    lag = problem.spec.walk.drift_years if problem.law and problem.spec.walk.drift == "damped" else 0
    ages = np.arange(problem.cells.age.min(), LAST_AGE)
    sexes = problem.data.sex.values.tolist()
    added = steering(central, sexes, ages, problem.cells.described_ages[-1], assumed, lag)
    return _in_years(added, years - problem.years[-1])


def _central_logits(
    posterior: Posterior, past: int, end: float, closure: str, outlook: Outlook
) -> np.ndarray:
    """The mean draw's expected path on (sex, year, age), yearly from `past` years before the last table."""
    last = posterior.problem.years[-1]
    yearly = last + np.arange(-past, max(np.ceil(end - last), 1) + 1)
    rate_alone = outlook.improvement and Improvement(outlook.improvement.rate, 0.0)
    plain = replace(without_noise(outlook), improvement=rate_alone, slowing=0.0, ordinary_years=False)
    central = project(posterior.mean(), yearly, np.random.default_rng(0), closure, plain, rates_only=True)
    return logit(central.qx.values[0, 0, ..., :-1])


def _in_years(added: np.ndarray, ahead: np.ndarray) -> np.ndarray:
    """From each whole year after the last table to any years `ahead` of it, along the second axis."""
    return make_interp_spline(np.arange(added.shape[1]), added, k=1, axis=1)(np.maximum(ahead, 0))


def _oldest_ages(
    posterior: Posterior, ages: np.ndarray, closure: str, rng: np.random.Generator, outlook: Outlook
) -> OldestAges | None:
    """What draws the rates past the oldest fitted age, or None if the closing rule stands alone."""
    problem = posterior.problem
    if problem.spec.closing == "fixed" or problem.cells.described_ages[-1] >= LAST_AGE - 1:
        return None
    own_rng, unused_rng = rng.spawn(2)
    as_fitted = Outlook(noisy_steps=False, noisy_residuals=False)

    def rates_of_table(table: int) -> np.ndarray:
        year = problem.years[[table]]
        first = problem.markov_terms[0]
        residual = np.zeros((posterior.size, problem.shape[1], len(problem.cells.described_ages)))
        for term in problem.terms:
            if term is not first:
                residual += next(term.paths(posterior, year, unused_rng, as_fitted))
        return _rates(
            problem, posterior.state[:, table, first.place], posterior.hyper, residual, ages, closure
        )

    return OldestAges(posterior, closure, rates_of_table, own_rng, outlook.noisy_residuals)


def attributes(problem: Problem, closure: str, outlook: Outlook) -> dict[str, object]:
    """The attributes that record how a projection was made."""
    return {
        "first_age": int(problem.cells.age.min()),
        "closure": closure,
        "start": "observed" if outlook.from_observed else "fitted",
        "shocks": "with" if outlook.shocks else "without",
        "last_fitted_year": problem.years[-1],
    }


def _rates(
    problem: Problem, state: np.ndarray, hyper: dict, residual: np.ndarray, ages: np.ndarray, closure: str
) -> np.ndarray:
    """Older ages keep the last fitted age's residual, so there is no step where the data end."""
    fitted = residual.shape[-1]
    if not (law := problem.law):
        return close(expit(problem.markov_terms[0].at_ages(state) + residual), ages[fitted - 1], closure)[
            ..., : len(ages)
        ]
    with np.errstate(over="ignore"):
        odds = law.curve.odds(law.coordinates(state), ages.astype(float), hyper)
    ratio = np.exp(residual)
    odds[..., :fitted] *= ratio
    odds[..., fitted:] *= ratio[..., -1:]
    np.clip(odds, 1e-12, 1e9, out=odds)
    qx = odds / (1 + odds)
    if closure != "law":
        return close(qx[..., :fitted], ages[fitted - 1], closure)
    qx[..., -1] = 1
    return qx


def _paths(
    term: Term, posterior: Posterior, years: np.ndarray, rng: np.random.Generator, outlook: Outlook
) -> Iterator[np.ndarray]:
    """A projection that starts from the law alone keeps only what a lasting departure adds later."""
    paths = term.paths(posterior, years, rng, outlook)
    problem = posterior.problem
    if outlook.from_observed or not term.is_departure or term is problem.departure or not problem.law:
        return paths
    last = next(term.paths(posterior, problem.years[-1:], rng, outlook))
    last = problem.identification.left_over(last) if problem.identification else last
    return (value - last * (year > problem.years[-1]) for value, year in zip(paths, years, strict=True))


def scatter_of(posterior: Posterior, rng: np.random.Generator, noisy: bool) -> Iterator[np.ndarray]:
    """The part of the population's own rate that is new each year, as the last table's likelihood has it."""
    problem = posterior.problem
    cells = problem.cells
    likelihood = [part.likelihood for part in cells.parts if part.mask[cells.last_table].any()][-1]
    sd = np.reshape(problem.scale(likelihood, posterior.hyper) * noisy, (-1, 1, 1)).astype(np.float32)
    while True:
        yield sd * rng.standard_normal(
            (posterior.size, problem.shape[1], len(cells.described_ages)), dtype=np.float32
        )
