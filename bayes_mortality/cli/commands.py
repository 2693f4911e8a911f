"""Commands that fit, project, compare and inspect. Each turns arguments into calls, and prints a summary."""

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import xarray as xr

import bayes_mortality as bm
from bayes_mortality.cli import printing, steps
from bayes_mortality.cli.outputs import study_files
from bayes_mortality.fits.result import in_brief, problem_of
from bayes_mortality.fits.storage.netcdf import write_netcdf
from bayes_mortality.output.sheets import write_csv
from bayes_mortality.projection.summaries import map_populations
from bayes_mortality.readers.files.plain import to_plain
from bayes_mortality.support.files import together
from bayes_mortality.support.progress import step


def fit(args: Namespace) -> None:
    data = steps.read_data(args, args.files)
    spec = steps.chosen_spec(args, args.model)
    result = steps.fitted(args, data, spec)
    result.save(args.out)
    print(in_brief(result), f"Saved {args.out}", sep="\n")


def project(args: Namespace) -> None:
    fits = steps.load_fits(args.fits)
    first = next(iter(fits.values()))
    steps.check_projecting(args, problem_of(first).spec, first.data)
    if len(fits) == 1:
        future = first.project(**steps.project_options(args))
    elif args.longevity_quantile != 0.5:
        raise bm.InputError("--longevity-quantile needs one fit, and not a stack")
    else:
        weights = bm.compare(fits, args.stack, progressbar=args.progressbar)
        print(printing.comparison(weights), end="\n\n")
        future = bm.stack(fits, weights, **steps.project_options(args))
    with together() as scratch_for:
        if args.out and Path(args.out).suffix.lower() in (".csv", ".xlsx"):
            args.export.append(args.out)
        elif args.out:
            _write_projection(future, scratch_for(args.out))
        steps.write_exports(args, first if len(fits) == 1 else None, future, scratch_for)
    print(printing.expectancies(future, args.prob), future.attrs["sampling"], sep="\n\n")


def compare(args: Namespace) -> None:
    options = {"repair": args.repair, "origins": steps.flat(args.origins), "horizon": args.horizon}
    table = bm.compare(steps.load_fits(args.fits), args.method, progressbar=args.progressbar, **options)
    _write_table(table.reset_index(), args.out)
    print(printing.comparison(table))


def backtest(args: Namespace) -> None:
    data = steps.read_data(args, args.files)
    spec = steps.chosen_spec(args, args.model)
    result = bm.backtest(
        data,
        spec,
        origins=steps.flat(args.origins),
        horizon=args.horizon,
        prob=args.prob,
        **steps.fit_options(args),
    )
    if args.out and Path(args.out).suffix.lower() != ".csv":
        write_netcdf(result, args.out)
    else:
        _write_table(
            printing.backtest_scores(result).reset_index().assign(method=result.attrs["method"]), args.out
        )
    print(printing.backtest(result))


def study(args: Namespace) -> int:
    groups = {name: study_files(name) for name in args.files}
    populations = {name: steps.read_data(args, files) for name, files in (groups or {"elt": []}).items()}
    specs = [steps.chosen_spec(args, model) for model in args.models]
    origins: Sequence[float | None] = steps.flat(args.origins) or (None,)
    table = bm.study(
        populations,
        args.out,
        specs,
        origins,
        workers=args.workers,
        client=args.scheduler,
        **steps.fit_options(args),
    )
    print(table[["population", "model", "origin", "status", "sampling"]].fillna("").to_string(index=False))
    print(f"\nDetails are in {Path(args.out) / 'study.csv'}")
    return int((table.status == "failed").any())


def graduate(args: Namespace) -> None:
    table = bm.graduate(steps.read_data(args, args.files), args.method, law=args.law, pool=args.pool)
    several = ["population"] if "population" in table.dims else []
    rows = table.to_dataframe([*several, "epoch", "sex", "age"]).reset_index().dropna(subset="qx")
    rows = rows[[*several, "year_start", "year_end", "sex", "age", *table]].assign(
        basis=table.attrs["source"]
    )
    if args.out:
        _write_table(rows, args.out)
        print(
            f"Saved {len(rows.groupby([*several, 'year_start', 'year_end', 'sex']))} tables to {args.out}: "
            f"{table.attrs['source']}."
        )
    else:
        printing.as_csv(rows)


def inspect(args: Namespace) -> None:
    data = steps.read_data(args, args.files)
    if args.csv:
        printing.as_csv(to_plain(data), "%.15g")
    else:
        print(printing.description(data))


def _write_projection(future: xr.Dataset, path: str | os.PathLike[str]) -> None:
    (kept,) = map_populations(future, [steps.paths_to_store(future)])
    with step("Writing the projection"):
        write_netcdf(kept.transpose(*future.qx.dims), path, packed=True)


def _write_table(table: pd.DataFrame, path: str | None) -> None:
    if path:
        write_csv(table, path)
