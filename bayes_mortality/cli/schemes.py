"""The commands that take a pension scheme from its records to its capital."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

import xarray as xr

import bayes_mortality as bm
from bayes_mortality.cli import printing
from bayes_mortality.cli.options import of_people
from bayes_mortality.readers.files.plain import to_plain


def exposures(args: Namespace) -> None:
    from bayes_mortality.output.sheets import write_csv

    data = bm.exposures(args.files[0], args.start, args.end, args.by, **of_people(args))
    rows = to_plain(data).drop(columns="qx").rename(columns={"population": "region"})
    if args.out:
        write_csv(rows, args.out)
        print(printing.description(data), f"Saved {args.out}", sep="\n")
    else:
        rows.to_csv(sys.stdout, index=False, lineterminator="\n")


def value(args: Namespace) -> None:
    from bayes_mortality.output.report import valuation

    valued = _valuer(args)
    result = valued(bm.value)
    if _suffix(args) == ".html":
        try:
            needed: xr.Dataset | str = valued(bm.capital)
        except bm.InputError as error:
            needed = f"There is no figure for one year: {error}."
        valuation.write_valuation(result, args.out, needed)
    else:
        _write(result, bm.interval(result.cash_flow), args)
    table = valuation.summary(result).to_string(float_format="{:,.0f}".format)
    _print(result, result.year.item(0), table, valuation.shares(result))


def capital(args: Namespace) -> None:
    from bayes_mortality.output.report import valuation

    valued = _valuer(args)
    result = valued(bm.capital)
    if _suffix(args) == ".html":
        valuation.write_valuation(valued(bm.value), args.out, result)
    else:
        _write(result, result[["capital", "error", "margin"]], args)
    table = f"Best estimate {result.liability.mean():,.0f}\n{valuation.capital_table(result).to_string()}"
    _print(result, result.attrs["year"], table, result.attrs["covers"])


def _suffix(args: Namespace) -> str:
    return Path(args.out or "").suffix.lower()


def _valuer(args: Namespace) -> Any:
    """A function that calls `value` or `capital` as the flags say."""
    if args.out and _suffix(args) not in (".html", ".nc", ".csv"):
        raise bm.InputError(f"{args.out}: the name must end in .html, .nc or .csv")
    fit = bm.load(args.fits[0])
    year = args.year or int(fit.data.year_end.max()) + 1
    interest = args.interest if args.interest[1:] else args.interest[0]
    options = {name: getattr(args, name) for name in ("escalation", "population", "frequency")} | of_people(
        args
    )
    return lambda function: function(fit, args.files[0], year, interest, args.seed, **options)


def _write(result: xr.Dataset, as_table: xr.Dataset, args: Namespace) -> None:
    from bayes_mortality.fits.storage import write_netcdf
    from bayes_mortality.output.sheets import write_csv

    if _suffix(args) == ".nc":
        write_netcdf(result, args.out)
    elif args.out:
        write_csv(as_table.to_dataframe().reset_index(), args.out)


def _print(result: xr.Dataset, year: int, *parts: str) -> None:
    about = result.attrs
    print(f"{about['members']:,} members, on 1 January {year}, at interest of {about['interest']}")
    print(about["understood"], *parts, about["sampling"], sep="\n\n")
