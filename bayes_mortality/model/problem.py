"""A specification joined to data. Nothing here needs PyMC."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_mortality.model.cells import Cells, left_out, make_cells
from bayes_mortality.model.chain import Chain, make_chain
from bayes_mortality.model.curves import Curve, LawCurve, LeeCarterCurve
from bayes_mortality.model.departure import Departure
from bayes_mortality.model.priors import Prior
from bayes_mortality.model.selection import select
from bayes_mortality.model.spec import LEE_CARTER, Specification
from bayes_mortality.model.walk import SHOCK_TAILS, Walk
from bayes_mortality.tables.grid import on_grid, spans

# Tables with one midpoint still differ, so the walk takes a short step between them.
_SHORTEST_GAP = 0.25
# Shocks can be told from steps only where several tables are this many years apart or fewer.
_CLOSE_GAP = 3


@dataclass(frozen=True)
class Group:
    """Hyperparameters that form one variable, with a prior for each element."""

    priors: tuple[Prior, ...]
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    prior_names: tuple[str, ...] = ()  # where the elements' priors are named one by one

    def medians(self) -> np.ndarray:
        distinct = {prior: prior.distribution.median() for prior in set(self.priors)}
        return np.array([distinct[prior] for prior in self.priors]).reshape(self.shape)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        values = [prior.distribution.rvs(count, random_state=rng) for prior in self.priors]
        return np.stack(values, axis=-1).reshape(count, *self.shape)


@dataclass(frozen=True)
class Problem:
    spec: Specification
    data: xr.Dataset
    cells: Cells
    notes: tuple[str, ...] = ()

    @classmethod
    def prepare(cls, data: xr.Dataset, spec: Specification) -> "Problem":
        selected, notes = select(on_grid(data), spec.data)
        cells = make_cells(selected, spec)
        notes += left_out(selected, cells, spec.data.max_age)
        if cells.implied.any():
            notes.append(
                f"{cells.implied.any(axis=(1, 2)).sum()} of {len(cells.implied)} tables are crude rates "
                "without counts; the size of their noise is estimated from their roughness over age."
            )
        return cls(spec, selected, cells, tuple(notes))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.cells.logit.shape

    @cached_property
    def years(self) -> np.ndarray:
        return self.data.year.values

    @cached_property
    def gaps(self) -> np.ndarray:
        """Years since the table before, and 0 for the first."""
        return np.r_[0.0, np.maximum(np.diff(self.years), _SHORTEST_GAP)]

    @cached_property
    def curve(self) -> Curve:
        return LeeCarterCurve(self.cells) if self.spec.law == LEE_CARTER else LawCurve(self.spec, self.cells)

    @cached_property
    def walk(self) -> Walk:
        shocks = self.spec.walk.shock_years and (self.gaps[1:] <= _CLOSE_GAP).sum() >= 3
        return Walk(self.spec.walk, self.curve.letters, list(self.data.sex.values), bool(shocks))

    @cached_property
    def departure(self) -> Departure | None:
        return Departure(self.cells, self.spec.observation) if self.spec.observation.departure else None

    @cached_property
    def groups(self) -> dict[str, Group]:
        priors, groups = self.spec.priors, {}
        for name, labels in self.walk.hyperparameters.items():
            names = tuple(f"{name}_{label.split()[0]}" for label in labels)
            groups[name] = Group(tuple(priors[own] for own in names), (f"{name}_of",), (len(labels),), names)
        tails = {
            "step_factor": self.spec.walk.heavy_tails,
            "shock_factor": SHOCK_TAILS * self.walk.is_shock.any(),
        }
        for name, sigma in tails.items():
            if sigma:
                groups[name] = Group(
                    (Prior("LogNormal", (1.0, sigma)),) * self.shape[0], ("epoch",), self.shape[:1]
                )
        scalars = {
            "departure_scale": self.departure is not None,
            "departure_years": self.departure is not None,
            "noise": self.departure is None and self.cells.graduated.any(),
            "overdispersion": self.cells.family == "overdispersed" and self.cells.counted.any(),
        }
        groups |= {name: Group((priors[name],), (), ()) for name, needed in scalars.items() if needed}
        if self.spec.law == LEE_CARTER:
            for name in ("age_level", "age_response"):
                groups[name] = Group(
                    (priors[name],) * self.cells.logit[0].size, ("sex", "age"), self.shape[1:]
                )
        return groups

    @cached_property
    def coords(self) -> dict[str, Any]:
        labelled = {f"{name}_of": labels for name, labels in self.walk.hyperparameters.items()}
        own = {dim: self.data[dim].values for dim in ("sex", "epoch")}
        return {**own, "age": self.cells.age, "component": self.walk.labels, **labelled}

    @cached_property
    def reference(self) -> tuple[np.ndarray, np.ndarray]:
        """Mean and covariance of a Gaussian that resembles the prior of one sex's first coordinates."""
        draws = self.curve.draw_first(500, np.random.default_rng(0))
        return draws.mean(axis=0), np.atleast_2d(np.cov(draws.T))

    @cached_property
    def chain(self) -> Chain:
        begins, ends = spans(self.data)
        return make_chain(self.walk, self.gaps, ends - begins, self.reference)

    def coordinates(self, state: Any) -> Any:
        """Each sex's coordinates, on (..., sex, letter), from states on (..., component)."""
        return (state @ self.walk.loading).reshape((*state.shape[:-1], self.shape[1], -1))

    def law_logit(self, state: np.ndarray, hyper: Mapping[str, np.ndarray]) -> np.ndarray:
        """The curve at each cell, from states on (..., epoch, component)."""
        by_age = {name: hyper[name][..., None, :, :] for name in hyper if name.startswith("age_")}
        return self.curve.cell_logit(self.coordinates(state), by_age)

    @property
    def noise_floor(self) -> float:
        """Learnt noise has a tiny floor, or rates that follow the law exactly would collapse it."""
        return float(self.spec.observation.noise_floor) if self.departure else 1e-4

    def noise(self, hyper: Mapping[str, Any]) -> Any:
        """Sd of a graduated cell about the curve and its departure."""
        return self.noise_floor + hyper.get("noise", 0.0)
