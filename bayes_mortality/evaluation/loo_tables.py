"""Leave-one-table-out cross-validation: each epoch, both sexes together, given all the others."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from bayes_mortality.errors import InputError
from bayes_mortality.evaluation import loo
from bayes_mortality.evaluation.cavities import Block, Cavities
from bayes_mortality.evaluation.psis import Bridged, Scores, over_hyperparameters
from bayes_mortality.evaluation.repairs import Folds, ranked_with_repairs
from bayes_mortality.evaluation.stacking import of_a_series
from bayes_mortality.fits.result import Fit, posterior_of, problem_of


def compare_by_tables(fits: Mapping[str, Fit]) -> pd.DataFrame:
    loo.check_own_fits(fits, "whole table")
    loo.check_comparable(fits)
    results = {name: table_scores(fit) for name, fit in fits.items()}
    return ranked_with_repairs(fits, results, Folds("tables", refitted_score, of_a_series), repair=True)


def table_scores(fit: Fit) -> Scores:
    """The log density of each table given the others, by importance sampling."""
    posterior = posterior_of(fit)
    tables = posterior.problem.shape[0]
    if tables < 2:
        raise InputError("leaving a table out needs at least 2 tables, and a fit has 1")
    loo.check_draws(posterior.size, "table")
    with threadpool_limits(1):
        return over_hyperparameters(posterior, Cavities(posterior).of_tables, np.ones(tables, dtype=bool))


def refitted_score(fit: Fit, table: int) -> Bridged:
    """The table's log density, from a real refit without it."""
    return loo.refitted_density(fit, Block(table, problem_of(fit).cells.present[table]))
