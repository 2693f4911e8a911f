"""One population's own A to H: the law that best fits its curve in each year."""

from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import expit

from bayes_mortality.model.data.cells import interval_logit
from bayes_mortality.model.law.best_fit import best_fit
from bayes_mortality.model.law.curves import LawCurve
from bayes_mortality.model.law.declarations import BEST_FIT
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.model.problem import Problem
from bayes_mortality.model.spec import LEE_CARTER


def with_a_law(member: Problem) -> Problem:
    """The population's cells, under a model that has the law's curve."""
    spec = member.spec
    law = "hp" if spec.law == LEE_CARTER else spec.law
    lawful = replace(spec, law=law, terms=("law", "departure"), pace={**spec.pace, "by_level": False})
    return Problem(member.data, member.cells, lawful)


def own_parameters(problem: Problem, qx: xr.DataArray) -> xr.Dataset:
    """On (chain, draw, sex, epoch), from draws of the rates in the fitted years."""
    curve = LawCurve(problem.spec, problem.cells)
    cells = problem.cells
    rates = qx.sel(year=problem.years, age=cells.single_ages).transpose(*SAMPLE, "year", "sex", "age").values
    rates = np.minimum(rates.reshape(-1, *rates.shape[2:]), expit(12.0))
    curves = interval_logit(rates / (1 - rates), cells.membership, cells.central.any(axis=(0, 1)))
    # A ratio has no walk of the law, so what its curve leaves open is as wide as the first table's priors.
    anchors = curve.draw_first(len(curves), np.random.default_rng(0))[:, None, None]
    found = best_fit(curve, curves, np.broadcast_to(anchors, (*curves.shape[:-1], len(curve.letters))))
    shape = *qx.shape[:2], *problem.shape[:2]
    return xr.Dataset(
        {name: ((*SAMPLE, "epoch", "sex"), values.reshape(shape)) for name, values in found.items()},
        {
            "epoch": problem.data.epoch.values,
            "sex": problem.data.sex.values,
            "year": ("epoch", problem.years),
        },
        {"parameters": BEST_FIT},
    )
