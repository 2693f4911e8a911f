"""The joint PyMC model: hyperparameters, the walk, the departure from the law, and the observations."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_mortality.model.curves import LawCurve
from bayes_mortality.model.departure import Departure, persistence
from bayes_mortality.model.problem import Group, Problem


def build_model(problem: Problem) -> pm.Model:
    cells = problem.cells
    with pm.Model(coords=problem.coords) as model:
        hyper = {name: _hyperparameter(name, group) for name, group in problem.groups.items()}
        u = problem.coordinates(_walk(problem, hyper))
        for name, value in problem.curve.parameters(u, pt).items():
            pm.Deterministic(name, value.T, dims=("sex", "epoch"))
        logit = problem.curve.cell_logit(u, hyper, pt)
        if problem.departure:
            logit = logit + _departure(problem, problem.departure, hyper)
        if cells.graduated.any():
            mean = logit.ravel()[np.flatnonzero(cells.graduated)]
            pm.Normal(
                "logit_qx", mean, cells.noise(problem.noise(hyper)), observed=cells.logit[cells.graduated]
            )
        if cells.counted.any():
            _deaths(problem, logit.ravel()[np.flatnonzero(cells.counted)], hyper.get("overdispersion", 0.0))
    return model


def _hyperparameter(name: str, group: Group) -> Any:
    first = group.priors[0]
    if any(prior.family != first.family for prior in group.priors):
        labels = pm.modelcontext(None).coords[group.dims[0]]
        elements = [
            getattr(pm, prior.family)(f"{name}_{label}", **prior.pymc_arguments)
            for label, prior in zip(labels, group.priors, strict=True)
        ]
        return pm.Deterministic(name, pt.stack(elements), dims=group.dims)
    arguments = {
        key: np.reshape([prior.pymc_arguments[key] for prior in group.priors], group.shape)
        for key in first.pymc_arguments
    }
    return getattr(pm, first.family)(name, **arguments, dims=group.dims or None)


def _walk(problem: Problem, hyper: Mapping[str, Any]) -> Any:
    walk, curve, chain, sexes = problem.walk, problem.curve, problem.chain, problem.shape[1]
    weights, means = walk.moments(hyper, pt)
    weights = pt.ones((problem.shape[0], 1)) * weights
    for name, applies in (("step_factor", walk.of_level), ("shock_factor", walk.of_shock)):
        if name in hyper:
            weights = weights * pt.where(applies, hyper[name][:, None] ** 2, 1.0)
    is_first = np.eye(problem.shape[0], 1)
    covariance = (weights[..., None, None] * chain.covariances).sum(axis=1) + is_first[
        ..., None
    ] * chain.first_covariance
    offset = (chain.forcing * means).sum(axis=-1) + is_first * chain.first_mean

    def logp(state: Any, offset: Any, covariance: Any) -> Any:
        earlier = pt.concatenate([state[:1], state[:-1]])
        mean = offset + (chain.transition * earlier[:, None, :]).sum(axis=-1)
        total = pm.logp(pm.MvNormal.dist(mean, covariance), state).sum()
        total -= pm.logp(
            pm.MvNormal.dist(*problem.reference), state[0, : walk.levels].reshape((sexes, -1))
        ).sum()
        first = problem.coordinates(state[0])
        for letter, value in zip(curve.letters, curve.parameters(first, pt).values(), strict=True):
            prior = curve.priors[letter]
            total += pm.logp(getattr(pm, prior.family).dist(**prior.pymc_arguments), value).sum()
        return (
            total + curve.coordinates.log_jacobian(first, pt).sum() if isinstance(curve, LawCurve) else total
        )

    def random(offset: np.ndarray, covariance: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
        state = offset + np.matvec(np.linalg.cholesky(covariance), rng.normal(size=offset.shape))
        state[0, : walk.levels] += (curve.draw_first(sexes, rng) - problem.coordinates(state[0])).ravel()
        for t in range(1, len(state)):
            state[t] += chain.transition[t] @ state[t - 1]
        return state

    return pm.CustomDist(
        "state",
        offset,
        covariance,
        logp=logp,
        random=random,
        support_point=lambda rv, size, offset, covariance: pt.zeros_like(offset) + offset[0],
        signature="(t,d),(t,d,d)->(t,d)",
        dims=("epoch", "component"),
    )


def _departure(problem: Problem, departure: Departure, hyper: Mapping[str, Any]) -> Any:
    epochs, sexes, _ = problem.shape

    def logp(value: Any, scale: Any, years: Any, zeros: Any) -> Any:
        white = (value.reshape((epochs * sexes, -1)) @ np.linalg.inv(departure.factor).T).reshape(
            (epochs, -1)
        )
        carried = persistence(problem.gaps[:, None], years, pt)
        fresh = pm.Normal.dist(
            carried * pt.concatenate([white[:1], white[:-1]]), scale * pt.sqrt(1 - carried**2)
        )
        return pm.logp(fresh, white).sum() - epochs * sexes * np.log(np.diag(departure.factor)).sum()

    return pm.CustomDist(
        "departure",
        hyper["departure_scale"],
        hyper["departure_years"],
        np.zeros(problem.shape),  # tells PyMC the shape
        logp=logp,
        random=lambda scale, years, zeros, rng, size: departure.draw(scale, years, problem.gaps, sexes, rng),
        support_point=lambda rv, size, scale, years, zeros: zeros,
        signature="(),(),(t,s,a)->(t,s,a)",
        dims=("epoch", "sex", "age"),
    )


def _deaths(problem: Problem, logit: Any, spread: Any) -> None:
    """PyMC's own count distributions would round fractional deaths."""
    counts = problem.cells.counts

    def logp(deaths: Any, logit: Any, spread: Any) -> Any:
        own = replace(counts, deaths=deaths)
        return own.kernel(logit, spread, pt) + own.normaliser(spread, pt)

    pm.CustomDist(
        "deaths",
        logit,
        spread,
        logp=logp,
        random=lambda logit, spread, rng, size: counts.draw(logit, spread, rng),
        observed=counts.deaths,
    )
