"""The model's log density, in coordinates in which the posterior is close to a standard normal.

Given the hyperparameters, the state and the departure are nearly Gaussian. Each is therefore written as
its approximate conditional mean, plus its conditional scale times white noise. That removes the
funnels between a scale and the values that it governs. The Jacobian is included, so a poor
approximation slows the sampler and never changes the posterior. The tests hold this density equal to
the PyMC model's.

A position holds, in order: hyperparameters, imputed values for missing cells, the state's white noise, and
the departure's. With graduated tables alone the departure is exactly Gaussian, and is integrated out.
"""

from collections.abc import Callable, Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from bayes_mortality.model.posterior import Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.values import Values
from bayes_mortality.sampling import process_kernel
from bayes_mortality.sampling.exact import field_kernel
from bayes_mortality.sampling.exact.approximation import GaussianApproximation
from bayes_mortality.sampling.exact.curve_stage import curve_stage
from bayes_mortality.sampling.exact.generated import compiled_likelihood
from bayes_mortality.sampling.exact.preconditioner import Preconditioner
from bayes_mortality.sampling.protocol import Settings
from bayes_mortality.support.jit import Unchecked


class Evaluation(NamedTuple):
    logp: float
    gradient: np.ndarray
    position: np.ndarray
    hyper: np.ndarray
    state: np.ndarray
    departure: np.ndarray


class Layout:
    """Where each variable lies in a position, and the stages that need no approximation."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.hyper = problem.hyperparameters
        self.integrated = problem.departure is not None and not problem.cells.counted.any()
        self.missing = np.flatnonzero(~problem.cells.present) if problem.departure else np.zeros(0, int)
        self.state_start = self.hyper.size + len(self.missing)
        self.white_start = self.state_start + problem.shape[0] * problem.process.size
        latent = problem.departure is not None and not self.integrated
        self.size = self.white_start + latent * problem.cells.logit.size
        self.process = problem.process.inputs
        self.curve = curve_stage(problem)
        self._likelihoods = [
            (
                Unchecked(compiled_likelihood(likelihood)),
                np.flatnonzero(mask),
                np.stack(seen, axis=1),
                problem.floor(likelihood),
                self.index_of(likelihood.scale),
            )
            for likelihood, mask, seen in problem.cells.parts
        ]

    def index_of(self, name: str | None) -> int:
        return self.hyper.index((name, None)) if name and name in self.hyper.groups else self.hyper.zero

    def log_likelihood(
        self, logit: np.ndarray, hyper: np.ndarray, grad_hyper: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """The log likelihood and its score. Its gradient by the hyperparameters is added to `grad_hyper`."""
        logp = 0.0
        score = np.zeros(len(logit))
        for function, cells, seen, floor, index in self._likelihoods:
            of_part, grad_scale = function(logit, cells, seen, floor + hyper[index], score)
            logp += of_part
            grad_hyper[index] += grad_scale
        return logp, score

    def values(self, at: Evaluation) -> Values:
        departure = at.departure.reshape(self.problem.shape) if self.problem.departure else at.departure
        imputed = at.position[self.hyper.size : self.state_start]
        return Values(self.hyper.named(at.hyper), at.state, np.zeros(0), departure, imputed)


class Density:
    """The density for one approximation and one preconditioner."""

    # Without a cap, the step size could grow to half a Gaussian orbit, which only flips a draw's sign.
    tuning: ClassVar[Settings] = {"target_accept": 0.85, "nuts": {"max_step_size": 0.6}}
    cautious: ClassVar[Settings] = {
        "target_accept": 0.97,
        "tune": 400,
        "nuts": {"exact_normal_trajectory": False},
    }

    def __init__(
        self, layout: Layout, approximation: GaussianApproximation, preconditioner: Preconditioner
    ) -> None:
        self.layout = layout
        self.approximation = approximation
        self.preconditioner = preconditioner
        self.problem = layout.problem
        self.size = layout.size
        self._evidence = process_kernel.Evidence(
            *(np.array(part, order="C") for part in approximation.evidence)
        )
        self._state, self._state_back, self._field, self._field_back = map(
            Unchecked,
            (process_kernel.forward, process_kernel.backward, field_kernel.forward, field_kernel.backward),
        )
        self._field_inputs = None
        if term := self.problem.departure:
            fixed: dict = {name: np.array(value, order="C") for name, value in approximation.field.items()}
            self._field_inputs = field_kernel.FieldInputs(
                scale_index=layout.index_of(term.scale),
                years_index=layout.index_of(term.years),
                scatter_index=layout.index_of(next(iter(self.problem.likelihood_scales), None)),
                imputed_start=layout.hyper.size,
                white_start=layout.white_start,
                gap=self.problem.gaps,
                missing=layout.missing,
                **fixed,
            )

    def __call__(self, standard: np.ndarray) -> Evaluation:
        at = self.at_position(self.preconditioner.position(standard))
        log_jacobian, gradient = self.preconditioner.pull_back(at.position, at.gradient)
        return Evaluation(at.logp + log_jacobian, gradient, *at[2:])

    def at_position(self, position: np.ndarray) -> Evaluation:
        hyper, state, departure, finish = self._forward(position)
        logp, gradient = finish()
        return Evaluation(logp, gradient, position, hyper, state, departure)

    def _forward(
        self, position: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, Callable[[], tuple]]:
        """The variables, and a function that goes on to the log density and its gradient."""
        layout = self.layout
        field = self._field_inputs
        hyper, state, of_state = self._state(position, layout.state_start, layout.process, self._evidence)
        curve, pullback = layout.curve(state, hyper)
        departure, of_field = self._field(curve, position, hyper, field) if field else (np.zeros(0), None)

        def finish() -> tuple[float, np.ndarray]:
            """The log density and its gradient, once the curve is known."""
            grad_position = np.zeros(len(position))
            grad_hyper = np.zeros(len(hyper))
            logp, score = layout.log_likelihood(
                curve.ravel() + departure if field else curve.ravel(), hyper, grad_hyper
            )
            if field:
                logp += self._field_back(
                    departure, hyper, field, of_field, (grad_position, grad_hyper, score)
                )
            first, grad_state = pullback(score.reshape(curve.shape), grad_hyper)
            grads = grad_position, grad_hyper, grad_state
            logp += first + self._state_back(
                position, layout.state_start, layout.process, state, of_state, grads
            )
            return logp, grad_position

        return hyper, state, departure, finish

    def posterior(self, standard: np.ndarray, rng: np.random.Generator) -> Posterior:
        """The model's variables, from a sampler's draws on (chain, draw, axis)."""
        return self.at_positions(
            map(self.preconditioner.position, standard.reshape(-1, self.size)), standard.shape[:2], rng
        )

    def at_positions(
        self, positions: Iterable[np.ndarray], shape: tuple[int, ...], rng: np.random.Generator
    ) -> Posterior:
        """The departure is drawn here if it was integrated out."""
        layout = self.layout
        problem = self.problem
        count = shape[0] * shape[1]
        hyper = np.empty((count, layout.hyper.size + 2))
        state = np.empty((count, problem.shape[0], problem.process.size))
        departure = np.empty((count, *(problem.shape if problem.departure else (0,))), dtype=np.float32)
        imputed = np.empty((count, len(layout.missing)))
        for draw, position in enumerate(positions):
            if layout.integrated:
                position = np.concatenate([position, rng.standard_normal(problem.cells.logit.size)])
            hyper[draw], state[draw], field, _ = self._forward(position)
            departure[draw] = field.reshape(departure.shape[1:])
            imputed[draw] = position[layout.hyper.size : layout.state_start]
        return Posterior(
            layout.hyper.named(hyper), state, np.zeros((count, 0)), departure, imputed, problem, shape[0]
        )
