"""One run of a sampler: its draws as the groups of a fit, and their diagnostics."""

from dataclasses import dataclass, replace

import xarray as xr

from bayes_mortality.fits.groups import to_groups
from bayes_mortality.fits.storage.attributes import Provenance, describe
from bayes_mortality.model.problem import Problem
from bayes_mortality.sampling.diagnostics import Diagnostics, diagnose
from bayes_mortality.sampling.protocol import Draws
from bayes_mortality.support.progress import step


@dataclass(frozen=True)
class DiagnosedDraws:
    problem: Problem
    groups: dict[str, xr.Dataset]
    diagnostics: Diagnostics

    def noted(self, note: str) -> "DiagnosedDraws":
        return replace(self, problem=replace(self.problem, notes=(*self.problem.notes, note)))

    def as_tree(self, provenance: Provenance) -> xr.DataTree:
        tree = xr.DataTree.from_dict(self.groups)
        tree.attrs = describe(self.problem, provenance, self.diagnostics)
        return tree


def diagnosed(draws: Draws) -> DiagnosedDraws:
    """Variables that a user added to PyMC's model, and any warm-up, are kept."""
    with step("Summarising the draws"):
        groups = to_groups(draws.posterior)
        if draws.trace is not None:
            known = {name for group in groups.values() for name in group}
            known |= set(draws.posterior.problem.names_in_model.values())
            found = draws.trace["posterior"].to_dataset()
            groups["posterior"] = groups["posterior"].assign(
                {name: values.variable for name, values in found.items() if name not in known}
            )
            groups |= {
                name: node.to_dataset()
                for name, node in draws.trace.children.items()
                if name.startswith("warmup")
            }
        diagnostics = Diagnostics(approximate=True)
        if draws.stats is not None:
            groups["sample_stats"] = draws.stats
            diagnostics = diagnose(groups)
    return DiagnosedDraws(
        draws.posterior.problem, groups, replace(diagnostics, gaussian_error=draws.posterior.gaussian_error)
    )
