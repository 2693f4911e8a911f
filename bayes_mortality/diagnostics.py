"""Whether the draws can be trusted, in numbers and in plain words."""

import warnings
from dataclasses import dataclass

import numpy as np
import xarray as xr

_HIGHEST_RHAT, _LEAST_ESS = 1.01, 400
APPROXIMATE = "APPROXIMATE: this is a Laplace approximation, a quick look and not a full fit."


@dataclass(frozen=True)
class Diagnostics:
    """The worst convergence figures of a fit. Printing one explains it."""

    approximate: bool
    divergences: int = 0
    rhat: float = np.nan
    rhat_of: str = ""
    ess: float = np.nan
    ess_of: str = ""

    @property
    def problems(self) -> list[str]:
        """A sentence for each thing that is wrong."""
        if self.approximate:
            return [APPROXIMATE]
        found = []
        if self.divergences:
            found.append(
                f"{self.divergences} draws were divergences, so the sampler may have missed part of the "
                "posterior; raise target_accept."
            )
        if np.isnan(self.rhat):
            found.append("R-hat needs at least two chains of four draws, so convergence is unchecked.")
        elif self.rhat > _HIGHEST_RHAT:
            found.append(
                f"The chains disagree about {self.rhat_of} (R-hat {self.rhat:.3f}, above {_HIGHEST_RHAT}); "
                "take more draws."
            )
        if not self.ess >= _LEAST_ESS:
            found.append(
                f"The draws of {self.ess_of} are worth only {self.ess:.0f} independent ones (bulk ESS, below "
                f"{_LEAST_ESS}), so the ends of intervals are imprecise; take more draws."
            )
        return found

    @property
    def ok(self) -> bool:
        """True for a full fit with no divergences, R-hat at most 1.01 and bulk ESS at least 400."""
        return not self.problems

    @property
    def verdict(self) -> str:
        """One word for tables: trusted, unreliable or approximate."""
        return "approximate" if self.approximate else "trusted" if self.ok else "unreliable"

    def __str__(self) -> str:
        if self.ok:
            return (
                "The sampling can be trusted: no divergences, the "
                f"chains agree (largest R-hat {self.rhat:.3f}), "
                f"and each quantity has the worth of at least {self.ess:.0f} independent draws (bulk ESS)."
            )
        return " ".join(
            self.problems if self.approximate else ["Do not rely on this fit yet.", *self.problems]
        )


def diagnose(groups: dict[str, xr.Dataset]) -> Diagnostics:
    """Check the posterior, hyperparameters, stand-ins, and the departure that projections start from."""
    import arviz_stats as azs

    checked = groups["posterior"].assign(groups["hyperparameters"])
    if "latent" in groups:
        checked = checked.assign(groups["latent"].isel(epoch=-1).reset_coords(drop=True))
    with warnings.catch_warnings(action="ignore"):
        rhat, ess = azs.rhat(checked), azs.ess(checked)
    highest = {str(name): float(values.values.max()) for name, values in rhat.items()}
    lowest = {str(name): float(values.values.min()) for name, values in ess.items()}
    rhat_of, ess_of = max(highest, key=highest.__getitem__), min(lowest, key=lowest.__getitem__)
    stats = groups["sample_stats"]
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    return Diagnostics(False, divergences, highest[rhat_of], rhat_of, lowest[ess_of], ess_of)
