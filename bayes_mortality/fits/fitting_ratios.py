"""Fit populations as ratios: first the base, then each population given it."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.fits.fitting import fit_problem
from bayes_mortality.fits.of_ratios import RatioFit
from bayes_mortality.fits.result import Fit, draw_shape, problem_of, with_draws
from bayes_mortality.fits.storage import describe
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import evenly
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification, specification
from bayes_mortality.populations.base import (
    Base,
    at_cells,
    base_rates,
    lacks_sexes,
    period_years,
    sex_gap,
    standard_table,
)
from bayes_mortality.populations.groups import to_groups
from bayes_mortality.populations.members import common_data, prepare_members
from bayes_mortality.populations.ratios import RatioTask, run_all, with_shared_scales
from bayes_mortality.sampling.diagnostics.convergence import Diagnostics
from bayes_mortality.sampling.options import checked

# Every population keeps this many draws at most, and half as many where there are many populations.
_MOST_DRAWS = 2000
_MANY = 16
# How far the sexes may stray from the usual gap, where the reference has only their total.
_UNSURE_GAP = 0.07


def fit_ratios(
    data: xr.Dataset, spec: Specification, seed: int, progressbar: bool, method: str, options: dict[str, Any]
) -> RatioFit:
    options = dict(options)
    reference, workers, client = (options.pop(name, None) for name in ("reference", "workers", "client"))
    members, notes = prepare_members(data, spec)
    first = next(iter(members.values()))
    most = _MOST_DRAWS // (2 if len(members) > _MANY else 1)
    base: Base
    if reference is None:
        total, of_total = common_data(members)
        base = fit_problem(Problem.prepare(total, spec), total, seed, progressbar, method, options)
        notes = [*notes, *of_total, *(note for note in base.notes if note not in notes)]
        asked = json.loads(base.idata.attrs["asked_options"])
    else:
        asked = checked(options, method)
        if unused := set(asked) - {"draws", "chains", "cores", "quiet"}:
            raise InputError(f"a fit to a reference runs no sampler, so it must not be given {unused.pop()}")
        if isinstance(reference, RatioFit):
            raise InputError("the reference must be the fit of one population on its own")
        base = reference if isinstance(reference, Fit) else standard_table(reference)
        notes += _of_the_reference(base, first)
        if lacks_sexes(base, first) and spec.priors["ratio_by_sex"] == specification().priors["ratio_by_sex"]:
            wider = specification(first.spec, priors={"ratio_by_sex": {"median": _UNSURE_GAP}})
            members = {name: replace(own, spec=wider) for name, own in members.items()}
            first = next(iter(members.values()))
        most = asked["draws"] * asked.get("chains", 4) if "draws" in asked else most
    if isinstance(base, Fit):
        diagnostics = base.diagnostics
        chains, each = draw_shape(base)
        base = with_draws(base, evenly(chains, each, most), chains)
        shape = draw_shape(base)
        method = base.idata.attrs["method"]
    else:
        diagnostics = Diagnostics(approximate=False, independent=True)
        shape = (1, most)
        method = "nuts"
        notes.append(
            "The reference is a standard table, so the projection has only its improvements, and none of "
            "their uncertainty."
        )
    rng = np.random.default_rng(seed)
    count = shape[0] * shape[1]
    with threadpool_limits(1):
        years = np.unique(np.concatenate(period_years(base, first)))
        logits = base_rates(base, first, years, np.arange(count), rng, "law", Outlook(scatter=False))
        offsets = at_cells(logits, years, base, first)
        gap = sex_gap(
            base,
            first,
            first.cells.age + np.where(np.isinf(first.cells.width), 0, (first.cells.width - 1) / 2),
        )
        mean = offsets.mean(axis=0)
        seeds = rng.integers(2**31, size=len(members))
        problems = with_shared_scales(list(members.values()), mean)
        tasks = [
            RatioTask(name, own, mean, count, int(s))
            for name, own, s in zip(members, problems, seeds, strict=True)
        ]
        ratios = run_all(tasks, workers, client)
        groups = to_groups(members, ratios, offsets, gap, shape[0])
    error = np.nanmax([diagnostics.gaussian_error, *(own.error for own in ratios.values())])
    used = (
        json.loads(base.idata.attrs["sample_options"])
        if reference is None
        else {"chains": shape[0], "draws": shape[1]}
    )
    described = replace(first, spec=base.spec if reference is None else first.spec, notes=tuple(notes))
    tree = xr.DataTree.from_dict(groups)
    tree.attrs = describe(
        described, seed, method, asked, used, replace(diagnostics, gaussian_error=float(error))
    )
    tree.attrs["base"] = "common" if reference is None else "reference"
    return RatioFit(tree, members, data, base)


def _of_the_reference(base: Base, problem: Problem) -> list[str]:
    """What had to be assumed for it to meet the data."""
    notes = []
    first = int(problem.data.year_start.min())
    last = int(problem.data.year_end.max())
    if isinstance(base, Fit):
        if last > (end := int(problem_of(base).data.year_end.max())):
            notes.append(
                f"The reference ends in {end}, and was projected to reach the data's years up to {last}. "
                "Whatever it did not foresee, such as a pandemic, may be taken as a lasting part of the "
                "ratio."
            )
    elif base.sizes["year"] > 1 and (first < base.year.min() or last > base.year.max()):
        notes.append(
            f"The reference runs from {base.year.item(0):g} to {base.year.item(-1):g}, and its nearest year "
            "stands for the data's others."
        )
    if lacks_sexes(base, problem):
        notes.append(
            "The reference is for both sexes together. Each sex starts from the gap that is usual in rich "
            "countries, and its own deaths move it from there. Expected deaths are at the total's rates."
        )
    return notes
