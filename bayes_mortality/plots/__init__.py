"""Matplotlib figures, readable in greyscale and with any colour vision.

Each function returns its figure. Pass ``ax`` (or ``axes``) to draw into your own.
For traces, ranks and Pareto k, use ArviZ on ``fit.idata``.
"""

from bayes_mortality.plots.curves import projected_curves, table_fit, tables, terms
from bayes_mortality.plots.demography import decomposition, excess, lifespan
from bayes_mortality.plots.evaluation import backtest_bands, comparison, coverage, loo_pit
from bayes_mortality.plots.schemes import cash_flows, experience, populations
from bayes_mortality.plots.surfaces import contours, departure, improvement, residuals, surface
from bayes_mortality.plots.trends import age_at_death, cohorts, fan, parameters

__all__ = [
    "age_at_death",
    "backtest_bands",
    "cash_flows",
    "cohorts",
    "comparison",
    "contours",
    "coverage",
    "decomposition",
    "departure",
    "excess",
    "experience",
    "fan",
    "improvement",
    "lifespan",
    "loo_pit",
    "parameters",
    "populations",
    "projected_curves",
    "residuals",
    "surface",
    "table_fit",
    "tables",
    "terms",
]
