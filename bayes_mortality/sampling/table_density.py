"""The log density of a single table, in coordinates in which the posterior is close to a standard normal.

One table says nothing about the walk, so the walk's hyperparameters and drifts are drawn from their priors
afterwards. It also leaves the hump loosely placed, on a curved ridge, which the coordinates follow.

A position holds, in order: the other hyperparameters, each sex's coordinates, and the departure's white
noise. The tests hold this density equal to the PyMC model's.
"""

from typing import ClassVar

import numpy as np

from bayes_mortality.errors import InputError
from bayes_mortality.model.curves import LawCurve
from bayes_mortality.model.departure import time_precision
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.guide import cell_score
from bayes_mortality.sampling.jit import specialised
from bayes_mortality.sampling.law_kernel import law_inputs
from bayes_mortality.sampling.likelihood_kernel import observations
from bayes_mortality.sampling.posterior import Posterior
from bayes_mortality.sampling.prior_kernel import prior_table
from bayes_mortality.sampling.ridge import climb, trace_ridge
from bayes_mortality.sampling.ridge_kernel import Ridge, straight
from bayes_mortality.sampling.start import first_point
from bayes_mortality.sampling.table_kernel import AgeChain, TableInputs, compiled_density

_INFORMED = ("departure_scale", "noise", "overdispersion")
# The rest are nearly Gaussian given these, which are nearly independent of one another.
_PIVOTS = ("departure_scale", "overdispersion", "B", "F")
_ROUNDS, _REMEMBERED = 3, 100


class TableDensity:
    """The density for one approximation to the departure. Without a ridge, the position is left as it is."""

    # Three such steps make half an orbit, where NUTS stops.
    tuning: ClassVar = {"max_step_size": 1.1, "target_accept": 0.7}
    cautious: ClassVar = {"target_accept": 0.99, "tune": 400, "nuts": {"max_step_size": 0.6}}

    def __init__(self, problem: Problem, chain: AgeChain, ridge: Ridge | None = None) -> None:
        assert isinstance(problem.curve, LawCurve)  # Lee-Carter needs three tables
        self.problem, self.chain, self.names = problem, chain, _informed(problem)
        self.core = len(self.names) + problem.walk.levels
        self.size = self.core + chain.evidence.size
        index = {name: place for place, name in enumerate(self.names)}
        self._inputs = inputs = TableInputs(
            ridge or straight(self.core),
            chain,
            law_inputs(problem.curve),
            observations(problem, index),
            prior_table([problem.groups[name].priors[0] for name in self.names]),
            index.get("departure_scale", -1),
        )
        self._compiled = specialised(compiled_density(problem.curve.coordinates), np.zeros(self.size), inputs)
        self._recent: dict[bytes, np.ndarray] = {}

    def __call__(self, framed: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """The log density, its gradient, and the variables as one vector."""
        result = self._compiled(np.ascontiguousarray(framed, dtype=float), self._inputs)
        if len(self._recent) > _REMEMBERED:
            self._recent.clear()
        self._recent[framed.tobytes()] = result[2]
        return result

    def record(self, framed: np.ndarray) -> np.ndarray:
        """What to keep of a draw: its variables, which the sampler has nearly always just had computed."""
        known = self._recent.get(framed.tobytes())
        return self(framed)[2] if known is None else known

    def split(self, variables: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
        """Part the last axis into hyperparameters, levels and departure. The last two get an epoch axis."""
        hyper = {name: variables[..., place] for place, name in enumerate(self.names)}
        levels, departure = variables[..., None, len(hyper) : self.core], variables[..., self.core :]
        shape = self.problem.shape if self.problem.departure else (0,)
        return hyper, levels, departure.reshape(*variables.shape[:-1], *shape)

    def marginal(self, core: np.ndarray) -> tuple[float, np.ndarray]:
        """With no white noise, this is Laplace's approximation to integrating the departure out."""
        logp, gradient, _ = self(np.concatenate([core, np.zeros(self.size - self.core)]))
        return logp, gradient[: self.core]

    def posterior(self, records: np.ndarray, rng: np.random.Generator) -> Posterior:
        """The model's variables, from records on (chain, draw, axis)."""
        problem, count = self.problem, records.shape[0] * records.shape[1]
        informed, levels, departure = self.split(records.reshape(count, -1).astype(float))
        hyper = {
            name: informed[name] if name in informed else group.draw(count, rng)
            for name, group in problem.groups.items()
        }
        state = np.concatenate([levels, _draw_drifts(problem, hyper, rng)[:, None]], axis=-1)
        return Posterior.completed(problem, len(records), hyper, state, departure, rng)


def straighten(problem: Problem) -> TableDensity:
    """The log density over a vector that is roughly standard normal."""
    point, names, letters = first_point(problem), _informed(problem), problem.curve.letters
    hyper, logit = point.hyper, problem.law_logit(point.state, point.hyper) + point.departure
    free = [problem.groups[name].priors[0].unconstrained(float(hyper[name])) for name in names]
    peak = np.r_[free, point.state[0, : problem.walk.levels]]
    for _ in range(_ROUNDS):
        density = TableDensity(problem, _age_chain(problem, logit, hyper))
        if not np.isfinite(np.hstack(density.marginal(peak))).all():
            raise InputError(
                "the model cannot describe these data: check the rates, their scale and the priors"
            )
        peak = climb(density.marginal, peak)
        hyper, levels, departure = density.split(density(np.pad(peak, (0, density.size - density.core)))[2])
        logit = problem.curve.cell_logit(levels.reshape(1, -1, len(letters)), {})
        logit += departure if problem.departure else 0
    is_pivot = [name in _PIVOTS for name in (*names, *letters * problem.shape[1])]
    return TableDensity(problem, density.chain, trace_ridge(density.marginal, peak, np.flatnonzero(is_pivot)))


def _informed(problem: Problem) -> list[str]:
    return [name for name in _INFORMED if name in problem.groups]


def _age_chain(problem: Problem, logit: np.ndarray, hyper: dict[str, np.ndarray]) -> AgeChain:
    """Approximate the likelihood about these logits."""
    if problem.departure is None:
        return AgeChain(np.zeros((0, 0)), *np.zeros((2, 0)), *np.zeros((3, 0, 0)))
    covariance, counted = problem.departure.covariance, problem.cells.counted
    sd = np.sqrt(np.diag(covariance))
    pairs = sd * np.roll(sd, 1)
    diagonal, below = time_precision(np.r_[0, np.diag(covariance, 1)] / pairs)
    score, weight = cell_score(problem, logit, hyper)
    pseudo_logit = logit + np.divide(score, weight, out=np.zeros_like(score), where=weight > 0)
    _, evidence = cell_score(problem, logit, hyper | {"overdispersion": np.zeros(())})
    by_cell = (np.array(part[0].T, dtype=float, order="C") for part in (pseudo_logit, evidence, counted))
    return AgeChain(np.linalg.inv(covariance), diagonal / sd**2, below / pairs, *by_cell)


def _draw_drifts(problem: Problem, hyper: dict[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
    levels, chain, (weights, means) = problem.walk.levels, problem.chain, problem.walk.moments(hyper)
    factor = np.linalg.cholesky(np.tensordot(weights, chain.covariances[0, :, levels:, levels:], 1))
    return means @ chain.forcing[0, levels:].T + np.matvec(factor, rng.normal(size=factor.shape[:2]))
