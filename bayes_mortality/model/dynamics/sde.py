"""A linear stochastic differential equation, which is solved exactly over any gap.

    state = transition @ earlier state + forcing @ means + noise

The covariance of the noise is a weighted sum of fixed covariance components. Only the weights and the means
depend on hyperparameters.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import expm

from bayes_mortality.support.arrays import Array

# A hyperparameter: its group, and its place in that group unless the group is one number.
type Ref = tuple[str, int | None]

_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(32)


def take(hyper: Mapping[str, Array], ref: Ref) -> Array:
    name, place = ref
    return hyper[name] if place is None else hyper[name][..., place]


@dataclass(frozen=True)
class Piece:
    """A covariance component of a `LinearSDE`: for one year, `matrix` times the product of the `factors`.

    A factor is ``(name, None)``, for the hyperparameter with the prior of that name.
    """

    matrix: np.ndarray
    factors: tuple[Ref, ...]
    first_years: float = 1.0  # the first table has this many years' worth of it
    tail: str = ""  # names a factor, one for each table, that scales this piece's noise
    one_off: bool = False  # the noise belongs to one table, and is not carried on


@dataclass(frozen=True)
class Step:
    transition: np.ndarray
    forcing: np.ndarray
    covariances: np.ndarray


@dataclass(frozen=True)
class LinearSDE:
    """The transition model of a `MarkovTerm`: ``d state = (generator @ state + forcing @ means) dt + noise``.

    `labels` name the state's components, and the covariance of the noise is the sum of the `pieces`.
    """

    labels: Sequence[str]
    pieces: Sequence[Piece]
    generator: np.ndarray
    forcing: np.ndarray | None = None
    means: Sequence[Ref | None] = ()  # None is 0, until a projection assumes otherwise
    first_forcing: np.ndarray | None = None
    tails: Mapping[str, float] = field(default_factory=dict)  # the sd of each factor's log
    tail_memory: float = 0.0  # in a projection, the correlation of a step's log factor with the one before
    _steps: dict[float, Step] = field(default_factory=dict, repr=False)

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def is_one_off(self) -> np.ndarray:
        """For each component of the state."""
        return np.any([np.diag(piece.matrix) * piece.one_off for piece in self.pieces], axis=0)

    def moments(self, hyper: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """The weight of each covariance component, and the means, along the last axis."""
        weights = np.stack(
            [np.prod([take(hyper, ref) for ref in piece.factors], axis=0) for piece in self.pieces], -1
        )
        means = np.zeros((*weights.shape[:-1], len(self.means)))
        for place, ref in enumerate(self.means):
            means[..., place] = take(hyper, ref) if ref else 0
        return weights, means

    def step(self, gap: float) -> Step:
        gap = round(float(gap), 9)
        if gap not in self._steps:
            noise = np.array([piece.matrix for piece in self.pieces])
            one_off = [p.one_off for p in self.pieces]
            flows = expm(self.generator * (gap * (_NODES + 1) / 2)[:, None, None])
            spans = gap * _NODE_WEIGHTS / 2
            covariances = np.tensordot(spans, flows[:, None] @ noise @ flows[:, None].mT, 1)
            covariances[one_off] = noise[one_off]
            transition = expm(self.generator * gap) * ~self.is_one_off
            self._steps[gap] = Step(
                transition, np.tensordot(spans, flows, 1) @ self._or_none(self.forcing), covariances
            )
        return self._steps[gap]

    def first_step(self) -> Step:
        covariances = np.array([piece.matrix * piece.first_years for piece in self.pieces])
        return Step(np.zeros((self.size, self.size)), self._or_none(self.first_forcing), covariances)

    def _or_none(self, forcing: np.ndarray | None) -> np.ndarray:
        return np.zeros((self.size, len(self.means))) if forcing is None else forcing
