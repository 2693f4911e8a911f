"""The commands that split a difference in life expectancy, and count excess deaths."""

from argparse import Namespace
from itertools import product

import pandas as pd
import xarray as xr

import bayes_mortality as bm
from bayes_mortality.cli import steps
from bayes_mortality.fits.result import problem_of
from bayes_mortality.output.export import basis
from bayes_mortality.output.sheets import write_csv
from bayes_mortality.tables.grid import POPULATION, listed

_ALL = "all"


def decompose(args: Namespace) -> None:
    fit = bm.load(args.fits[0])
    fitted = problem_of(fit).data
    dim, labels = _compared(fit.data, args.between)
    if dim == "year" and args.year is not None:
        raise bm.InputError("--year goes with two sexes or populations; --between gives the years here")
    years = labels if dim == "year" else [args.year or fitted.year.item(-1)]
    paths = fit.project(years, args.seed, draws=args.paths)
    paths = paths if dim == "year" else paths.isel(year=0)
    age = paths.age.item(0) if args.age is None else args.age
    first, second = (paths.sel({dim: label}) for label in labels)
    parts = bm.decompose(first, second, age, args.by)
    table = _with_totals(parts, [args.by], args.prob)
    _write(table.assign(first=args.between[0], second=args.between[1], at_age=age), parts, args)
    when = "" if dim == "year" else f" in {years[0]:g}"
    print(f"Life expectancy at {age}{when}, {args.between[1]} less {args.between[0]}, in years")
    shown = table if args.by == "component" else table[table.age == _ALL]
    print(shown.to_string(index=False, float_format="{:.2f}".format), parts.attrs["sampling"], sep="\n\n")


def _compared(data: xr.Dataset, between: list[str]) -> tuple[str, list]:
    """The dimension that the two values of --between lie on, and their labels."""
    for dim in (POPULATION, "sex"):
        if dim in data.dims and set(between) <= set(data[dim].values):
            return dim, between
    try:
        return "year", [float(year) for year in between]
    except ValueError:
        names = [name for dim in ("sex", POPULATION) if dim in data.dims for name in data[dim].values]
        raise bm.InputError(
            f"--between takes two years, sexes or populations; the fit has {listed(names, 12)}"
        ) from None


def excess(args: Namespace) -> None:
    found = bm.excess(bm.load(args.fits[0]), steps.read_data(args, args.files), args.seed)
    dims = ["sex", "year", "age"]
    table = _with_totals(found.excess, dims, args.prob)
    keys = [name for name in table if name in (POPULATION, *dims)]
    for name in ("expected", "observed"):
        medians = _with_totals(found[name], dims, args.prob).set_index(keys)["median"]
        table.insert(len(keys), name, medians.to_numpy())
    loss = bm.interval(found.e0_loss, args.prob).to_dataframe().add_prefix("e0_loss_").reset_index()
    table = table.merge(loss.assign(age=_ALL).astype({"year": object}), how="left", on=keys)
    table = table.rename(columns={name: f"excess_{name}" for name in ("lower", "median", "upper")})
    table["excess_share"] = table.excess_median / table.expected.where(table.expected > 0)
    _write(table, found, args)
    totals = table[table.age == _ALL].drop(columns="age")
    formats = {
        name: ("{:.2f}" if "e0" in name else "{:,.0f}").format for name in totals.columns[len(keys) - 1 :]
    }
    formats["excess_share"] = "{:.1%}".format
    print(f"Deaths against those expected with no shock, with {100 * args.prob:g}% intervals")
    print(totals.to_string(index=False, formatters=formats, na_rep=""), end="\n\n")
    print(*filter(None, [found.attrs["unused"], found.attrs["sampling"]]), sep="\n")


def _with_totals(values: xr.DataArray, summed: list[str], prob: float) -> pd.DataFrame:
    """Intervals do not add up, so each total gets its own row, labelled all."""
    draws = values if "draw" in values.dims else values.expand_dims(["chain", "draw"])
    order = [dim for dim in (POPULATION, "sex", "year", "age", "component") if dim in draws.dims]
    tables = []
    for is_summed in product((False, True), repeat=len(summed)):
        dims = [dim for dim, is_total in zip(summed, is_summed, strict=True) if is_total]
        total = draws.sum(dims, min_count=1) if dims else draws
        bounds = bm.interval(total.reset_coords(drop=True), prob).expand_dims({dim: [_ALL] for dim in dims})
        tables.append(bounds.to_dataframe(order).reset_index().astype(dict.fromkeys(order, object)))
    return pd.concat(tables, ignore_index=True).dropna(subset="median")


def _write(table: pd.DataFrame, result: xr.Dataset | xr.DataArray, args: Namespace) -> None:
    if args.out:
        write_csv(table.assign(prob=args.prob, basis=basis(result)), args.out)
