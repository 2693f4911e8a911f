"""Leave one cell or one whole table out, by ArviZ's Pareto-smoothed importance sampling."""

from collections.abc import Mapping
from dataclasses import astuple, replace
from functools import partial

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.evaluation.cavities import Block, Cavities
from bayes_mortality.evaluation.psis import Bridged, Scores, bridged, is_costly, over_hyperparameters, psis
from bayes_mortality.evaluation.repairs import Folds, Repair, ranked_with_repairs
from bayes_mortality.evaluation.stacking import of_a_series, of_independent_units
from bayes_mortality.fits.fitting import refit
from bayes_mortality.fits.result import Fit, posterior_of, problem_of
from bayes_mortality.model.posterior import Posterior
from bayes_mortality.support.progress import tracked
from bayes_mortality.support.threads import batches

LEAST_DRAWS = 25
_CELLS_AT_ONCE = 1000
# Importance sampling is already optimistic about a cell at these, before its Pareto k calls it unreliable.
_INFLUENTIAL_K = 0.4
_INFLUENTIAL_VARIANCE = 0.2


def compare_by_loo(fits: Mapping[str, Fit], repair: Repair, scored: Mapping[str, Scores]) -> pd.DataFrame:
    """`scored` holds any results that are known already."""
    check_comparable(fits)
    results = {name: scored.get(name) or psis_loo(fit) for name, fit in fits.items()}
    if repair is True and any(
        fit.reference is not None and results[name].is_unreliable.any() for name, fit in fits.items()
    ):
        raise InputError("repair needs fits of one population on its own; compare these by lfo")
    return ranked_with_repairs(fits, results, Folds("cells", exact_loo, of_independent_units), repair)


def _in_batches(values: np.ndarray) -> list[np.ndarray]:
    """From (chain, draw, cell) to several arrays on (draw, cell)."""
    flat = values.reshape(-1, values.shape[-1])
    return [flat[:, cells] for cells in batches(flat.shape[1], _CELLS_AT_ONCE)]


def psis_loo(fit: Fit) -> Scores:
    """Influential cells are scored with all but the hyperparameters integrated out."""
    values = pointwise_log_likelihood(fit)
    draws = values[..., 0].size
    check_draws(draws, "cell")
    efficiency = float(np.clip(np.nan_to_num(fit.diagnostics.ess / draws, nan=1), 0.1, 1))
    batches = _in_batches(values)
    parts = [psis(batch, efficiency) for batch in tracked(batches, "Leaving each cell out", len(batches))]
    scores = Scores(*map(np.concatenate, zip(*map(astuple, parts), strict=True)))
    variance = np.concatenate([batch.var(axis=0) for batch in batches])
    is_influential = (scores.pareto_k > _INFLUENTIAL_K) | (variance > _INFLUENTIAL_VARIANCE)
    if fit.reference is None and is_influential.any():
        scores.put(is_influential, _integrated(fit, is_influential))
    return scores


def _integrated(fit: Fit, is_influential: np.ndarray) -> Scores:
    """LOO of the influential cells, with all but the hyperparameters integrated out."""
    posterior = posterior_of(fit)
    chosen = np.zeros(posterior.problem.shape, dtype=bool)
    chosen[posterior.problem.cells.present] = is_influential
    with threadpool_limits(1):
        # With counts, the shifts would take longer than a Laplace fit did.
        is_slow = fit.diagnostics.approximate and posterior.problem.cells.counted.any()
        may_shift = not is_slow and not is_costly(posterior)
        is_rough = fit.diagnostics.approximate
        return over_hyperparameters(posterior, Cavities(posterior).of_cells, chosen, may_shift, is_rough)


def pointwise_log_likelihood(fit: Fit) -> np.ndarray:
    """On (chain, draw, cell). Ours conditions on the other cells; one that PyMC stored does not."""
    if "log_likelihood" in fit.idata and "qx" in fit.idata["log_likelihood"]:
        return fit.idata["log_likelihood"].dataset["qx"].values
    posterior = posterior_of(fit)
    return posterior.by_chain(posterior.log_likelihood(problem_of(fit).cells))


def refitted_without(fit: Fit, hidden: np.ndarray) -> Posterior:
    """A real refit, without the cells of a mask on (epoch, sex, cell)."""
    problem = problem_of(fit)
    return posterior_of(refit(fit, replace(problem, cells=problem.cells.without(hidden)), False))


def refitted_density(fit: Fit, block: Block) -> Bridged:
    """The log density of a block of cells, from a real refit without it."""
    whole = posterior_of(fit)
    without = refitted_without(fit, block.mask(whole.problem.shape))

    def log_posterior(cavities: Cavities, has_block: bool, draws: Posterior) -> np.ndarray:
        of_block, of_all = cavities.of_blocks(draws, [block], lambda _, cavity: cavity.log_density)
        return of_all if has_block else of_all - of_block[:, 0]

    # Each posterior is approximated about its own mean, since an influential block moves that far.
    with threadpool_limits(1):
        of_whole = partial(log_posterior, Cavities(whole), True)
        of_without = partial(log_posterior, Cavities(replace(without, problem=whole.problem)), False)
        return bridged(whole, without, of_whole, of_without)


def exact_loo(fit: Fit, cell: int) -> Bridged:
    present = problem_of(fit).cells.present
    table, sex, interval = np.argwhere(present)[cell]
    cells = np.zeros(present.shape[1:], dtype=bool)
    cells[sex, interval] = True
    return refitted_density(fit, Block(int(table), cells))


def check_draws(draws: int, unit: str) -> None:
    if draws < LEAST_DRAWS:
        raise InputError(f"leaving a {unit} out needs at least {LEAST_DRAWS} draws, and a fit has {draws}")


def check_own_fits(fits: Mapping[str, Fit], unit: str) -> None:
    for name, fit in fits.items():
        if fit.reference is not None:
            raise InputError(f"{name} is fitted as a ratio, so no {unit} can be left out; use loo or lfo")


def check_comparable(fits: Mapping[str, Fit]) -> None:
    (first_name, first), *others = fits.items()
    reference = first.idata["observed_data"].to_dataset()
    cells = problem_of(first).cells
    for name, fit in others:
        observed = fit.idata["observed_data"].to_dataset()
        other_cells = problem_of(fit).cells
        pair = f"{first_name} and {name}"
        if first.data.qx.equals(fit.data.qx) and cells.counted.any() != other_cells.counted.any():
            raise InputError(
                f"{pair} cannot be put on one scale: one gives the probability of death counts, and the "
                "other a density of logit rates. Compare them by leaving the future out, or use one kind "
                "of likelihood"
            )
        if (
            cells.counted.any()
            and other_cells.counted.any()
            and cells.parts[-1].likelihood.holds_fixed != other_cells.parts[-1].likelihood.holds_fixed
        ):
            raise InputError(
                f"{pair} cannot be put on one scale: the binomial holds the lives fixed and the other the "
                "years lived, and either is worked out from the deaths. Compare them by lfo"
            )
        same = reference.coords.equals(observed.coords) and np.allclose(
            reference.qx, observed.qx, rtol=1e-9, atol=0
        )
        if not same or not np.array_equal(cells.deaths, other_cells.deaths, equal_nan=True):
            raise InputError(
                f"{pair} were fitted to different data ({reference.qx.size} and {observed.qx.size} cells, "
                "not all alike), so their scores cannot be compared"
            )


def compare_by_tables(fits: Mapping[str, Fit]) -> pd.DataFrame:
    check_own_fits(fits, "whole table")
    check_comparable(fits)
    results = {name: table_scores(fit) for name, fit in fits.items()}
    return ranked_with_repairs(fits, results, Folds("tables", refitted_score, of_a_series), repair=True)


def table_scores(fit: Fit) -> Scores:
    """The log density of each table given the others, by importance sampling."""
    posterior = posterior_of(fit)
    tables = posterior.problem.shape[0]
    if tables < 2:
        raise InputError("leaving a table out needs at least 2 tables, and a fit has 1")
    check_draws(posterior.size, "table")
    with threadpool_limits(1):
        return over_hyperparameters(posterior, Cavities(posterior).of_tables, np.ones(tables, dtype=bool))


def refitted_score(fit: Fit, table: int) -> Bridged:
    """The table's log density, from a real refit without it."""
    return refitted_density(fit, Block(table, problem_of(fit).cells.present[table]))
