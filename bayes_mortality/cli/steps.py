"""The steps that several commands share, each from the command's arguments."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import xarray as xr

import bayes_mortality as bm
from bayes_mortality.cli.options import meanings
from bayes_mortality.cli.with_elt import serving
from bayes_mortality.errors import held_back, note, warn
from bayes_mortality.fits.fitting import DRAWS_FOR_SCORES
from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.fits.storage.rounding import LARGE_PROJECTION_BITS, PROJECTION_BITS, shortened
from bayes_mortality.model.spec import Specification
from bayes_mortality.output.export import export_suffix
from bayes_mortality.projection.assumed import ASSUMED, assumed_improvement
from bayes_mortality.projection.rates import outlook_behind
from bayes_mortality.readers.options import FOR_EACH_SOURCE, checked_sex
from bayes_mortality.tables.grid import MANY_POPULATIONS
from bayes_mortality.valuation.scale import from_last_table, scale_under

_FITTING = ("run", "fit", "backtest", "study")
_OF_AGES = ("ages", "grouped", "open_last", "open_group")
_OF_COUNTS = ("exposure", "typical_pension", "weighted_by")
_MANY_RATES = 15_000_000
_STORED_RATES = 40_000_000
_STORED_RATES_OF_MANY = 24_000_000
_FEWEST_STORED_PATHS = 20


def read_data(args: Namespace, files: list[str]) -> xr.Dataset:
    supplied = {name: getattr(args, name) for name in FOR_EACH_SOURCE}
    supplied = {
        name: texts and [None if text == "None" else text for text in texts]
        for name, texts in supplied.items()
    }
    options = {name: getattr(args, name) for name in (*_OF_AGES, *_OF_COUNTS, "populations", "sexes")}
    years = None if args.from_year is None and args.to_year is None else (args.from_year, args.to_year)
    options |= {"years": years, **meanings(args)}
    if args.with_elt and (not files or "total" in map(checked_sex, args.sexes or [])):
        cause = "have no total, since rates cannot be added up" if files else "are used anyway with no file"
        raise bm.InputError(f"the English Life Tables {cause}; leave out --with-elt")
    if not files:
        return bm.read(bm.load_elt(), **supplied, **options)
    if not args.with_elt:
        return bm.read(*files, **supplied, **options)
    if args.command not in _FITTING:  # what is supplied is about the user's files alone
        supplied = {
            name: v and [None, *(v * len(files) if len(v) == 1 else v)] for name, v in supplied.items()
        }
        return bm.read(bm.load_elt(), *files, **supplied, **options)
    own = bm.read(*files, **supplied, **options)
    models = args.models if args.command == "study" else [args.model]
    unfitted = [year for model in models for year in chosen_spec(args, model).data.unfitted_years]
    chosen = serving(own, bm.load_elt(), unfitted)
    return bm.read(bm.load_elt(), chosen, sexes=args.sexes, ages=args.ages, years=years)


def chosen_spec(args: Namespace, model: str) -> Specification:
    spec = bm.specification(model)
    if args.half_life is not None:
        spec = bm.specification(spec, shock={"half_life": args.half_life})
    if args.leave_out:
        spec = bm.specification(spec, data={"leave_out": [*spec.data.leave_out, *args.leave_out]})
    if args.weight:
        spec = bm.specification(spec, data={"weights": {**spec.data.weights, **dict(args.weight)}})
    return spec


def fit_options(args: Namespace) -> dict[str, Any]:
    given = {name: getattr(args, name) for name in ("draws", "tune", "chains", "cores", "target_accept")}
    options = {
        "random_seed": args.seed,
        "progressbar": args.progressbar,
        "method": "laplace" if args.quick else "nuts",
    }
    given["reference"] = reference_of(args)
    return options | {name: value for name, value in given.items() if value is not None}


def reference_of(args: Namespace) -> Fit | xr.Dataset | None:
    """It is opened once, and then stands in place of its file's name."""
    if isinstance(name := args.reference, str):
        args.reference = bm.load(name) if h5py.is_hdf5(name) else bm.read(name)
    return args.reference


def load_fits(paths: list[str]) -> dict[str, Fit]:
    stems = [Path(path).stem for path in paths]
    return {
        stem if stems.count(stem) == 1 else path: bm.load(path)
        for stem, path in zip(stems, paths, strict=True)
    }


def fitted(
    args: Namespace, data: xr.Dataset, spec: Specification, label: str = "", quick: bool = False
) -> Fit:
    """The summary repeats what `fit` warns of, so only a rival's trouble needs a warning here."""
    options = fit_options(args)
    if label:
        options["progressbar"] = False
    if quick:
        options = {name: value for name, value in options.items() if name not in ("tune", "target_accept")}
        options = {"draws": DRAWS_FOR_SCORES} | options | {"method": "laplace"}
    with held_back():
        result = bm.fit(data, spec, workers=args.workers, client=args.scheduler, **options)
    if label and result.diagnostics.verdict == "unreliable":
        warn(f"{label}{result.diagnostics}")
    return result


def flat(lists: list[list[float]] | None) -> list[float] | None:
    return None if lists is None else [year for years in lists for year in years]


def project_options(args: Namespace) -> dict[str, Any]:
    options = {name: getattr(args, name) for name in (*ASSUMED, "closure", "shocks")}
    return options | {"years": flat(args.years), "random_seed": args.seed, "draws": args.paths}


def check_projecting(args: Namespace, spec: Specification, data: xr.Dataset) -> None:
    """Refuse before any slow work what would be refused after it."""
    assumed_improvement(spec, data.sex.values.tolist(), *(getattr(args, name) for name in ASSUMED))
    if args.longevity_quantile != 0.5 and not args.export_scale:
        raise bm.InputError("--longevity-quantile acts on the scale; give --export-scale too")
    if args.paths < 1:
        raise bm.InputError(f"--paths must be at least 1, not {args.paths}")
    for path in filter(None, [*args.export, args.export_scale]):
        export_suffix(path)


def write_exports(
    args: Namespace, fit: Fit | None, future: xr.Dataset, scratch_for: Callable[[str], Path]
) -> None:
    """A stack of fits has no `fit`, so its scale is that of its paths."""
    for path in args.export:
        bm.export(future[["qx", "ex"]], scratch_for(path), args.quantiles)
    if args.export_scale and fit:
        problem = problem_of(fit)
        years = from_last_table(problem, future.year.values)
        outlook = outlook_behind(future, problem)
        scale = scale_under(fit, years, args.longevity_quantile, args.seed, outlook, args.closure)
        bm.export(scale, scratch_for(args.export_scale))
    elif args.export_scale:
        note("The scale of a stack is not smoothed; export that of one fit for a smooth one.")
        bm.export_scale(future, scratch_for(args.export_scale))


def has_many_populations(dataset: xr.Dataset) -> bool:
    return dataset.sizes.get("population", 1) > MANY_POPULATIONS


def paths_to_store(future: xr.Dataset) -> Callable[[xr.Dataset], xr.Dataset]:
    """What is kept of each population's paths."""
    every = 1
    if "population" in future.dims:
        paths = future.sizes["chain"] * future.sizes["draw"]
        most = _STORED_RATES_OF_MANY if has_many_populations(future) else _STORED_RATES
        every = min(-(-future.qx.size // most), max(paths // _FEWEST_STORED_PATHS, 1))
    if every > 1:
        note(f"For its size, the stored projection keeps one path in {every}. The tables use them all.")
    is_large = "population" not in future.dims and future.qx.size > _MANY_RATES
    kept_bits = LARGE_PROJECTION_BITS if is_large else PROJECTION_BITS
    return lambda paths: shortened(paths.isel(draw=slice(None, None, every)), kept_bits)
