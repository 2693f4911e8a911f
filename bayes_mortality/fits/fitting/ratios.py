"""Fit populations as ratios: first the base, then each population given it."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.fits.fitting.one_population import fit_problem
from bayes_mortality.fits.posteriors.ratios import RatiosToBase, base_of
from bayes_mortality.fits.result import Fit, as_projected, draw_shape, with_draws
from bayes_mortality.fits.storage.attributes import Provenance, describe
from bayes_mortality.model.data.weights import weighted
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.posterior import evenly
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Specification, with_choices
from bayes_mortality.model.usage import of_unused
from bayes_mortality.populations.base import (
    Base,
    assumed_of_reference,
    at_cells,
    base_rates,
    lacks_sexes,
    period_years,
    sex_gap,
    standard_table,
)
from bayes_mortality.populations.members import Members, common_problem, prepare_members, streams
from bayes_mortality.populations.ratios import RatioTask, run_all, with_shared_scales
from bayes_mortality.populations.shocks import refuse_unlike_ends, with_own_shocks, with_unforeseen_years
from bayes_mortality.sampling.diagnostics import Diagnostics
from bayes_mortality.sampling.latent_gaussian.marginal import QUICK_PAIRS
from bayes_mortality.sampling.options import checked
from bayes_mortality.support.progress import showing, step
from bayes_mortality.support.seeds import generator, stream_of
from bayes_mortality.tables.grid import MANY_POPULATIONS

# Every population keeps this many draws at most, and half as many where there are many populations.
_MOST_DRAWS = 2000
# A ratio has only seven scales, so with many populations fewer draws of them serve.
_PAIRS_AMONG_MANY = 25
# How far the sexes may stray from the usual gap, where the reference has only their total.
_UNSURE_GAP = 0.07
_SAMPLER = "nested Laplace approximation of each ratio"


def fit_ratios(
    data: xr.Dataset, spec: Specification, seed: int, progressbar: bool, method: str, options: dict[str, Any]
) -> Fit:
    """Fit or take the base, and then each population's ratio to it."""
    options = dict(options)
    given = options.pop("reference", None)
    spreading = options.pop("workers", None), options.pop("client", None)
    members, notes = prepare_members(data, spec)
    most = _MOST_DRAWS // (2 if len(members) > MANY_POPULATIONS else 1)
    reference: Fit | xr.Dataset
    if given is None:
        common, of_total = common_problem(members, spec)
        reference = fit_problem(common, common.data, seed, progressbar, method, options)
        notes += [*of_total, *(note for note in reference.notes if note not in notes)]
        notes += of_unused(spec, [common, _first(members)])
        spec = reference.spec
        asked = json.loads(reference.idata.attrs["asked_options"])
        used = json.loads(reference.idata.attrs["sample_options"])
    else:
        asked = checked(options, method)
        reference = _checked_reference(given, set(asked), _first(members))
        members = _allowing_for(base_of(reference), members)
        notes += assumed_of_reference(base_of(reference), _first(members))
        notes += of_unused(spec, [_first(members)])
        if as_projected(spec, reference) != spec:
            notes.append(
                "Its projections take the reference's long-term rate, unless they are given another."
            )
        if "draws" in asked:
            most = asked["draws"] * asked.get("chains", 4)
    members = {
        name: replace(member, cells=weighted(member.cells, member.data, spec.data))
        for name, member in members.items()
    }
    if isinstance(reference, Fit):
        chains, each = draw_shape(reference)
        reference = with_draws(reference, evenly(chains, each, most), chains)
        shape = draw_shape(reference)
        diagnostics = reference.diagnostics
        method = reference.idata.attrs["method"]
        sampler = f"{_SAMPLER}, to a base by {reference.idata.attrs['sampler']}"
    else:
        shape = 1, most
        diagnostics = Diagnostics(approximate=False, independent=True)
        method = "nuts"
        sampler = _SAMPLER
    if given is not None:
        used = {"chains": shape[0], "draws": shape[1]}
    stream = stream_of(str(sorted(streams(members))))
    with threadpool_limits(1), showing(progressbar):
        rng = generator(seed, stream)
        offsets = _base_logits(_first(members), base_of(reference), shape[0] * shape[1], rng)
        if given is not None:
            members, of_shocks = with_unforeseen_years(members, base_of(reference), offsets.mean(axis=0))
            notes += of_shocks
            spec = _first(members).spec
        members = with_own_shocks(members, offsets.mean(axis=0))
        groups, errors = _ratios(members, base_of(reference), offsets, shape[0], rng, spreading)
    diagnostics = replace(diagnostics, gaussian_error=float(np.nanmax([diagnostics.gaussian_error, *errors])))
    tree = xr.DataTree.from_dict(groups)
    if given is None:
        refuse_unlike_ends(tree, members)
    described = replace(_first(members), spec=spec, notes=tuple(notes))
    tree.attrs = describe(described, Provenance(seed, stream, method, sampler, asked, used), diagnostics)
    tree.attrs["base"] = "common" if given is None else "reference"
    return Fit(tree, _first(members), data, RatiosToBase(members, reference))


def _first(members: Members) -> Problem:
    return next(iter(members.values()))


def _checked_reference(given: Fit | xr.Dataset, asked: set[str], problem: Problem) -> Fit | xr.Dataset:
    if unused := asked - {"draws", "chains", "cores", "quiet"}:
        raise InputError(f"a fit to a reference runs no sampler, so it must not be given {unused.pop()}")
    if not isinstance(given, Fit):
        return standard_table(given, problem)
    if given.reference is not None:
        raise InputError("the reference must be the fit of one population on its own")
    return given


def _allowing_for(base: Base, members: Members) -> Members:
    spec = _first(members).spec
    if not lacks_sexes(base, _first(members)):
        return members
    choice = {"priors.ratio_by_sex": {"median": _UNSURE_GAP}}
    wider = with_choices(spec, choice, "because the reference is for both sexes together")
    return {name: replace(member, spec=wider) for name, member in members.items()}


def _base_logits(problem: Problem, base: Base, count: int, rng: np.random.Generator) -> np.ndarray:
    """On (draw, epoch, sex, cell)."""
    years = np.unique(np.concatenate(period_years(base, problem)))
    logits = base_rates(base, problem, years, np.arange(count), rng, "law", Outlook(scatter=False))
    return at_cells(logits, years, base, problem)


def _ratios(
    members: Members,
    base: Base,
    offsets: np.ndarray,
    chains: int,
    rng: np.random.Generator,
    spreading: tuple[int | None, Any],
) -> tuple[dict[str, xr.Dataset], list[float]]:
    """The draws of each population's ratio, and its linearisation error."""
    first = _first(members)
    shared_seed = int(rng.integers(2**31))
    seeds = [generator(shared_seed, stream).integers(2**31) for stream in streams(members)]
    with step("Learning the scales that the populations share"):
        problems = with_shared_scales(list(members.values()), offsets.mean(axis=0))
    pairs = _PAIRS_AMONG_MANY if len(members) > MANY_POPULATIONS else QUICK_PAIRS
    gap = sex_gap(base, first, first.cells.middle_age)
    tasks = [
        RatioTask(name, problem, offsets, gap, chains, pairs, int(seed))
        for name, problem, seed in zip(members, problems, seeds, strict=True)
    ]
    return run_all(members, tasks, *spreading)
