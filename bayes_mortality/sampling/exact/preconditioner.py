"""The fixed map from a sampler's coordinates to a position."""

from typing import NamedTuple

import numpy as np


class Preconditioner(NamedTuple):
    """A low-rank plus diagonal whitening: it stretches some orthogonal directions, then scales each axis.

    The width of the first axes may also grow exponentially with a few `pivots` among them. The axes of the
    values `imputed` at missing cells are then mixed by a root of their covariance.
    """

    centre: np.ndarray
    scale: np.ndarray
    directions: np.ndarray = np.zeros((0, 0))
    stretch: np.ndarray = np.zeros(0)
    pivots: np.ndarray = np.zeros(0, dtype=int)
    powers: np.ndarray = np.zeros((0, 0))  # on (axis, pivot), and 0 for the pivots themselves
    imputed: slice = slice(0)
    imputed_root: np.ndarray = np.zeros((0, 0))

    def position(self, standard: np.ndarray) -> np.ndarray:
        offset = self.scale * self._stretched(np.array(standard, dtype=float))
        if len(self.imputed_root):
            offset[self.imputed] = self.imputed_root @ offset[self.imputed]
        if len(self.pivots):
            offset[: len(self.powers)] *= np.exp(self.powers @ offset[self.pivots])
        return self.centre + offset

    def pull_back(self, position: np.ndarray, gradient: np.ndarray) -> tuple[float, np.ndarray]:
        """The log Jacobian up to a constant, and the gradient by the sampler's coordinates, with its term."""
        if len(self.imputed_root):
            gradient[self.imputed] = gradient[self.imputed] @ self.imputed_root
        if not len(self.pivots):
            return 0.0, self._stretched(self.scale * gradient)
        offset = position - self.centre
        first = slice(len(self.powers))
        log_width = self.powers @ offset[self.pivots]
        grad_pivots = (gradient[first] * offset[first] + 1) @ self.powers
        gradient[first] *= np.exp(log_width)
        gradient[self.pivots] += grad_pivots
        return log_width.sum(), self._stretched(self.scale * gradient)

    def _stretched(self, vector: np.ndarray) -> np.ndarray:
        if len(self.stretch):
            first = vector[: self.directions.shape[1]]
            first += (self.stretch * (self.directions @ first)) @ self.directions
        return vector
