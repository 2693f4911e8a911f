"""The populations' draws as the groups of a DataTree, and back."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayes_mortality.model.labelled import cell_coords, from_variables, labelled
from bayes_mortality.model.pointwise import log_density, scales_of
from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.populations.expected import expected_deaths
from bayes_mortality.populations.members import Members
from bayes_mortality.support.progress import tracked
from bayes_mortality.support.threads import two_threads
from bayes_mortality.tables.grid import POPULATION, join_populations

if TYPE_CHECKING:
    from bayes_mortality.populations.ratios import Ratios


def to_groups(
    members: Members, ratios: "dict[str | None, Ratios]", offsets: np.ndarray, gap: np.ndarray, chains: int
) -> dict[str, xr.Dataset]:
    """`offsets` are the base's logits, on (draw, epoch, sex, cell), with the `gap` that splits a total."""
    with two_threads() as pool:
        each = pool.map(lambda name: _of_one(members[name], ratios[name], offsets, gap, chains), ratios)
        parts = dict(zip(ratios, tracked(each, "Summarising each population", len(ratios)), strict=True))
    groups = {}
    for group in ("posterior", "hyperparameters", "latent", "gain", "experience"):
        joined = join_populations({name: own.pop(group) for name, own in parts.items()})
        groups[group] = joined.transpose(*SAMPLE, ..., missing_dims="ignore")
    groups["gain"]["offset"] = ("epoch", "sex", "interval"), offsets.mean(axis=0)
    for group in ("log_likelihood", "observed_data"):
        joined = xr.concat(
            [own.pop(group) if name is None else _named(own.pop(group), name) for name, own in parts.items()],
            "cell",
        )
        groups[group] = joined.assign_coords(cell=np.arange(joined.sizes["cell"]))
    return groups


def _named(cells: xr.Dataset, name: str) -> xr.Dataset:
    return cells.assign_coords({POPULATION: ("cell", np.full(cells.sizes["cell"], name, dtype=object))})


def _of_one(
    problem: Problem, ratios: "Ratios", offsets: np.ndarray, gap: np.ndarray, chains: int
) -> dict[str, xr.Dataset]:
    # a copy, so that what it caches is freed
    problem = replace(problem)
    nothing = np.zeros((len(offsets), 0))
    own = Posterior(ratios.hyper, ratios.state, ratios.coefficients, nothing, nothing, problem, chains)
    cells = problem.cells
    ratio = problem.logit(given_the_base(own, ratios.gain, offsets - offsets.mean(axis=0)))
    density = log_density(cells, offsets + ratio, np.zeros(ratio.shape), scales_of(problem, own))

    def deaths(logit: np.ndarray) -> np.ndarray:
        return expected_deaths(problem, logit).sum(axis=1, dtype=np.float32)

    # How the ratio at each cell answers to a rise in the base at all of them.
    answer = replace(own.take(slice(1)), state=0 * own.state[:1], coefficients=0 * own.coefficients[:1])
    weight = -problem.logit(given_the_base(answer, ratios.gain, np.ones((1, *problem.shape))))[0]
    expected = expected_deaths(problem, offsets.mean(axis=0))
    by_age = ("sex", "interval")
    ages = {"age": ("interval", cells.age), "width": ("interval", cells.width)}
    experience = labelled(
        own, {"expected": (by_age, deaths(offsets - gap)), "fitted": (by_age, deaths(offsets + ratio))}
    )
    experience["actual"] = (by_age, np.nansum(cells.deaths * ~cells.implied, axis=0))
    experience["credited"] = (by_age, (weight * expected).sum(axis=0))
    latent = {"state": (("epoch", "component"), own.state), "coefficients": (("effect",), own.coefficients)}
    coords = cell_coords(problem)
    return {
        "posterior": labelled(own, {"ratio": (("sex", "age"), np.exp(ratio[:, -1] + gap, dtype=np.float32))}),
        "hyperparameters": labelled(own, {name: ((), values) for name, values in own.hyper.items()}),
        "latent": labelled(own, latent).astype(np.float32),
        "gain": xr.Dataset({"gain": (("unknown", "base_cell"), ratios.gain)}),
        "experience": experience.assign_coords(ages),
        "log_likelihood": labelled(own, {"qx": (("cell",), density.astype(np.float32))}).assign_coords(
            coords
        ),
        "observed_data": xr.Dataset({"qx": ("cell", cells.observed_qx()[cells.present])}, coords),
    }


def given_the_base(own: Posterior, gain: np.ndarray, surprise: np.ndarray) -> Posterior:
    """Where the base is higher than its mean, the same deaths mean a lower ratio."""
    move = surprise.reshape(len(surprise), -1).astype(np.float32) @ gain.T
    split = own.state[0].size
    return replace(
        own,
        state=own.state + move[:, :split].reshape(own.state.shape),
        coefficients=own.coefficients + move[:, split:],
    )


def of_member(tree: xr.DataTree, problem: Problem, name: str | None) -> tuple[Posterior, np.ndarray]:
    """One population's draws given the base's mean, and its gain."""
    chosen = {} if name is None else {POPULATION: name}
    hyper, latent, gain = (
        tree[group].to_dataset().sel(chosen) for group in ("hyperparameters", "latent", "gain")
    )
    return from_variables(problem, {**hyper, **latent}), gain["gain"].values
