"""The commands that take a pension scheme from its records to its capital."""

import sys
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd
import xarray as xr

import bayes_mortality as bm
from bayes_mortality.cli import printing
from bayes_mortality.cli.options import interest_of, of_people
from bayes_mortality.errors import listening
from bayes_mortality.fits.storage.netcdf import write_netcdf
from bayes_mortality.output.report import valuation
from bayes_mortality.output.sheets import write_csv
from bayes_mortality.projection.assumed import ASSUMED
from bayes_mortality.readers.files.plain import to_plain


def exposures(args: Namespace) -> None:
    said: list[str] = []
    with listening(said.append):
        data = bm.exposures(
            args.files[0], args.start, args.end, args.by, revalue=args.revalue, **of_people(args)
        )
    data.attrs["understood"] = _without(said, data.attrs["understood"])
    rows = to_plain(data).drop(columns="qx").rename(columns={"population": "region"})
    if args.out:
        write_csv(rows, args.out)
        print(printing.description(data), f"Saved {args.out}", sep="\n")
    else:
        print(data.attrs["understood"], file=sys.stderr)
        printing.as_csv(rows)


def value(args: Namespace) -> None:
    valued = _valuer(args)
    said: list[str] = []
    with listening(said.append):
        result = valued(partial(bm.value, by=args.by))
        needed: xr.Dataset | str = ""
        if _suffix(args) == ".html":
            try:
                needed = valued(bm.capital)
            except bm.InputError as error:
                needed = f"There is no figure for one year: {error}."
    if _suffix(args) == ".html":
        valuation.write_valuation(result, args.out, needed)
    else:
        _write(result, valuation.cash_flows(result), args)
    tables = [valuation.summary(result), *([valuation.by_group(result)] if args.by else [])]
    shown = (table.to_string(float_format="{:,.0f}".format) for table in tables)
    _print(result, said, result.year.item(0), *shown, valuation.shares(result))


def capital(args: Namespace) -> None:
    valued = _valuer(args)
    said: list[str] = []
    with listening(said.append):
        result = valued(bm.capital)
        if _suffix(args) == ".html":
            valuation.write_valuation(valued(bm.value), args.out, result)
    if _suffix(args) != ".html":
        _write(result, valuation.capital_figures(result), args)
    table = f"Best estimate {result.liability.mean():,.0f}\n{valuation.capital_table(result).to_string()}"
    _print(result, said, result.attrs["year"], table, result.attrs["covers"])


def _without(said: list[str], text: str) -> str:
    """What has been shown as a note or a warning is not repeated in the summary."""
    for message in said:
        text = text.replace(f"\n{message}", "").replace(f" {message}", "")
    return text


def _suffix(args: Namespace) -> str:
    return Path(args.out or "").suffix.lower()


def _valuer(args: Namespace) -> Callable[[Callable[..., xr.Dataset]], xr.Dataset]:
    """A function that calls `value` or `capital` as the flags say."""
    if args.out and _suffix(args) not in (".html", ".nc", ".csv", ".xlsx"):
        raise bm.InputError(f"{args.out}: the name must end in .html, .nc, .csv or .xlsx")
    fit = bm.load(args.fits[0])
    year = args.year or int(fit.data.year_end.max()) + 1
    options = {
        name: getattr(args, name) for name in ("escalation", "population", "frequency", *ASSUMED)
    } | of_people(args)
    return lambda function: function(fit, args.files[0], year, interest_of(args), args.seed, **options)


def _write(result: xr.Dataset, table: pd.DataFrame, args: Namespace) -> None:
    """The draws, the whole result as a workbook, or its main table."""
    if _suffix(args) == ".nc":
        write_netcdf(result, args.out)
    elif _suffix(args) == ".xlsx":
        bm.export(result, args.out)
    elif args.out:
        write_csv(table.reset_index(), args.out)


def _print(result: xr.Dataset, said: list[str], year: int, *parts: str) -> None:
    about = result.attrs
    print(f"{about['members']:,} members, on 1 January {year}, at interest of {about['interest']}")
    for text in (about["understood"], about["basis"], *parts):
        print(_without(said, text), end="\n\n")
    print(about["sampling"])
