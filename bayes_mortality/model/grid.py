"""The tables, sexes and cells that a model is fitted to. It is all that a term sees of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from bayes_mortality.model.data.cells import Cells

# Tables with one midpoint still differ, so the walk takes a short step between them.
_SHORTEST_GAP = 0.25


@dataclass(frozen=True)
class Grid:
    data: xr.Dataset
    cells: Cells

    @property
    def shape(self) -> tuple[int, ...]:
        """Of an array on (epoch, sex, cell)."""
        return self.cells.logit.shape

    @cached_property
    def years(self) -> np.ndarray:
        return self.data.year.values

    @cached_property
    def gaps(self) -> np.ndarray:
        """Years since the table before, and 0 for the first."""
        return np.r_[0.0, np.maximum(np.diff(self.years), _SHORTEST_GAP)]
