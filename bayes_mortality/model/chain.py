"""The walk over the fitted tables, with its steps stacked."""

from dataclasses import dataclass

import numpy as np

from bayes_mortality.model.walk import Walk


@dataclass(frozen=True)
class Chain:
    """The first step gives the levels a reference Gaussian, so that the whole chain is Gaussian.

    A density built on the chain swaps that Gaussian for the real priors on the first table.
    """

    transition: np.ndarray
    forcing: np.ndarray
    covariances: np.ndarray
    first_mean: np.ndarray
    first_covariance: np.ndarray


def make_chain(
    walk: Walk, gaps: np.ndarray, periods: np.ndarray, reference: tuple[np.ndarray, np.ndarray]
) -> Chain:
    steps, sexes = [walk.first_step(), *(walk.step(gap) for gap in gaps[1:])], len(walk.sexes)
    others = (0, walk.size - walk.levels)
    # A table that pools several years averages their shocks.
    pooling = np.where(walk.of_shock, 1 / periods[:, None], 1.0)
    return Chain(
        transition=np.array([step.transition for step in steps]),
        forcing=np.array([step.forcing for step in steps]),
        covariances=np.array([step.covariances for step in steps]) * pooling[..., None, None],
        first_mean=np.pad(np.tile(reference[0], sexes), others),
        first_covariance=np.pad(np.kron(np.eye(sexes), reference[1]), others),
    )
