"""The Laplace approximation: draws from the Gaussian at the posterior's mode."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from bayes_mortality.model.posterior import Posterior
from bayes_mortality.sampling.nuts import Target, settings
from bayes_mortality.sampling.protocol import Draws, Settings


@dataclass
class Laplace:
    """In the target's own coordinates, that Gaussian is the standard normal."""

    target: Target
    complete: Callable[[np.ndarray, np.random.Generator], Posterior]
    name: str
    may_repeat: bool = False

    def settings(self, asked: Settings, cautious: bool) -> Settings:
        usual = settings(self.target, asked)
        return Settings(chains=usual["chains"], draws=usual["draws"]) | asked

    def sample(self, settings: Settings, rng: np.random.Generator, progressbar: bool) -> Iterator[Draws]:
        shape = settings["chains"], settings["draws"], self.target.size
        yield Draws(self.complete(rng.standard_normal(shape, dtype=np.float32), rng))
