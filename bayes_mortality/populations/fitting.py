"""Fit populations as ratios: first the base, then each population given it."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.fits.fitting import fit_problem
from bayes_mortality.fits.result import Fit, draw_shape, with_draws
from bayes_mortality.fits.storage import describe
from bayes_mortality.model.paths import Outlook
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification
from bayes_mortality.populations.base import Base, at_cells, base_rates, standard_table
from bayes_mortality.populations.groups import to_groups
from bayes_mortality.populations.members import common_data, prepare_members
from bayes_mortality.populations.ratios import RatioTask, run_all, with_shared_scales
from bayes_mortality.populations.result import RatioFit
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.sampling.options import checked
from bayes_mortality.sampling.posterior import evenly

# Every population keeps this many draws at most, and half as many where there are many populations.
_MOST_DRAWS, _MANY = 2000, 16


def fit_ratios(
    data: xr.Dataset, spec: Specification, seed: int, progressbar: bool, method: str, options: dict[str, Any]
) -> RatioFit:
    options = dict(options)
    reference, workers, client = (options.pop(name, None) for name in ("reference", "workers", "client"))
    members, notes = prepare_members(data, spec)
    first, most = next(iter(members.values())), _MOST_DRAWS // (2 if len(members) > _MANY else 1)
    base: Base
    if reference is None:
        total, of_total = common_data(members)
        base = fit_problem(Problem.prepare(total, spec), total, seed, progressbar, method, options)
        notes, asked = (
            [*notes, *of_total, *(note for note in base.notes if note not in notes)],
            json.loads(base.idata.attrs["asked_options"]),
        )
    else:
        asked = checked(options, method)
        if unused := set(asked) - {"draws", "chains", "cores", "quiet"}:
            raise InputError(f"a fit to a reference runs no sampler, so it must not be given {unused.pop()}")
        if isinstance(reference, RatioFit):
            raise InputError("the reference must be the fit of one population on its own")
        base = reference if isinstance(reference, Fit) else standard_table(reference)
        most = asked["draws"] * asked.get("chains", 4) if "draws" in asked else most
    if isinstance(base, Fit):
        diagnostics, (chains, each) = base.diagnostics, draw_shape(base)
        base = with_draws(base, evenly(chains, each, most), chains)
        shape, method = draw_shape(base), base.idata.attrs["method"]
    else:
        diagnostics, shape, method = Diagnostics(approximate=False, independent=True), (1, most), "nuts"
        notes.append(
            "The reference is a standard table, so the projection has only its improvements, "
            "and none of their uncertainty."
        )
    rng, count = np.random.default_rng(seed), shape[0] * shape[1]
    with threadpool_limits(1):
        logits = base_rates(base, first, first.years, np.arange(count), rng, "law", Outlook(scatter=False))
        offsets = at_cells(logits[:, :, np.unique(first.years, return_inverse=True)[1]], first)
        mean, seeds = offsets.mean(axis=0), rng.integers(2**31, size=len(members))
        problems = with_shared_scales(list(members.values()), mean)
        tasks = [
            RatioTask(name, own, mean, count, int(s))
            for name, own, s in zip(members, problems, seeds, strict=True)
        ]
        ratios = run_all(tasks, workers, client)
        groups = to_groups(members, ratios, offsets, shape[0])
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
