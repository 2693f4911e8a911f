"""Actual against expected deaths."""

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.data.amounts import units_by_sex
from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.populations.expected import expected_deaths
from bayes_mortality.populations.groups import answer_to, of_member
from bayes_mortality.populations.members import Members
from bayes_mortality.projection.summaries import interval
from bayes_mortality.tables.grid import POPULATION, join_populations


def has_deaths(members: Members) -> bool:
    """Whether any were counted, even if the count was none."""
    return any(member.cells.observed.any() for member in members.values())


def in_full(tree: xr.DataTree, members: Members) -> xr.Dataset:
    """The group ``experience``, with the deaths of each year as they were given, whatever its weight."""
    stored = tree["experience"].to_dataset()
    offset = tree["gain"].dataset["offset"].values

    def totals(member: Problem) -> xr.Dataset:
        actual = np.nansum(member.cells.deaths * ~member.cells.implied, axis=0)
        by_age = {"actual": actual, "expected": expected_deaths(member, offset).sum(axis=0)}
        return xr.Dataset({name: (("sex", "interval"), values) for name, values in by_age.items()})

    given = join_populations({name: totals(member.unweighted) for name, member in members.items()})
    if np.allclose(stored.actual, given.actual.transpose(*stored.actual.dims)):
        return stored
    weighted = join_populations({name: totals(member) for name, member in members.items()})
    factor = (given.expected / weighted.expected).fillna(1).astype(np.float32)
    return (stored * factor).assign(actual=given.actual)


def experience_table(tree: xr.DataTree, members: Members, prob: float, band: int) -> pd.DataFrame:
    if not has_deaths(members):
        raise InputError("actual against expected needs deaths, and the data have only rates")
    counts = tree["experience"].to_dataset()[["actual", "expected", "fitted"]]
    rows = _rows(counts, band)
    sums = (
        counts.drop_vars(["age", "width"])
        .rename(sex="of_sex")
        .map(lambda deaths: xr.dot(deaths, rows, dim=["of_sex", "interval"], optimize=True))
    )
    with_some = sums.expected.where(sums.expected > 0)
    expected = with_some.mean(SAMPLE)
    table = xr.Dataset({"actual": sums.actual, "expected": expected, "crude": sums.actual / expected})
    table = table.assign(interval(sums.fitted / with_some, prob))
    offset = tree["gain"].dataset["offset"].values
    weights = {
        name: _weights(*of_member(tree, member, name), offset, rows) for name, member in members.items()
    }
    table["weight"] = join_populations(weights).clip(0, 1)
    amounts = join_populations({name: _amounts(member.unweighted) for name, member in members.items()})
    if amounts.data_vars:
        amounts["expected_amount"] = amounts.unit * counts.expected.mean(SAMPLE).drop_vars(["age", "width"])
        of_cells = amounts.drop_vars("unit").rename(sex="of_sex").fillna(0)
        table = table.assign(of_cells.map(lambda values: xr.dot(values, rows, dim=["of_sex", "interval"])))
    order = [dim for dim in (POPULATION, "sex", "ages") if dim in table.dims]
    return table.to_dataframe(order).dropna(subset="expected").astype(float)


def _amounts(member: Problem) -> xr.Dataset:
    """On (sex, interval): the amount that a life is worth, and the deaths as they were given. Or nothing."""
    cells = member.cells
    data = member.data.sel(age=cells.age).transpose("epoch", "sex", "age")
    if "exposure" not in data or np.allclose(data.deaths.values[cells.counted], cells.counts.value):
        return xr.Dataset()

    def total(name: str) -> np.ndarray:
        return np.nansum(np.where(cells.counted, data[name], 0), axis=0)

    # From the deaths, as the fit took it. That may have been one unit for both sexes.
    with np.errstate(invalid="ignore"):
        unit = total("deaths").sum(axis=1) / np.nansum(cells.deaths, axis=(0, 2))
    unit = np.where(np.isnan(unit), units_by_sex(member.data)[0], unit)
    given = {"deaths_by_lives": "deaths_by_lives", "actual_amount": "deaths"}
    variables = {label: (("sex", "interval"), total(name)) for label, name in given.items() if name in data}
    return xr.Dataset(variables, {"sex": data.sex.values}).assign(unit=("sex", unit))


def _rows(counts: xr.Dataset, band: int) -> xr.DataArray:
    """1 where a cell belongs to a row of the table, on (sex, ages, of_sex, interval)."""
    age = counts.age.values
    last = age + counts.width.values - 1
    in_band = np.unique(age // band)[:, None] == age // band
    labels = [_label(age[is_in].min(), last[is_in].max()) for is_in in in_band]
    by_age = xr.DataArray(
        np.vstack([in_band, np.ones(len(age))]), {"ages": [*labels, "all"]}, ("ages", "interval")
    )
    sexes = list(counts.sex.values)
    by_sex = xr.DataArray(
        np.vstack([np.eye(len(sexes)), np.ones(len(sexes))]), {"sex": [*sexes, "both"], "of_sex": sexes}
    )
    return (by_sex[: 1 if len(sexes) == 1 else None] * by_age).transpose("sex", "ages", ...)


def _label(first: int, last: float) -> str:
    if np.isinf(last):
        return f"{first}+"
    return f"{first}-{last:g}" if last > first else str(first)


def _weights(member: Posterior, gain: np.ndarray, offset: np.ndarray, rows: xr.DataArray) -> xr.DataArray:
    """How far each row's fitted ratio would follow a rise in its own deaths, while the others' stayed."""
    problem = member.problem
    inside = np.broadcast_to(
        rows.values.reshape(-1, 1, *problem.shape[1:]), (rows[..., 0, 0].size, *problem.shape)
    )
    answer = answer_to(member, gain, inside)
    expected = expected_deaths(problem, offset) * inside
    weight = (answer * expected).sum(axis=(1, 2, 3)) / np.maximum(expected.sum(axis=(1, 2, 3)), 1e-300)
    return xr.DataArray(weight.reshape(rows.shape[:2]), {"sex": rows.sex, "ages": rows.ages})
