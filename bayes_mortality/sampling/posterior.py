"""Draws as an ArviZ DataTree, and back as flat arrays."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_mortality.model.cells import Cells
from bayes_mortality.model.pointwise import given_the_rest, log_density
from bayes_mortality.model.problem import Problem
from bayes_mortality.support.checks import whole

SAMPLE = ("chain", "draw")
_BATCH_VALUES = 30_000


@dataclass(frozen=True)
class Posterior:
    """Draws along the first axis, chain after chain."""

    problem: Problem
    chains: int
    hyper: dict[str, np.ndarray]
    state: np.ndarray
    departure: np.ndarray
    stand_in: np.ndarray

    @classmethod
    def from_tree(cls, problem: Problem, tree: xr.DataTree) -> "Posterior":
        def flat(group: str, name: str, *dims: str) -> np.ndarray:
            values = tree[group][name].transpose(*SAMPLE, *dims).values
            return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])

        hyper = {name: flat("hyperparameters", name, *group.dims) for name, group in problem.groups.items()}
        state = flat("posterior", "state", "epoch", "component")
        departure = stand_in = np.zeros((len(state), 0))
        if problem.departure:
            departure = flat("latent", "departure", "epoch", "sex", "interval")
            stand_in = stand_in if problem.cells.present.all() else flat("latent", "stand_in", "missing")
        return cls(problem, tree["posterior"].sizes["chain"], hyper, state, departure, stand_in)

    @classmethod
    def completed(
        cls,
        problem: Problem,
        chains: int,
        hyper: dict[str, np.ndarray],
        state: np.ndarray,
        departure: np.ndarray,
        rng: np.random.Generator,
    ) -> "Posterior":
        """Draws from a sampler that has no stand-ins for missing cells, with those added."""
        missing = departure[:, ~problem.cells.present] if problem.departure else departure
        stand_in = rng.normal(missing, problem.noise_floor)
        return cls(problem, chains, hyper, state, departure.astype(np.float32), stand_in)

    @property
    def size(self) -> int:
        return len(self.state)

    @property
    def coords(self) -> dict[str, np.ndarray]:
        return {"chain": np.arange(self.chains), "draw": np.arange(self.size // self.chains)}

    def by_chain(self, values: np.ndarray) -> np.ndarray:
        return values.reshape(self.chains, self.size // self.chains, *values.shape[1:])

    def take(self, draws: slice | np.ndarray, chains: int = 1) -> "Posterior":
        hyper = {name: values[draws] for name, values in self.hyper.items()}
        return Posterior(
            self.problem, chains, hyper, self.state[draws], self.departure[draws], self.stand_in[draws]
        )

    def thinned(self, count: int | None) -> "Posterior":
        if count is None or (count := whole("draws", count)) >= self.size:
            return self
        kept = np.linspace(0, self.size // self.chains - 1, max(count // self.chains, 1)).astype(int)
        return self.take(self.by_chain(np.arange(self.size))[:, kept].ravel(), self.chains)

    def batches(self) -> Iterator["Posterior"]:
        step = max(1, _BATCH_VALUES // self.problem.cells.logit.size)
        return (self.take(slice(start, start + step)) for start in range(0, self.size, step))

    def log_likelihood(self, cells: Cells) -> np.ndarray:
        """On (draw, present cell). `cells` may hold observations that the fit did not see."""
        result, done = np.empty((self.size, cells.present.sum()), dtype=np.float32), 0
        for batch in self.batches():
            mean, variance = given_the_rest(
                self.problem, batch.hyper, batch.state, batch.departure, batch.stand_in
            )
            noise, spread = self.problem.noise(batch.hyper), batch.hyper.get("overdispersion", np.zeros(1))
            result[done : done + batch.size] = log_density(cells, mean, variance, noise, spread)
            done += batch.size
        return result

    def to_groups(self) -> dict[str, xr.Dataset]:
        problem, cells = self.problem, self.problem.cells
        tables = {name: problem.data[name].variable for name in ("year_start", "year_end", "year")}
        parameters = problem.curve.parameters(problem.coordinates(self.state))
        variables: dict = {name: (("sex", "epoch"), values.mT) for name, values in parameters.items()}
        variables["state"] = ("epoch", "component"), self.state
        hyper = {name: (group.dims, self.hyper[name]) for name, group in problem.groups.items()}
        # Hyperparameters have their own group: arviz.summary fails on variables without the epoch's years.
        groups = {
            "posterior": self._dataset(variables)
            .assign_coords(tables)
            .assign_attrs(law=problem.spec.law, first_age=int(cells.age.min())),
            "hyperparameters": self._dataset(hyper),
            "log_likelihood": self._dataset({"qx": (("cell",), self.log_likelihood(cells))}),
            "observed_data": xr.Dataset({"qx": ("cell", cells.observed_qx()[cells.present])}),
        }
        for name in ("log_likelihood", "observed_data"):
            groups[name] = groups[name].assign_coords(cell_coords(problem))
        if problem.departure:
            latent: dict = {"departure": (("epoch", "sex", "interval"), self.departure)}
            if self.stand_in.size:
                latent["stand_in"] = ("missing",), self.stand_in
            groups["latent"] = self._dataset(latent).assign_coords(age=("interval", cells.age))
        return groups

    def _dataset(self, variables: dict) -> xr.Dataset:
        laid_out = {
            name: ((*SAMPLE, *dims), self.by_chain(values)) for name, (dims, values) in variables.items()
        }
        used = {dim for dims, _ in variables.values() for dim in dims}
        labels = {dim: np.asarray(values) for dim, values in self.problem.coords.items() if dim in used}
        return xr.Dataset(laid_out, coords=self.coords | labels)


def cell_coords(problem: Problem) -> dict:
    epoch, sex, cell = np.nonzero(problem.cells.present)
    return {
        "cell": np.arange(len(cell)),
        "sex": ("cell", problem.data.sex.values[sex]),
        "epoch": ("cell", problem.data.epoch.values[epoch]),
        "age": ("cell", problem.cells.age[cell]),
    }
