"""The model's unknowns."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Values:
    """At one point, or for many draws along a first axis. What a model lacks has a last axis of length 0."""

    hyper: dict[str, np.ndarray]
    state: np.ndarray  # of the Markov terms, on (epoch, component)
    coefficients: np.ndarray  # of the static terms
    departure: np.ndarray  # on (epoch, sex, cell)
    imputed: np.ndarray  # residuals imputed at missing cells
