"""The populations' draws as the groups of a DataTree, and back."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_mortality.model.labelled import from_variables, labelled, usual_groups
from bayes_mortality.model.pointwise import log_density, scales_of
from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.populations.expected import expected_deaths
from bayes_mortality.populations.members import Members
from bayes_mortality.tables.grid import POPULATION, join_populations

type Groups = dict[str, xr.Dataset]

_LARGE = (("latent", "state"), ("latent", "coefficients"), ("gain", "gain"), ("log_likelihood", "qx"))


def to_groups(
    members: Members, finished: Iterable[tuple[str | None, Groups]], base_logit: np.ndarray
) -> Groups:
    """Join each population's groups, which may come in any order."""
    large = _LargeDraws(members)
    parts: dict[str | None, Groups] = {name: {} for name in members}
    for name, result in finished:
        parts[name] = large.taken_from(name, result)
    groups = {}
    for group in ("posterior", "hyperparameters", "log_prior", "latent", "gain", "experience"):
        joined = join_populations({name: groups_of[group] for name, groups_of in parts.items()})
        groups[group] = joined.transpose(*SAMPLE, ..., missing_dims="ignore")
    for group in ("log_likelihood", "observed_data"):
        cells = [
            groups_of[group] if name is None else _named(groups_of[group], name)
            for name, groups_of in parts.items()
        ]
        joined = xr.concat(cells, "cell")
        groups[group] = joined.assign_coords(cell=np.arange(joined.sizes["cell"]))
    for (group, name), values in large.variables.items():
        groups[group][name] = values
    groups["gain"]["offset"] = ("epoch", "sex", "interval"), base_logit
    return groups


class _LargeDraws:
    """They go straight into their place in the whole, so that they are never held twice."""

    def __init__(self, members: Members) -> None:
        self._names = list(members)
        self._cell_starts = np.cumsum([0, *(member.cells.present.sum() for member in members.values())])
        self.variables: dict[tuple[str, str], xr.Variable] = {}

    def taken_from(self, population: str | None, groups: Groups) -> Groups:
        """Gives what is left of the groups."""
        if population is None:
            return groups
        index = self._names.index(population)
        left = dict(groups)
        for group, name in _LARGE:
            variable = left[group][name].variable
            left[group] = left[group].drop_vars(name)
            if (group, name) not in self.variables:
                self.variables[group, name] = self._room_for(variable)
            cells = slice(*self._cell_starts[index : index + 2])
            self.variables[group, name][
                {"cell": cells} if "cell" in variable.dims else {POPULATION: index}
            ] = variable
        return left

    def _room_for(self, variable: xr.Variable) -> xr.Variable:
        joined = (
            {"cell": self._cell_starts[-1]} if "cell" in variable.dims else {POPULATION: len(self._names)}
        )
        sample = {dim: variable.sizes[dim] for dim in SAMPLE if dim in variable.dims}
        sizes = sample | joined | {dim: size for dim, size in variable.sizes.items() if dim not in joined}
        return xr.Variable(tuple(sizes), np.empty(tuple(sizes.values()), variable.dtype))


def _named(cells: xr.Dataset, name: str) -> xr.Dataset:
    return cells.assign_coords({POPULATION: ("cell", np.full(cells.sizes["cell"], name, dtype=object))})


def groups_of_one(member: Posterior, gain: np.ndarray, offsets: np.ndarray, gap: np.ndarray) -> Groups:
    """`offsets` are the base's logits, on (draw, epoch, sex, cell), with the `gap` that splits a total."""
    problem = member.problem
    cells = problem.cells
    base_logit = offsets.mean(axis=0)
    ratio = problem.logit(given_the_base(member, gain, offsets - base_logit))
    density = log_density(cells, offsets + ratio, np.zeros(ratio.shape), scales_of(problem, member))

    def deaths(logit: np.ndarray) -> np.ndarray:
        return expected_deaths(problem, logit).sum(axis=1, dtype=np.float32)

    weight = answer_to(member, gain, np.ones((1, *problem.shape)))[0]
    expected = expected_deaths(problem, base_logit)
    by_age = ("sex", "interval")
    ages = {"age": ("interval", cells.age), "width": ("interval", cells.width)}
    experience = labelled(
        member, {"expected": (by_age, deaths(offsets - gap)), "fitted": (by_age, deaths(offsets + ratio))}
    )
    experience["actual"] = (by_age, np.nansum(cells.deaths * ~cells.implied, axis=0))
    experience["credited"] = (by_age, (weight * expected).sum(axis=0))
    latent = {
        "state": (("epoch", "component"), member.state),
        "coefficients": (("effect",), member.coefficients),
    }
    return usual_groups(member, density.astype(np.float32)) | {
        "posterior": labelled(
            member, {"ratio": (("sex", "age"), np.exp(ratio[:, -1] + gap, dtype=np.float32))}
        ),
        "latent": labelled(member, latent).astype(np.float32),
        "gain": xr.Dataset({"gain": (("unknown", "base_cell"), gain)}),
        "experience": experience.assign_coords(ages),
    }


def given_the_base(member: Posterior, gain: np.ndarray, surprise: np.ndarray) -> Posterior:
    """Where the base is higher than its mean, the same deaths mean a lower ratio."""
    move = surprise.reshape(len(surprise), -1).astype(np.float32) @ gain.T
    split = member.state[0].size
    return replace(
        member,
        state=member.state + move[:, :split].reshape(member.state.shape),
        coefficients=member.coefficients + move[:, split:],
    )


def answer_to(member: Posterior, gain: np.ndarray, rises: np.ndarray) -> np.ndarray:
    """How far the ratio at each cell falls, for each of some rises in the base."""
    some = member.take(np.zeros(len(rises), dtype=int))
    at_rest = replace(some, state=0 * some.state, coefficients=0 * some.coefficients)
    return -member.problem.logit(given_the_base(at_rest, gain, rises))


def of_member(tree: xr.DataTree, problem: Problem, name: str | None) -> tuple[Posterior, np.ndarray]:
    """One population's draws given the base's mean, and its gain. They have a copy of the problem, so that
    what it caches is freed with them.
    """
    chosen = {} if name is None else {POPULATION: name}
    hyper, latent, gain = (
        tree[group].to_dataset().sel(chosen) for group in ("hyperparameters", "latent", "gain")
    )
    return from_variables(replace(problem), {**hyper, **latent}), gain["gain"].values
