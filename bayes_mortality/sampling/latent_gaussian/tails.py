"""A model's heavy-tailed factors, one for each table, drawn given its other hyperparameters."""

import numpy as np

from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.latent_gaussian.conditional import Conditional
from bayes_mortality.sampling.latent_gaussian.tail_kernel import sweep

# Sweeps are cheap, and it takes several to hand a shock from one year to its neighbour.
_SWEEPS = 6


class Tail:
    """The scale-mixture factors with the heaviest tail. Any others take Hamiltonian moves."""

    def __init__(self, problem: Problem) -> None:
        name, self._sd = max(problem.tails.items(), key=lambda pair: pair[1])
        self.place = problem.hyperparameters.places[name]
        process = problem.process
        self._pieces = np.flatnonzero(process.factor_index[0, :, -1] == self.place.start)
        self._components = np.unique(process.entry_place[np.isin(process.entry_place[:, 0], self._pieces), 1])
        self._covariances = process.piece_covariances(self._pieces, self._components)

    def redrawn(self, here: Conditional, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """The hyperparameters with new factors, and their log density."""
        return self._swept(here, rng.random((_SWEEPS, here.problem.shape[0], 2)))

    def with_large_shocks(self, here: Conditional) -> np.ndarray:
        """The hyperparameters, with any factor that should be far larger at its median.

        A search by gradients cannot get from "no shock" to a large one, and bends the trend to it instead.
        """
        medians = self._swept(here, np.full((2, here.problem.shape[0], 2), 0.5))[0]
        return np.where(medians > here.free + self._sd, medians, here.free)

    def _swept(self, here: Conditional, uniform: np.ndarray) -> tuple[np.ndarray, float]:
        """Redraw each year's shock factor in turn, and give the new point and its log density."""
        covariance = np.einsum("tp,tpij->tij", here.weights[:, self._pieces], self._covariances)
        values, vectors = np.linalg.eigh(covariance)
        roots = np.zeros((len(values), here.problem.process.size, len(self._components)))
        roots[:, self._components] = vectors * np.sqrt(np.maximum(values, 0))[:, None]
        free = here.free.copy()
        change = sweep(free[self.place], self._sd, *here.evidence(roots), uniform)
        return free, here.log_density() + change
