"""The joint PyMC model: hyperparameters, the terms' unknowns, and the observations."""

from collections.abc import Mapping

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from bayes_mortality.model.data.cells import Part
from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.likelihoods import NORMAL
from bayes_mortality.model.priors import Group
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.terms.departure import Departure
from bayes_mortality.model.terms.law import LawTerm
from bayes_mortality.model.values import Values
from bayes_mortality.support.arrays import Array


def build_model(problem: Problem, transforms: Mapping[str, Transform] | None = None) -> pm.Model:
    """`transforms` give a sampler better coordinates, and each has the `start` of its variable."""
    transforms = transforms or {}
    with pm.Model(coords=problem.coords) as model:
        hyper = {name: _hyperparameter(name, group) for name, group in problem.groups.items()}
        flat = problem.hyperparameters.flat(hyper, pt)
        nothing = pt.zeros(0)
        coefficients = (
            _coefficients(flat[problem.scale_index], transforms) if problem.static_terms else nothing
        )
        state = _state(problem, flat, coefficients, transforms)
        values = Values(hyper, state, coefficients, nothing, nothing)
        for name, value in problem.parameters(state, pt).items():
            pm.Deterministic(problem.names_in_model.get(name, name), value.T, dims=("sex", "epoch"))
        logit = problem.smooth_logit(values, pt)
        if problem.departure:
            logit = logit + _departure(problem.departure, hyper, logit, transforms)
        # It is named, but no Deterministic, so that samplers do not store it.
        model.add_named_variable(logit.copy(name="fitted_logit_qx"), dims=("epoch", "sex", "interval"))
        for part in problem.cells.parts:
            _observations(
                part, logit.ravel()[np.flatnonzero(part.mask)], problem.scale(part.likelihood, hyper)
            )
    return model


def _hyperparameter(name: str, group: Group) -> Array:
    if group.is_mixed:
        elements = [
            getattr(pm, prior.family)(f"{name}_{label}", **prior.pymc_arguments)
            for label, prior in zip(group.labels, group.priors, strict=True)
        ]
        return pm.Deterministic(name, pt.stack(elements), dims=group.dims)
    first = group.priors[0]
    arguments = {
        key: np.reshape([prior.pymc_arguments[key] for prior in group.priors], group.shape)
        for key in first.pymc_arguments
    }
    return getattr(pm, first.family)(name, **arguments, dims=group.dims or None)


def _coordinates(name: str, transforms: Mapping[str, Transform], otherwise: np.ndarray) -> dict[str, object]:
    """Keywords of a CustomDist that say where it starts and how it is sampled."""
    transform = transforms.get(name)
    start = transform.start if transform else otherwise
    return {"support_point": lambda *_: pt.as_tensor(start), "default_transform": transform}


def _coefficients(sd: Array, transforms: Mapping[str, Transform]) -> Array:
    return pm.Normal("coefficients", 0, sd, dims="effect", default_transform=transforms.get("coefficients"))


def _state(problem: Problem, flat: Array, coefficients: Array, transforms: Mapping[str, Transform]) -> Array:
    """The coefficients are among its parameters only so that its transform can see them."""
    process = problem.process
    law = problem.law

    def logp(state: Array, weights: Array, offset: Array, _: Array) -> Array:
        earlier = pt.concatenate([state[:1], state[:-1]])
        noise = state - offset - (process.transition * earlier[:, None, :]).sum(axis=-1)
        total = _first_table(law, state[0, law.place]) if law else 0
        for place in process.places.values():
            normal = pm.MvNormal.dist(np.zeros(place.stop - place.start), process.covariance(weights, place))
            total += pm.logp(normal, noise[:, place]).sum()
        return total

    def random(
        weights: np.ndarray, offset: np.ndarray, _: np.ndarray, rng: np.random.Generator, size: object
    ) -> np.ndarray:
        state = offset.copy()
        for place in process.places.values():
            root = np.linalg.cholesky(process.covariance(weights, place))
            state[:, place] += np.matvec(root, rng.normal(size=root.shape[:2]))
        if law:
            first = law.curve.draw_first(len(law.sexes), rng)
            state[0, : law.walk.levels] += (first - law.coordinates(state[0, law.place])).ravel()
        for t in range(1, len(state)):
            state[t] += process.transition[t] @ state[t - 1]
        return state

    return pm.CustomDist(
        "state",
        *process.moments(flat),
        coefficients,
        logp=logp,
        random=random,
        signature="(t,k),(t,d),(m)->(t,d)",
        dims=("epoch", "component"),
        **_coordinates("state", transforms, np.tile(process.first_mean, (problem.shape[0], 1))),
    )


def _first_table(law: LawTerm, state: Array) -> Array:
    """The priors on A to H, in place of the reference Gaussian that the process gave the first levels."""
    curve = law.curve
    first = law.coordinates(state)
    levels = state[: law.walk.levels].reshape((len(law.sexes), -1))
    total = -pm.logp(pm.MvNormal.dist(*law.reference), levels).sum()
    for letter, value in zip(curve.letters, curve.parameters(first, pt).values(), strict=True):
        prior = curve.priors[letter]
        total += pm.logp(getattr(pm, prior.family).dist(**prior.pymc_arguments), value).sum()
    return total + curve.coordinates.log_jacobian(first, pt).sum() if isinstance(curve, LawCurve) else total


def _departure(
    term: Departure, hyper: Mapping[str, Array], curve: Array, transforms: Mapping[str, Transform]
) -> Array:
    """The curve is among its parameters only for its shape, and so that its transform can see it."""
    return pm.CustomDist(
        "departure",
        hyper[term.scale],
        hyper[term.years],
        curve,
        logp=lambda value, scale, years, _: term.log_density(value, scale, years, pt),
        random=lambda scale, years, _, rng, size: term.draw(scale, years, rng),
        signature="(),(),(t,s,a)->(t,s,a)",
        dims=("epoch", "sex", "interval"),
        **_coordinates("departure", transforms, np.zeros(term.grid.shape)),
    )


def _observations(part: Part, logit: Array, scale: Array) -> None:
    """PyMC's own count distributions would round fractional deaths."""
    likelihood, _, seen = part

    def logp(value: Array, logit: Array, scale: Array) -> Array:
        return likelihood.log_density(seen._replace(value=value), logit, scale, pt) + likelihood.constant(
            seen
        )

    pm.CustomDist(
        "logit_qx" if likelihood is NORMAL else "deaths",
        logit,
        scale,
        logp=logp,
        random=lambda logit, scale, rng, size: likelihood.draw(seen, logit, scale, rng),
        observed=seen.value,
    )
