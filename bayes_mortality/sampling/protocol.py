"""What every sampler is, and what it gives."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol, TypedDict

import numpy as np
import xarray as xr

from bayes_mortality.model.posterior import Posterior


class Settings(TypedDict, total=False):
    """The keywords of `pymc.sample` that the package's own samplers know."""

    draws: int
    tune: int
    chains: int
    cores: int
    target_accept: float
    max_treedepth: int
    nuts: dict[str, object]
    nuts_sampler: str
    quiet: bool
    blas_cores: int | str
    idata_kwargs: dict[str, bool]


class Draws(NamedTuple):
    posterior: Posterior
    stats: xr.Dataset | None = None  # none where no chain ran
    trace: xr.DataTree | None = None  # PyMC's, which may hold more


class Sampler(Protocol):
    name: str  # of the algorithm
    may_repeat: bool  # whether a second run with shorter steps could help

    def settings(self, asked: Settings, cautious: bool) -> Settings:
        """All that a run will use. The user's own outrank the rest."""
        ...

    def sample(self, settings: Settings, rng: np.random.Generator, progressbar: bool) -> Iterator[Draws]:
        """The draws, and then better ones for as long as they are wanted and the chains can go on."""
        ...
