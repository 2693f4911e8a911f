"""Hand the PyMC model to `pymc.sample`, and take its draws back."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pymc as pm
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.labelled import from_variables
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling import nuts
from bayes_mortality.sampling.exact.transforms import samplable_model
from bayes_mortality.sampling.protocol import Draws, Settings

NAME = "pymc.sample"


@dataclass
class ThroughPyMC:
    problem: Problem
    name: str = NAME
    may_repeat: bool = False

    def settings(self, asked: Settings, cautious: bool) -> Settings:
        return nuts.DEFAULTS | Settings(target_accept=0.9) | asked

    def sample(self, settings: Settings, rng: np.random.Generator, progressbar: bool) -> Iterator[Draws]:
        model = samplable_model(self.problem)
        passed = {name: value for name, value in settings.items() if name != "idata_kwargs"}
        if isinstance(names := passed.get("var_names"), list | tuple | set):
            passed["var_names"] = sorted({*names, *self.problem.groups, *(rv.name for rv in model.free_RVs)})
        if "max_treedepth" in passed:
            passed["nuts"] = {**settings.get("nuts", {}), "max_treedepth": passed.pop("max_treedepth")}
        trace = pm.sample(model=model, random_seed=rng, progressbar=progressbar, **passed)
        yield from_trace(self.problem, trace, rng)


def from_trace(problem: Problem, trace: xr.DataTree, rng: np.random.Generator) -> Draws:
    try:
        posterior = from_variables(problem, trace["posterior"].to_dataset(), rng)
    except (KeyError, TypeError) as error:
        raise InputError(
            f"expected the result of pymc.sample on the fit's model, and it lacks {error}"
        ) from None
    stats = trace["sample_stats"].to_dataset() if "sample_stats" in trace else xr.Dataset()
    return Draws(posterior, stats.drop_vars("warning", errors="ignore"), trace)
