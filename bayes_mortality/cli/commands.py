"""One function for each command. Each turns arguments into calls, and prints a short summary."""

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

import bayes_mortality as bm
from bayes_mortality.cli import printing
from bayes_mortality.cli.options import meanings
from bayes_mortality.cli.outputs import RUN_FILES, study_files
from bayes_mortality.cli.schemes import capital as capital
from bayes_mortality.cli.schemes import exposures as exposures
from bayes_mortality.cli.schemes import value as value
from bayes_mortality.readers.files.plain import to_plain
from bayes_mortality.support.files import together
from bayes_mortality.support.progress import step

if TYPE_CHECKING:
    from bayes_mortality.fits.result import Fit
    from bayes_mortality.model.spec import Specification

_MOST_STORED_RATES = 40_000_000
_FEWEST_STORED_PATHS = 40
_MANY = 16  # populations


def run(args: Namespace) -> None:
    from bayes_mortality.fits.result import stored_tree
    from bayes_mortality.fits.storage import shortened_ratios, write_netcdf
    from bayes_mortality.model.data.selection import select
    from bayes_mortality.model.spec import rival
    from bayes_mortality.output.report import write_with_opening
    from bayes_mortality.output.report.opening import cohort_figures, opening_of, period_figures
    from bayes_mortality.output.sheets import basis, write_csv
    from bayes_mortality.projection.rates import checked_years
    from bayes_mortality.projection.summaries import map_populations

    data = _data(args, args.files)
    spec = _spec(args, args.model)
    rivals = [other for name in args.rivals if (other := rival(name, spec)).name != spec.name]
    rivals = [] if args.reference else rivals  # beside a reference, the model has no say
    checked_years(select(data, spec.data)[0], _flat(args.years))
    _check_projecting(args)
    with together() as scratch_for:
        scratch = {name: scratch_for(Path(args.out) / name) for name in RUN_FILES}
        fits = {spec.name: (main := _fit(args, data, spec))}
        with step("Writing the fit"):
            tree = stored_tree(main)
            is_large = data.sizes.get("population", 1) > _MANY
            write_netcdf(shortened_ratios(tree) if is_large else tree, scratch["fit.nc"], packed=True)
            del tree
        future = main.project(**_project_options(args))
        for other in rivals:
            print(f"Fitting {other.name}, for comparison.", file=sys.stderr)
            try:
                fits[other.name] = _fit(args, data, other, label=f"{other.name}: ")
            except bm.InputError as error:
                warnings.warn(f"{other.name} is not compared: {error}", bm.MortalityWarning, stacklevel=1)
        comparison = _comparison(fits)
        by_tables = None if comparison is None else _by_tables(fits)
        summaries = [
            _to_store(future),
            lambda own: bm.interval(own.ex, args.prob),
            period_figures,
            cohort_figures,
        ]
        kept, bounds, *figures = map_populations(future, summaries)
        opening = opening_of(main, future, figures)
        with step("Writing the projection"):
            write_netcdf(kept.transpose(*future.qx.dims), scratch["projection.nc"], packed=True)
            expectancy = bounds.round(4).to_dataframe(future.ex.dims[2:]).reset_index()
            write_csv(expectancy.assign(prob=args.prob, basis=basis(future)), scratch["expectancy.csv"])
        write_csv(main.summary(args.prob).reset_index().assign(prob=args.prob), scratch["parameters.csv"])
        write_csv(pd.DataFrame(comparison).rename_axis("model").reset_index(), scratch["comparison.csv"])
        with step("Writing the report"):
            write_with_opening(
                main, scratch["report.html"], future, opening, [comparison, by_tables], args.prob
            )
        _export(args, future, scratch_for)
    shown = opening.period if "population" in future.dims else future
    print(main, printing.expectancies(shown, args.prob), sep="\n\n")
    for table in (comparison, by_tables):
        if table is not None:
            print(f"\n{printing.comparison(table)}")
    print(f"\nOpen {Path(args.out) / 'report.html'}")


def fit(args: Namespace) -> None:
    data = _data(args, args.files)
    spec = _spec(args, args.model)
    result = _fit(args, data, spec)
    result.save(args.out)
    print(result, f"Saved {args.out}", sep="\n")


def project(args: Namespace) -> None:
    _check_projecting(args)
    fits = _load(args.fits)
    if len(fits) == 1:
        future = next(iter(fits.values())).project(**_project_options(args))
    else:
        weights = bm.compare(fits, args.stack, progressbar=args.progressbar)
        print(printing.comparison(weights), end="\n\n")
        future = bm.stack(fits, weights, **_project_options(args))
    with together() as scratch_for:
        if args.out and Path(args.out).suffix.lower() in (".csv", ".xlsx"):
            args.export.append(args.out)
        elif args.out:
            _write_projection(future, scratch_for(args.out))
        _export(args, future, scratch_for)
    print(printing.expectancies(future, args.prob), future.attrs["sampling"], sep="\n\n")


def compare(args: Namespace) -> None:
    options = {"repair": args.repair, "origins": _flat(args.origins), "horizon": args.horizon}
    table = bm.compare(_load(args.fits), args.method, progressbar=args.progressbar, **options)
    _write_table(table.reset_index(), args.out)
    print(printing.comparison(table))


def report(args: Namespace) -> None:
    _check_projecting(args)
    fits = _load(args.fits)
    main = next(iter(fits.values()))
    future = main.project(**_project_options(args))
    with together() as scratch_for:
        bm.write_report(main, scratch_for(args.out), future, _comparison(fits), args.prob)
        _export(args, future, scratch_for)
    print(f"Open {args.out}")


def backtest(args: Namespace) -> None:
    from bayes_mortality.fits.storage import write_netcdf

    data = _data(args, args.files)
    spec = _spec(args, args.model)
    result = bm.backtest(
        data, spec, origins=_flat(args.origins), horizon=args.horizon, prob=args.prob, **_fit_options(args)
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
    populations = {name: _data(args, files) for name, files in (groups or {"elt": []}).items()}
    specs = [_spec(args, model) for model in args.models]
    origins: Sequence[float | None] = _flat(args.origins) or (None,)
    table = bm.study(
        populations,
        args.out,
        specs,
        origins,
        workers=args.workers,
        client=args.scheduler,
        **_fit_options(args),
    )
    print(table[["population", "model", "origin", "status", "sampling"]].fillna("").to_string(index=False))
    print(f"\nDetails are in {Path(args.out) / 'study.csv'}")
    return int((table.status == "failed").any())


def graduate(args: Namespace) -> None:
    table = bm.graduate(_data(args, args.files), args.method, law=args.law, pool=args.pool)
    rows = (
        table.to_dataframe(
            [*(several := ["population"] * ("population" in table.dims)), "epoch", "sex", "age"]
        )
        .reset_index()
        .dropna(subset="qx")
    )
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
        rows.to_csv(sys.stdout, index=False, lineterminator="\n")


def inspect(args: Namespace) -> None:
    data = _data(args, args.files)
    if args.csv:
        to_plain(data).to_csv(sys.stdout, index=False, lineterminator="\n", float_format="%.15g")
    else:
        print(printing.description(data))


def _data(args: Namespace, files: list[str]) -> xr.Dataset:
    supplied = {name: getattr(args, name) for name in ("sex", "year", "quantity", "scale")}
    supplied = {
        name: own and [None if text == "None" else text for text in own] for name, own in supplied.items()
    }
    with_elt = args.with_elt or not files
    if with_elt and files:  # what is supplied is about the user's files alone
        supplied = {
            name: v and [None, *(v * len(files) if len(v) == 1 else v)] for name, v in supplied.items()
        }
    options = {
        name: getattr(args, name)
        for name in (
            "exposure",
            "grouped",
            "open_last",
            "typical_pension",
            "populations",
            "sexes",
            "ages",
        )
    }
    years = None if args.from_year is None and args.to_year is None else (args.from_year, args.to_year)
    return bm.read(
        *([bm.load_elt()] if with_elt else []), *files, years=years, **supplied, **options, **meanings(args)
    )


def _spec(args: Namespace, model: str) -> "Specification":
    spec = bm.specification(model, shock={} if args.half_life is None else {"half_life": args.half_life})
    return bm.specification(spec, data={"leave_out": [*spec.data.leave_out, *(args.leave_out or [])]})


def _fit_options(args: Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in ("draws", "tune", "chains", "cores", "target_accept")}
    options = {
        "random_seed": args.seed,
        "progressbar": args.progressbar,
        "method": "laplace" if args.quick else "nuts",
    }
    given["reference"] = args.reference and _reference(args.reference)
    return options | {name: value for name, value in given.items() if value is not None}


def _reference(path: str) -> "Fit | xr.Dataset":
    import h5py

    return bm.load(path) if h5py.is_hdf5(path) else bm.read(path)


def _fit(args: Namespace, data: xr.Dataset, spec: "Specification", label: str = "") -> "Fit":
    """The summary repeats what `fit` warns of, so only a rival's trouble needs a warning here."""
    with warnings.catch_warnings(action="ignore", category=bm.MortalityWarning):
        result = bm.fit(data, spec, workers=args.workers, client=args.scheduler, **_fit_options(args))
    if label and result.diagnostics.verdict == "unreliable":
        warnings.warn(f"{label}{result.diagnostics}", bm.MortalityWarning, stacklevel=1)
    return result


def _comparison(fits: dict[str, "Fit"]) -> pd.DataFrame | None:
    """A comparison that cannot be made does not cost the user the rest of the results."""
    try:
        return bm.compare(fits)
    except bm.InputError as error:
        warnings.warn(f"no comparison: {error}", bm.MortalityWarning, stacklevel=1)
        return None


def _by_tables(fits: dict[str, "Fit"]) -> pd.DataFrame | None:
    from bayes_mortality.evaluation.comparison import by_tables_without_refits

    if len(fits) < 2 or any(fit.reference is not None for fit in fits.values()):
        return None
    try:
        return by_tables_without_refits(fits)
    except bm.InputError as error:
        print(f"No score by whole tables: {error}. See compare --method tables.", file=sys.stderr)
        return None


def _load(paths: list[str]) -> dict[str, "Fit"]:
    stems = [Path(path).stem for path in paths]
    return {
        stem if stems.count(stem) == 1 else path: bm.load(path)
        for stem, path in zip(stems, paths, strict=True)
    }


def _flat(lists: list[list[float]] | None) -> list[float] | None:
    return None if lists is None else [year for years in lists for year in years]


def _project_options(args: Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in ("improvement", "improvement_sd", "closure", "shocks")}
    return options | {"years": _flat(args.years), "random_seed": args.seed, "draws": args.paths}


def _check_projecting(args: Namespace) -> None:
    """Refuse before any slow work what would be refused after it."""
    from bayes_mortality.model.dynamics.paths import Improvement
    from bayes_mortality.output.sheets import export_suffix

    if args.improvement is not None:
        Improvement(args.improvement, args.improvement_sd)
    if args.paths < 1:
        raise bm.InputError(f"--paths must be at least 1, not {args.paths}")
    for path in filter(None, [*args.export, args.export_scale]):
        export_suffix(path)


def _export(args: Namespace, future: xr.Dataset, scratch_for: Callable[[str], Path]) -> None:
    for path in args.export:
        bm.export(future, scratch_for(path), args.quantiles)
    if args.export_scale:
        bm.export_scale(future, scratch_for(args.export_scale), args.scale_quantile)


def _to_store(future: xr.Dataset) -> Callable[[xr.Dataset], xr.Dataset]:
    """What is kept of each population's paths."""
    from bayes_mortality.fits.storage import PROJECTION_BITS, shortened

    every = 1
    if "population" in future.dims:
        paths = future.sizes["chain"] * future.sizes["draw"]
        every = min(-(-future.qx.size // _MOST_STORED_RATES), max(paths // _FEWEST_STORED_PATHS, 1))
    if every > 1:
        words = f"For its size, the stored projection keeps one path in {every}. The tables use them all."
        warnings.warn(words, bm.MortalityWarning, stacklevel=1)
    return lambda own: shortened(own.isel(draw=slice(None, None, every)), PROJECTION_BITS)


def _write_projection(future: xr.Dataset, path: str | os.PathLike[str]) -> None:
    from bayes_mortality.fits.storage import write_netcdf
    from bayes_mortality.projection.summaries import map_populations

    (kept,) = map_populations(future, [_to_store(future)])
    with step("Writing the projection"):
        write_netcdf(kept.transpose(*future.qx.dims), path, packed=True)


def _write_table(table: pd.DataFrame, path: str | None) -> None:
    from bayes_mortality.output.sheets import write_csv

    if path:
        write_csv(table, path)
