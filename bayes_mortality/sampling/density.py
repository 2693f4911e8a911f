"""The model's log density, in coordinates in which the posterior is close to a standard normal.

Given the hyperparameters, the walk and the departure are nearly Gaussian. Each is therefore written as
its approximate conditional mean, plus its conditional scale times white noise. That removes the
funnels between a scale and the values that it governs. The Jacobian is included, so a poor
approximation slows the sampler and never changes the posterior. The tests hold this density equal to
the PyMC model's.

A position holds, in order: hyperparameters, stand-ins for missing cells, the walk's white noise, and
the departure's. With graduated tables alone the departure is exactly Gaussian, and is integrated out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling import cell_kernel, walk_kernel
from bayes_mortality.sampling.curve_stage import curve_stage
from bayes_mortality.sampling.likelihood_kernel import observations
from bayes_mortality.sampling.posterior import Posterior
from bayes_mortality.sampling.prior_kernel import prior_table
from bayes_mortality.sampling.walk_kernel import Frame


@dataclass(frozen=True)
class Point:
    """The model's variables at one position."""

    hyper: dict[str, np.ndarray]
    state: np.ndarray
    departure: np.ndarray
    stand_in: np.ndarray


class Evaluation(NamedTuple):
    logp: float
    gradient: np.ndarray
    position: np.ndarray
    hyper: np.ndarray
    state: np.ndarray
    departure: np.ndarray


def axis_frame(centre: np.ndarray, scale: np.ndarray) -> Frame:
    return Frame(centre.copy(), scale, np.zeros((1, 1)), np.zeros(1))


class Layout:
    """Where each variable lies in a position, and the kernels' fixed inputs."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.priors = [prior for group in problem.groups.values() for prior in group.priors]
        ends = np.cumsum([len(group.priors) for group in problem.groups.values()])
        self.places = {
            name: slice(end - len(group.priors), end)
            for (name, group), end in zip(problem.groups.items(), ends, strict=True)
        }
        self.integrated = problem.departure is not None and not problem.cells.counted.any()
        self.missing = np.flatnonzero(~problem.cells.present) if problem.departure else np.zeros(0, int)
        self.walk_start = len(self.priors) + len(self.missing)
        self.white_start = self.walk_start + problem.shape[0] * problem.walk.size
        latent = problem.departure is not None and not self.integrated
        self.size = self.white_start + latent * problem.cells.logit.size
        self.curve = curve_stage(problem, self.places)
        self.walk_inputs, self.cell_inputs = self._walk_inputs(), self._cell_inputs()

    def free_values(self, hyper: Mapping[str, np.ndarray]) -> list[float]:
        values = np.concatenate([np.ravel(hyper[name]) for name in self.places])
        return [prior.unconstrained(value) for prior, value in zip(self.priors, values, strict=True)]

    def named(self, hyper: np.ndarray) -> dict[str, np.ndarray]:
        groups = self.problem.groups
        return {
            name: hyper[..., at].reshape(hyper.shape[:-1] + groups[name].shape)
            for name, at in self.places.items()
        }

    def point(self, at: Evaluation) -> Point:
        stand_in = at.position[len(self.priors) : self.walk_start]
        return Point(self.named(at.hyper), at.state, at.departure.reshape(self.problem.shape), stand_in)

    def _walk_inputs(self) -> dict:
        problem, walk, one = self.problem, self.problem.walk, len(self.priors)
        positions = self.named(np.arange(one))
        factors, means = walk.gather(positions, one, one + 1)
        extra = np.full((problem.shape[0], len(walk.of_level)), one)
        for name, applies in (("step_factor", walk.of_level), ("shock_factor", walk.of_shock)):
            if name in positions:
                extra[:, applies] = positions[name][:, None]
        chain, pattern = problem.chain, np.abs(walk.step(1.0).covariances) > 1e-14
        return {
            "priors": prior_table(self.priors),
            "factor_index": np.stack(np.broadcast_arrays(*factors, extra, extra), axis=-1),
            "mean_index": means,
            "walk_start": self.walk_start,
            "transition": chain.transition,
            "forcing": chain.forcing,
            "entry_place": np.argwhere(pattern),
            "entry_value": chain.covariances[:, pattern],
            "first_mean": chain.first_mean,
            "first_covariance": chain.first_covariance,
            "reference_precision": np.linalg.inv(problem.reference[1]),
            "loading": walk.loading,
        }

    def _cell_inputs(self) -> dict:
        index = {name: int(place.start) for name, place in self.places.items()}
        return {
            "observations": observations(self.problem, index),
            "scale_index": index.get("departure_scale", -1),
            "years_index": index.get("departure_years", -1),
            "stand_in_start": len(self.priors),
            "white_start": self.white_start,
            "gap": self.problem.gaps,
            "missing": self.missing,
            **dict.fromkeys(("missing_weight", "pseudo_logit", "mode_strength"), np.zeros(0)),
            **dict.fromkeys(
                ("to_modes", "from_modes", "mode_evidence", "mode_overdispersion"), np.zeros((0, 0))
            ),
        }


class Density:
    """The density for one guide and one frame."""

    # Unbounded, the integrator's steps could grow to half an orbit, which only flips a draw's sign.
    tuning: ClassVar = {"max_step_size": 0.6, "target_accept": 0.9}
    cautious: ClassVar = {"target_accept": 0.97, "tune": 400, "nuts": {"exact_normal_trajectory": False}}

    def __init__(self, layout: Layout, guide: Mapping[str, np.ndarray], frame: Frame) -> None:
        self.layout, self.guide, self.frame = layout, guide, Frame(*map(np.ascontiguousarray, frame))
        self.problem, self.size = layout.problem, layout.size
        # One memory layout for every input means one compilation for every model.
        known: dict[str, Any] = {
            name: np.array(value, order="C") if isinstance(value, np.ndarray) else value
            for name, value in {**layout.walk_inputs, **layout.cell_inputs, **guide}.items()
        }
        self._walk = walk_kernel.WalkInputs(*(known[name] for name in walk_kernel.WalkInputs._fields))
        self._cells = cell_kernel.CellInputs(*(known[name] for name in cell_kernel.CellInputs._fields))

    def __call__(self, framed: np.ndarray) -> Evaluation:
        position, hyper, u, saved = walk_kernel.forward(framed, self.frame, self._walk)
        curve, pullback = self.layout.curve(u, hyper)
        fit, departure, by_curve, by_position, by_hyper = cell_kernel.cells(
            curve, position, hyper, self._cells
        )
        first, by_u = pullback(by_curve, by_hyper)
        by = by_position, by_hyper, by_u
        prior, gradient = walk_kernel.backward(self.frame, self._walk, position, hyper, saved, by)
        return Evaluation(fit + first + prior, gradient, position, hyper, saved[0], departure)

    def record(self, framed: np.ndarray) -> np.ndarray:
        """What to keep of a draw: its position, which is smaller than its variables."""
        return framed

    def posterior(self, records: np.ndarray, rng: np.random.Generator) -> Posterior:
        """The model's variables, from records on (chain, draw, axis)."""
        layout, problem, count = self.layout, self.problem, records.shape[0] * records.shape[1]
        hyper = np.empty((count, len(layout.priors) + 2))
        state = np.empty((count, problem.shape[0], problem.walk.size))
        departure = np.empty((count, *(problem.shape if problem.departure else (0,))), dtype=np.float32)
        stand_in = np.empty((count, len(layout.missing)))
        for draw, vector in enumerate(records.reshape(count, -1)):
            at = self._variables(vector.astype(float), rng)
            hyper[draw], state[draw] = at.hyper, at.state
            stand_in[draw] = at.position[len(layout.priors) : layout.walk_start]
            if problem.departure:
                departure[draw] = at.departure.reshape(problem.shape)
        return Posterior(problem, len(records), layout.named(hyper), state, departure, stand_in)

    def _variables(self, framed: np.ndarray, rng: np.random.Generator) -> Evaluation:
        """The variables alone, with a draw of the departure if it was integrated out."""
        position, hyper, u, saved = walk_kernel.forward(framed, self.frame, self._walk)
        if self.layout.integrated:
            position = np.concatenate([position, rng.standard_normal(self.layout.problem.cells.logit.size)])
        departure = cell_kernel.cells(self.layout.curve(u, hyper)[0], position, hyper, self._cells)[1]
        return Evaluation(np.nan, np.zeros(0), position, hyper, saved[0], departure)
