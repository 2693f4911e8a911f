"""Fit each population's ratio to the base. Given the base they are independent, so the cost is linear."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.model.priors import Prior
from bayes_mortality.model.problem import Problem
from bayes_mortality.populations.groups import Groups, groups_of_one, to_groups
from bayes_mortality.populations.members import Members
from bayes_mortality.populations.shocks import starting_mode
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional
from bayes_mortality.sampling.latent_gaussian.marginal import MarginalDensity
from bayes_mortality.sampling.latent_gaussian.mode import maximise
from bayes_mortality.support.progress import tracked
from bayes_mortality.support.runners import in_processes, on_dask
from bayes_mortality.support.threads import two_threads

# The scales that populations share are learnt from at most this many of them.
_MOST_LEARNT_FROM = 24
# Each population may then stray from those scales by this much, in logs. One may be far from the rest.
_OWN_SCALES = 0.4
# So that such a one does not widen all the others, they stray as Student's t with these degrees of freedom.
_FREEDOM = 3


def with_shared_scales(problems: list[Problem], offset: np.ndarray) -> list[Problem]:
    """Centre each population's priors on the scales that are typical of them all."""
    if len(problems) < 2:
        return problems
    by_size = sorted(problems, key=lambda problem: np.nansum(problem.cells.deaths))
    learnt_from = [
        by_size[index]
        for index in np.unique(np.linspace(0, len(problems) - 1, _MOST_LEARNT_FROM).astype(int))
    ]
    modes = [starting_mode(problem, offset) for problem in learnt_from]
    first = learnt_from[0]
    hyper = learnt_from[0].hyperparameters
    names = [name for name in first.groups if name not in (*first.tails, *first.likelihood_scales)]
    centre = modes[0].free[: len(names)]
    sd = np.array([prior.free_sd() for prior in hyper.priors[: len(names)]])

    def density(vector: np.ndarray) -> tuple[float, np.ndarray]:
        """Of the shared scales, followed by how far each population strays from them."""
        common, *strays = vector.reshape(-1, len(names))
        logp = -(((common - centre) / sd) ** 2).sum() / 2
        grad_strays = []
        grad_common = -(common - centre) / sd**2
        for mode, stray in zip(modes, strays, strict=True):
            free = common + stray
            spread = _FREEDOM * _OWN_SCALES**2 + stray**2
            log_density, slope = Conditional(
                mode.problem, mode.quadratic, np.r_[free, mode.free[len(free) :]]
            ).marginal()
            # That holds the prior, which is to count once. It is taken as normal on this scale.
            logp += log_density + (((free - centre) / sd) ** 2 - (_FREEDOM + 1) * np.log(spread)).sum() / 2
            slope = slope[: len(free)] + (free - centre) / sd**2
            grad_common += slope
            grad_strays.append(slope - (_FREEDOM + 1) * stray / spread)
        return logp, np.concatenate([grad_common, *grad_strays])

    start = np.pad(centre, (0, len(modes) * len(names)))
    variances = np.r_[sd**2 / len(modes), np.full(len(start) - len(names), _OWN_SCALES**2 / 2)]
    best = maximise(density, start, np.diag(variances), steps=25)[0][: len(names)]
    shared = {
        name: Prior("LogNormal", (float(np.exp(free)), min(_OWN_SCALES, width)))
        for name, free, width in zip(names, best, sd, strict=True)
        if first.spec.priors[name].family == "LogNormal"
    }
    return [
        replace(problem, spec=replace(problem.spec, priors={**problem.spec.priors, **shared}))
        for problem in problems
    ]


@dataclass(frozen=True)
class RatioTask:
    name: str | None
    problem: Problem
    offsets: np.ndarray  # the base's logits, on (draw, epoch, sex, cell)
    gap: np.ndarray  # between the sexes, where the base has only their total
    chains: int
    pairs: int  # of mirrored draws of the hyperparameters
    seed: int

    def run(self) -> tuple[Groups, float] | str:
        """The population's groups and the error of their approximation, or why there are none."""
        rng = np.random.default_rng(self.seed)
        problem = replace(self.problem)  # a copy, so that what it caches is freed
        with threadpool_limits(1):
            try:
                target = MarginalDensity(problem, self.offsets.mean(axis=0))
            except InputError as error:
                return str(error)
            standard = rng.standard_normal((1, len(self.offsets), target.size))
            draws = replace(target.quick_posterior(standard, rng, self.pairs), chains=self.chains)
            return groups_of_one(draws, _gain(target.mode), self.offsets, self.gap), draws.gaussian_error


def _gain(mode: Conditional) -> np.ndarray:
    """The draws are given the base's mean. This says how their unknowns move when the base's cells do."""
    weight = mode.quadratic.weight
    state, coefficients = mode.response(-np.diag(weight.ravel()).reshape(*weight.shape, -1))
    return np.vstack([state.reshape(-1, weight.size), coefficients]).astype(np.float32)


def _in_threads(tasks: list[RatioTask]) -> Iterator[tuple[RatioTask, tuple[Groups, float] | str]]:
    with two_threads() as pool:
        yield from zip(tasks, pool.map(RatioTask.run, tasks), strict=True)


def run_all(
    members: Members, tasks: list[RatioTask], workers: int | None, client: object
) -> tuple[Groups, list[float]]:
    """The fit's groups, and the error of each population's approximation."""
    if client is not None:
        finished = on_dask(tasks, client)
    else:
        finished = in_processes(tasks, workers) if workers else _in_threads(tasks)
    errors = []

    def each() -> Iterator[tuple[str | None, Groups]]:
        for task, result in tracked(finished, "Fitting each population", len(tasks)):
            if isinstance(result, str):
                raise InputError(f"{task.name}: {result}" if task.name else result)
            groups, error = result
            errors.append(error)
            yield task.name, groups

    return to_groups(members, each(), tasks[0].offsets.mean(axis=0)), errors
