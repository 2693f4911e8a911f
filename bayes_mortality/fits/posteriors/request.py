"""What a `Fit` asks its posterior to project."""

from typing import NamedTuple

import numpy as np

from bayes_mortality.model.dynamics.paths import Outlook


class Request(NamedTuple):
    years: np.ndarray
    draws: int | None
    closure: str
    outlook: Outlook
    rates_only: bool
    seed: int = 0
