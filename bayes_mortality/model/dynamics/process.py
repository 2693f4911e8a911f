"""The Markov terms' transition models over the fitted tables, joined in one state vector."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from bayes_mortality.model.dynamics.sde import Ref
from bayes_mortality.model.priors import Group, prior_table
from bayes_mortality.model.term import MarkovTerm
from bayes_mortality.support.arrays import Array, Namespace

_MOST_FACTORS = 6


def slices(sizes: Mapping[str, int]) -> dict[str, slice]:
    ends = pairwise(accumulate(sizes.values(), initial=0))
    return {name: slice(*pair) for name, pair in zip(sizes, ends, strict=True)}


class Hyperparameters:
    """All the groups as one vector. Indices into it may point at a 1 and a 0 that follow it."""

    def __init__(self, groups: Mapping[str, Group]) -> None:
        self.groups = groups
        self.priors = [prior for group in groups.values() for prior in group.priors]
        self.places = slices({name: len(group.priors) for name, group in groups.items()})
        self.size = self.one = len(self.priors)
        self.zero = self.size + 1

    def index(self, ref: Ref) -> int:
        return self.places[ref[0]].start + (ref[1] or 0)

    def flat(self, hyper: Mapping[str, Array], xp: Namespace = np) -> Array:
        return xp.concatenate([*(hyper[name].ravel() for name in self.groups), np.array([1.0, 0.0])])

    def free(self, hyper: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.array(
            [prior.unconstrained(x) for prior, x in zip(self.priors, self.flat(hyper), strict=False)]
        )

    def constrained(self, free: np.ndarray) -> np.ndarray:
        """Invert `free`, along the last axis, for as many hyperparameters as it has."""
        return np.stack(
            [prior.constrained(x) for prior, x in zip(self.priors, np.moveaxis(free, -1, 0), strict=False)],
            -1,
        )

    def named(self, vector: np.ndarray) -> dict[str, np.ndarray]:
        lead = vector.shape[:-1]
        return {
            name: vector[..., at].reshape(lead + self.groups[name].shape) for name, at in self.places.items()
        }


class ProcessInputs(NamedTuple):
    """The hyperparameters' priors, and the arrays of `Process`, as the kernels take them."""

    priors: np.ndarray
    factor_index: np.ndarray
    mean_index: np.ndarray
    transition: np.ndarray
    forcing: np.ndarray
    entry_place: np.ndarray
    entry_value: np.ndarray
    first_mean: np.ndarray
    first_covariance: np.ndarray


class Process:
    """The joint transition model. Arrays have the step first.

    A step's covariance is a weighted sum of components (`Piece`), held as a sparse list of entries.
    """

    def __init__(
        self, terms: Sequence[MarkovTerm], hyper: Hyperparameters, gaps: np.ndarray, periods: np.ndarray
    ) -> None:
        motions = [term.motion for term in terms]
        self.labels = [label for motion in motions for label in motion.labels]
        self.size = len(self.labels)
        self.places = {term.name: term.place for term in terms}
        steps = [
            [motion.step(gap) if t else motion.first_step() for motion in motions]
            for t, gap in enumerate(gaps)
        ]
        self.transition = np.array(
            [block_diag(*(step.transition for step in of_terms)) for of_terms in steps]
        )
        self.forcing = np.array([block_diag(*(step.forcing for step in of_terms)) for of_terms in steps])
        known = np.hstack([term.known_path(term.grid.years) for term in terms])
        self.forcing = np.dstack([self.forcing, np.diff(known, axis=0, prepend=0)])
        self.first_mean = np.concatenate([term.first[0] for term in terms])
        self.first_covariance = block_diag(*(term.first[1] for term in terms))
        means = [ref for motion in motions for ref in motion.means]
        of_means = [hyper.index(ref) if ref else hyper.zero for ref in means]
        self.mean_index = np.array([*of_means, hyper.one], dtype=np.int64)

        pieces = [piece for motion in motions for piece in motion.pieces]
        self.factor_index = np.full((len(gaps), len(pieces), _MOST_FACTORS), hyper.one)
        for k, piece in enumerate(pieces):
            self.factor_index[:, k, : len(piece.factors)] = [hyper.index(ref) for ref in piece.factors]
            if piece.tail:
                self.factor_index[:, k, -2:] = hyper.places[piece.tail].start + np.arange(len(gaps))[:, None]

        places = []
        values = []
        earlier_pieces = 0
        for k, (motion, place) in enumerate(zip(motions, self.places.values(), strict=True)):
            used = np.abs(motion.step(1.0).covariances) > 1e-14
            places.append(np.argwhere(used) + np.array([earlier_pieces, place.start, place.start]))
            values.append([step[k].covariances[used] for step in steps])
            earlier_pieces += len(motion.pieces)
        self.entry_place = np.concatenate(places)
        # A table that pools several years averages their one-off noise.
        one_off = np.array([piece.one_off for piece in pieces])[self.entry_place[:, 0]]
        self.entry_value = np.hstack(values) / np.where(one_off, periods[:, None], 1)
        # One memory layout for every input means one compilation for every model.
        arrays = (np.ascontiguousarray(getattr(self, name)) for name in ProcessInputs._fields[1:])
        self.inputs = ProcessInputs(prior_table(hyper.priors), *arrays)

    def moments(self, hyper: Array) -> tuple[Array, Array]:
        """Each step's weights and offset, from the flat hyperparameters, in NumPy or PyTensor."""
        weights = hyper[self.factor_index[..., 0]]
        for factor in range(1, _MOST_FACTORS):
            weights = weights * hyper[self.factor_index[..., factor]]
        first = np.eye(len(self.forcing), 1) * self.first_mean
        return weights, first + (self.forcing * hyper[self.mean_index]).sum(axis=-1)

    def piece_covariances(self, pieces: np.ndarray, components: np.ndarray) -> np.ndarray:
        """Some covariance components at unit weight, among the states that they reach, by step."""
        is_chosen = np.isin(self.entry_place[:, 0], pieces)
        piece, row, column = self.entry_place[is_chosen].T
        covariances = np.zeros((len(self.forcing), len(pieces), len(components), len(components)))
        places = np.searchsorted(pieces, piece), *np.searchsorted(components, [row, column])
        covariances[:, *places] = self.entry_value[:, is_chosen]
        return covariances

    def covariance(self, weights: Array, within: slice) -> Array:
        """Of one term's noise, on (step, component, component)."""
        piece, row, column = self.entry_place.T
        is_within = (row >= within.start) & (row < within.stop)
        size = within.stop - within.start
        # Few covariance components reach any one entry, so each entry lists those, padded with zeros.
        entry = (row[is_within] - within.start) * size + column[is_within] - within.start
        rank = pd.Series(entry).groupby(entry).cumcount().to_numpy()
        pieces = np.zeros((rank.max() + 1, size * size), dtype=int)
        values = np.zeros((len(self.forcing), *pieces.shape))
        pieces[rank, entry] = piece[is_within]
        values[:, rank, entry] = self.entry_value[:, is_within]
        summed = (
            (weights[:, pieces.ravel()].reshape(values.shape) * values).sum(axis=1).reshape((-1, size, size))
        )
        return summed + np.eye(len(values), 1)[..., None] * self.first_covariance[within, within]
