"""Each population's cells, on one grid, and the total that the common model is fitted to."""

import re
from dataclasses import fields, replace

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import interval_qx, male_share
from bayes_mortality.lifetable.open_group import STATIONARY
from bayes_mortality.lifetable.series import screened
from bayes_mortality.model.choice import with_terms
from bayes_mortality.model.data.amounts import as_lives
from bayes_mortality.model.data.cells import Cells, left_out, make_cells
from bayes_mortality.model.data.selection import select
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification
from bayes_mortality.populations.total import Neighbours, added, averaged
from bayes_mortality.support.seeds import stream_of
from bayes_mortality.tables.grid import DIMS, each_population, listed
from bayes_mortality.tables.intervals import common_starts, regrouped, widths

type Members = dict[str | None, Problem]

_TOTAL = re.compile(r"(grand )?totals?|all|overall|combined|all (\w+s)|nation(al)?", re.IGNORECASE)
# A smooth table's errors are alike over many ages. Taken as independent and tiny, they would pass for
# large moves of the ratio, which a projection would carry on.
_LEAST_NOISE = 0.02
_FAR_FROM_DATA = 5  # years of age


def ratio_spec(spec: Specification, shocks: bool = False) -> Specification:
    return replace(spec, terms=("ratio_walk", "ratio", *["shock"] * shocks))


def streams(members: Members) -> list[int]:
    """Each population's random numbers follow from its name and data, and not from its place in the file."""
    return [stream_of(f"{name} {member.stream}") for name, member in members.items()]


def prepare_members(data: xr.Dataset, spec: Specification) -> tuple[Members, list[str]]:
    """The populations' tables are laid end to end, so that all get the same age intervals."""
    selected, notes = select(data, spec.data)
    selected, of_crises = screened(selected, spec.data.crises == "leave_out")
    notes += of_crises
    parts = each_population(selected)
    epochs = selected.sizes["epoch"]
    spec = ratio_spec(spec)
    lives = {name: as_lives(population) for name, population in parts.items()}
    bare = [table.assign_coords(width=widths(table).broadcast_like(table.qx)) for table, _ in lives.values()]
    cells = make_cells(xr.concat(bare, "epoch", coords="minimal"), spec)
    members: Members = {}
    said: dict[str, list] = {}
    for index, (name, population) in enumerate(parts.items()):
        arrays = {field.name: getattr(cells, field.name) for field in fields(Cells)}
        own_cells = Cells(
            **{
                k: v[index * epochs : (index + 1) * epochs] if np.ndim(v) == 3 else v
                for k, v in arrays.items()
            }
        )
        if not own_cells.present.any():
            raise InputError(f"{name} has no rates in the years and ages that are fitted; leave it out")
        members[name] = Problem(population, own_cells, spec, least_noise=_LEAST_NOISE)
        for note in [*lives[name][1], *left_out(population, own_cells, spec.data.max_age)]:
            said.setdefault(note.partition(":")[0], []).append((name, note))
    for (name, note), *others in said.values():
        likewise = f" Likewise {listed([other for other, _ in others])}." if others else ""
        notes.append(type(note)(f"{name}: {note}{likewise}") if name else note)
    for name, unseen in years_from_data(members).items():
        if (unseen >= _FAR_FROM_DATA).any():
            notes.append(_of_unseen(name, members[name], unseen))
    return members, notes


def years_from_data(members: Members) -> dict[str | None, np.ndarray]:
    """On (sex, age): the years of age to a population's nearest data, where it lacks what another has."""
    seen = {}
    for name, member in members.items():
        cells = member.cells
        seen[name] = cells.present.any(axis=0) @ cells.membership[: len(cells.described_ages)].T > 0
    by_any = np.any(list(seen.values()), axis=0)
    ages = np.arange(by_any.shape[1])
    apart = np.abs(ages[:, None] - ages)
    return {
        name: np.where(by_any, np.where(own[:, None], apart, np.inf).min(axis=-1), 0)
        for name, own in seen.items()
    }


def _of_unseen(name: str | None, member: Problem, unseen: np.ndarray) -> str:
    """The note that a population has no data at some ages or for a sex."""
    parts = []
    for sex, distance in zip(member.data.sex.values, unseen, strict=True):
        ages = member.cells.described_ages[distance > 0]
        if np.isinf(distance).any():
            parts.append(f"the sex {sex}")
        elif distance.max() >= _FAR_FROM_DATA:
            parts.append(f"{sex} ages {listed(ages)}")
    return (
        f"Not observed in {name}: {' and '.join(parts)}. Its rates there follow the other populations, with "
        "wider intervals, and a projection marks them not_observed."
    )


def total_among(members: Members) -> str | None:
    """A population that holds the others: their sum, or one that is called a total and is as large."""
    exposure = {name: np.nan_to_num(problem.cells.exposure) for name, problem in members.items()}
    largest = max(exposure, key=lambda name: exposure[name].sum())
    others = np.sum([lived for name, lived in exposure.items() if name != largest], axis=0)
    both = (others > 0) & (exposure[largest] > 0)
    if not both.any():
        return next((name for name in members if _TOTAL.fullmatch(str(name))), None)
    share = others[both] / exposure[largest][both]
    is_sum = len(members) > 2 and np.median(np.abs(share - 1)) < 0.01
    return largest if is_sum or (_TOTAL.fullmatch(str(largest)) and np.median(share) < 1.01) else None


def common_problem(members: Members, spec: Specification) -> tuple[Problem, list[str]]:
    """The populations together, in the age groups that they share."""
    notes = []
    worth = np.ones((1, 1, 1))
    problems = list(members.values())
    if total := total_among(members):
        notes.append(
            f"{total} holds the other populations, so it alone gives the common model, and is not added to "
            "them."
        )
        problems = [members[total]]
    first = problems[0]
    used = np.any([problem.cells.present for problem in problems], axis=(0, 1, 2))
    age = first.cells.age[used]
    width = first.cells.width[used]
    edges = common_starts([(age, width)])
    near = Neighbours(first.years, edges[:-1])
    if all(problem.cells.counted.any() for problem in problems):
        deaths, exposure = (
            np.array(
                [
                    regrouped(getattr(problem.cells, name)[..., used], age, width, edges)
                    for problem in problems
                ]
            )
            for name in ("deaths", "exposure")
        )
        deaths, exposure, worth = added(deaths, exposure, near)
        values = {"deaths": deaths, "exposure": exposure}
    else:  # with no counts to weigh them by, each population counts alike
        hazards = [
            regrouped(-np.log1p(-problem.cells.observed_qx()[..., used]) * width, age, width, edges)
            for problem in problems
        ]
        values = {"qx": -np.expm1(-averaged(np.array(hazards), near))}
    starts = edges[:-1].astype(int)
    span = np.diff(edges)
    if "qx" not in values:
        with np.errstate(invalid="ignore"):
            values["qx"] = interval_qx(
                values["deaths"] / values["exposure"], starts, span, male_share(first.data.sex)[:, None]
            )
    coords = {name: coord for name, coord in first.data.coords.items() if "age" not in coord.dims}
    total_data = xr.Dataset(
        {name: (DIMS, column.swapaxes(0, 1)) for name, column in values.items()}, coords | {"age": starts}
    )
    if (span != 1).any():
        total_data = total_data.assign_coords(width=(DIMS, np.broadcast_to(span, total_data.qx.shape)))
    total_data.attrs["source"] = "all the populations together"
    if "exposure" in total_data:
        total_data["exposure"].attrs |= {"kind": "central", "weighted_by": "lives", STATIONARY: 1}
        spec = with_terms(spec, total_data)
        for name in ("deaths", "exposure"):
            total_data[name].values *= worth.swapaxes(0, 1)
    return Problem.prepare(total_data, spec), notes
