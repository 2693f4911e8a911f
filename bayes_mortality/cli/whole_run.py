"""The commands that end in a report: `run`, which does the whole job into one folder, and `report`."""

import gc
from argparse import Namespace
from functools import cache
from pathlib import Path

import pandas as pd
import xarray as xr

import bayes_mortality as bm
from bayes_mortality.cli import printing, rivals, steps
from bayes_mortality.cli.outputs import BY_POPULATION, RUN_FILES
from bayes_mortality.errors import note
from bayes_mortality.evaluation.comparison import Comparisons, by_one_method
from bayes_mortality.fits.result import Fit, as_projected, in_brief, problem_of, stored_tree
from bayes_mortality.fits.storage.netcdf import write_netcdf
from bayes_mortality.fits.storage.rounding import shortened_fit
from bayes_mortality.model.data.selection import select
from bayes_mortality.output.export import basis
from bayes_mortality.output.report import write_with_opening
from bayes_mortality.output.report.opening import (
    Opening,
    cohort_figures,
    cohort_years,
    opening_of,
    period_figures,
)
from bayes_mortality.output.report.parameters import parameter_tables
from bayes_mortality.output.sheets import write_csv
from bayes_mortality.projection.rates import checked_years
from bayes_mortality.projection.summaries import map_populations
from bayes_mortality.support.files import together
from bayes_mortality.support.progress import step

_SHOWN = ["rank", "elpd", "se", "elpd_diff", "dse", "weight", "judges", "sampling", "method"]


def run(args: Namespace) -> None:
    data = steps.read_data(args, args.files)
    spec = steps.chosen_spec(args, args.model)
    checked_years(select(data, spec.data)[0], steps.flat(args.years))
    steps.check_projecting(args, as_projected(spec, steps.reference_of(args)), data)
    has_own_parameters = "population" in data.dims and not steps.has_many_populations(data)
    with together() as scratch_for, rivals.comparing(args, data, spec) as compared_with:
        scratch = {name: scratch_for(Path(args.out) / name) for name in RUN_FILES}
        main = steps.fitted(args, data, spec)
        with step("Writing the fit"):
            is_whole = main.reference is not None and not steps.has_many_populations(data)
            write_netcdf(
                stored_tree(main) if is_whole else shortened_fit(stored_tree(main)),
                scratch["fit.nc"],
                packed=True,
            )
        gc.collect()  # a tree's nodes refer to each other, so nothing else frees them
        # The rivals of populations need the memory that the projection will take. Others gain by the wait.
        early = compared_with(main) if "population" in data.dims else None
        with step("Projecting"):
            future, opening = _projected(args, main, scratch)
            steps.write_exports(args, main, future, scratch_for)
        with step("Writing the tables"):
            parameters = parameter_tables(main, args.prob)
            write_csv(parameters.rows.reset_index().assign(prob=args.prob), scratch["parameters.csv"])
            if has_own_parameters:
                write_csv(_own_parameters(main, args.prob), scratch_for(Path(args.out) / BY_POPULATION))
        compared = cache(lambda: early or compared_with(main))
        with step("Writing the report"):
            write_with_opening(main, scratch["report.html"], future, opening, compared, args.prob, parameters)
        comparisons = compared()
        for name, method in (("comparison_by_bands.csv", "bands"), ("comparison.csv", "loo")):
            write_csv(comparisons.by(method).rename_axis("model").reset_index(), scratch[name])
    if not has_own_parameters:  # an earlier run's would pass for this one's
        (Path(args.out) / BY_POPULATION).unlink(missing_ok=True)
    shown = opening.period if "population" in future.dims else future
    print(in_brief(main), printing.expectancies(shown, args.prob), sep="\n\n")
    if comparisons.tables and len(comparisons.tables[0]) > 1:
        print(f"\n{printing.comparison(comparisons.tables[0][_SHOWN])}")
    _say_pareto_k(comparisons)
    print(f"\nOpen {Path(args.out) / 'report.html'}")


def report(args: Namespace) -> None:
    fits = steps.load_fits(args.fits)
    main = next(iter(fits.values()))
    steps.check_projecting(args, problem_of(main).spec, main.data)
    future = main.project(**steps.project_options(args))
    comparisons = rivals.compared(by_one_method(fits).items(), main)
    with together() as scratch_for, step("Writing the report"):
        opening = opening_of(main, future)
        write_with_opening(main, scratch_for(args.out), future, opening, lambda: comparisons, args.prob)
        steps.write_exports(args, main, future, scratch_for)
    _say_pareto_k(comparisons)
    print(f"Open {args.out}")


def _say_pareto_k(comparisons: Comparisons) -> None:
    for table in comparisons.tables:
        if table.attrs["pareto"]:
            note(table.attrs["pareto"])


def _own_parameters(fit: Fit, prob: float) -> pd.DataFrame:
    each = {name: fit.summary(prob, population=name) for name in fit.data.population.values}
    return pd.concat(each, names=["population"]).reset_index().assign(prob=prob)


def _projected(args: Namespace, fit: Fit, scratch: dict[str, Path]) -> tuple[xr.Dataset, Opening]:
    """Write the paths and the expectancies' intervals. Gives the projection, and the report's opening."""
    options = steps.project_options(args)
    years = checked_years(problem_of(fit).data, options["years"])
    if options["years"] is None and "population" in fit.data.dims:
        # A few more years see the report's cohort out, which saves projecting everyone twice.
        options["years"] = cohort_years(years[0])
    whole = fit.project(**options)
    asked = {"year": slice(len(years))}
    future = whole.isel(asked)
    to_store = steps.paths_to_store(future)
    summaries = [
        lambda paths: bm.interval(paths.ex.isel(asked), args.prob),
        period_figures,
        cohort_figures,
        lambda paths: to_store(paths.isel(asked)),
    ]
    bounds, *figures, kept = map_populations(whole, summaries)
    write_netcdf(kept.transpose(*future.qx.dims), scratch["projection.nc"], packed=True)
    decimals = 3 if steps.has_many_populations(future) else 4
    expectancy = bounds.round(decimals).to_dataframe(future.ex.dims[2:]).reset_index()
    write_csv(expectancy.assign(prob=args.prob, basis=basis(future)), scratch["expectancy.csv"])
    return future, opening_of(fit, future, figures)
