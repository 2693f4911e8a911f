"""Tables drawn from the prior or the posterior, in the shape of the data."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import expit

from bayes_mortality.lifetable.conversions import interval_qx, male_share
from bayes_mortality.lifetable.counts import checked_tables
from bayes_mortality.model.data.cells import open_group_weights
from bayes_mortality.model.labelled import on_cells
from bayes_mortality.model.pointwise import given_the_rest, scales_of
from bayes_mortality.model.posterior import SAMPLE, Posterior
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import Model, specification
from bayes_mortality.model.usage import refuse_other_models_settings
from bayes_mortality.support.checks import whole
from bayes_mortality.support.seeds import Seed, resolve_seed
from bayes_mortality.tables.grid import DIMS
from bayes_mortality.tables.labels import labelling


@labelling()
def prior_predictive(
    data: xr.Dataset, model: Model = "default", draws: int = 500, random_seed: Seed = None
) -> xr.Dataset:
    """Draw parameters and tables from a model's priors, before it has seen any rates.

    Parameters
    ----------
    data : xarray.Dataset
        Gives the sexes, periods, ages and exposures.
    model : str, path or Specification
        As for `fit`.
    draws : int
        How many to take.
    random_seed : int, optional
        The same seed gives the same draws. By default they differ from call to call.

    Returns
    -------
    xarray.Dataset
        The parameters and hyperparameters, and simulated ``qx`` (with ``deaths`` for count data) on
        ``(chain, draw, sex, epoch, age)``.

    Examples
    --------
    >>> bm.prior_predictive(data, draws=10, random_seed=1).qx.dims
    ('chain', 'draw', 'sex', 'epoch', 'age')
    """
    import pymc as pm

    from bayes_mortality.model.build import build_model

    draws = whole("draws", draws)
    spec = specification(model)
    problem = Problem.prepare(checked_tables(data), spec)
    refuse_other_models_settings(spec, problem)
    problem = problem.unweighted
    pymc_model = build_model(problem)
    variables = [*pymc_model.free_RVs, *pymc_model.deterministics, *pymc_model.observed_RVs]
    # Interpreting the graph is quicker than compiling it, for a few hundred draws.
    values = pm.draw(variables, draws, random_seed=resolve_seed(random_seed), mode="FAST_COMPILE")
    drawn = {
        v.name: np.reshape(x, (1, draws, *np.shape(x)[draws > 1 :]))
        for v, x in zip(variables, values, strict=True)
    }
    result = _as_tables(problem, drawn.pop("logit_qx", None), drawn.pop("deaths", None), "prior")
    drawn.pop("departure", None)
    dims = pymc_model.named_vars_to_dims
    drawn_set = xr.Dataset({name: ((*SAMPLE, *dims.get(name, ())), value) for name, value in drawn.items()})
    drawn_set = drawn_set.assign_coords(
        {dim: problem.coords[dim] for dim in problem.coords if dim in drawn_set.dims}
    )
    return result.assign(drawn_set)


def replicate(posterior: Posterior, rng: np.random.Generator, offset: np.ndarray | float = 0.0) -> xr.Dataset:
    """The fitted smooth terms of each table, with a new departure and new noise."""
    problem = posterior.problem
    cells = posterior.problem.cells
    in_full = problem.unweighted
    drawn = []
    for batch in posterior.batches():
        logit = problem.smooth_logit(batch) + offset
        if term := problem.departure:
            logit += [
                term.draw(*pair, rng)
                for pair in zip(batch.hyper[term.scale], batch.hyper[term.years], strict=True)
            ]
        drawn.append(_observe(replace(batch, problem=in_full), logit, rng))
    seen = posterior.by_chain(np.concatenate(drawn))
    return _as_tables(in_full, seen[..., cells.graduated], seen[..., cells.counted], "posterior")


def replicate_given_the_rest(posterior: Posterior, rng: np.random.Generator) -> xr.Dataset:
    cells = posterior.problem.cells
    drawn = []
    for batch in posterior.batches():
        mean, variance = given_the_rest(posterior.problem, batch)
        seen = _observe(batch, rng.normal(mean, np.sqrt(np.maximum(variance, 0))), rng)
        drawn.append(cells.as_qx(seen)[:, cells.present])
    return on_cells(posterior, np.concatenate(drawn))


def _observe(batch: Posterior, logit: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Logits at graduated cells, and deaths at counted ones."""
    drawn = np.full(logit.shape, np.nan)
    scales = scales_of(batch.problem, batch)
    for likelihood, mask, seen in batch.problem.cells.parts:
        drawn[:, mask] = likelihood.draw(seen, logit[:, mask], scales[likelihood.name], rng)
    return drawn


def _as_tables(
    problem: Problem, logits: np.ndarray | None, deaths: np.ndarray | None, kind: str
) -> xr.Dataset:
    """Drawn logits or deaths as a labelled Dataset, which says that it is not observed."""
    cells = problem.cells
    grid = problem.data.qx.sel(age=np.unique(problem.cells.age)).drop_vars("width", errors="ignore")
    lead = next(part for part in (logits, deaths) if part is not None).shape[:2]
    tables = {"qx": np.full((*lead, *grid.shape), np.nan)}

    def put(name: str, mask: np.ndarray, values: np.ndarray) -> None:
        epoch, sex, cell = np.nonzero(mask)
        table = tables.setdefault(name, np.full_like(tables["qx"], np.nan))
        table[:, :, sex, epoch, np.searchsorted(grid.age, cells.age[cell])] = values

    age, width = (np.broadcast_to(part, problem.shape) for part in (cells.age, cells.width))
    if logits is not None:
        span = np.where(np.isinf(width), np.nan, width)[cells.graduated]
        put("qx", cells.graduated, 1 - expit(-logits) ** span)
    if deaths is not None:
        put(
            "qx",
            cells.counted,
            interval_qx(
                deaths / cells.counts.size,
                age[cells.counted],
                width[cells.counted],
                np.broadcast_to(male_share(problem.data.sex)[:, None], problem.shape)[cells.counted],
            ),
        )
        if (real := cells.observed).any():
            weights = open_group_weights(cells)[real] if problem.has_unsure_open_groups else 1
            put("deaths", real, deaths[..., real[cells.counted]] / weights)
    coords = {**grid.coords, "chain": np.arange(lead[0]), "draw": np.arange(lead[1])}
    source = f"simulated from the {kind}, not observed data"
    return xr.Dataset(
        {name: ((*SAMPLE, *DIMS), values) for name, values in tables.items()}, coords, {"source": source}
    )
