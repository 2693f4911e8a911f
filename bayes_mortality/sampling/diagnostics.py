"""Whether the draws can be trusted, in numbers and in plain words.

R-hat and ESS are those of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), Bayesian Analysis 16.
"""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from bayes_mortality.errors import UNRELIABLE

_HIGHEST_RHAT = 1.01
_LEAST_ESS = 400
_TAILS = 0.05, 0.95
_LARGEST_ERROR = 0.3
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
    gaussian_error: float = np.nan  # where unknowns were integrated out, in posterior standard deviations
    independent: bool = False  # no chain was run
    stuck: str = ""  # a variable with draws that are missing, infinite or all alike
    tail_ess: float = np.nan  # of the 5% and 95% points
    tail_ess_of: str = ""

    @property
    def problems(self) -> list[str]:
        """A sentence for each thing that is wrong."""
        found = [APPROXIMATE] if self.approximate else []
        if self.gaussian_error > _LARGEST_ERROR:
            found.append(
                f"The rates are too far from Gaussian to be integrated out (error {self.gaussian_error:.2f} "
                f"sd, above {_LARGEST_ERROR}). Leave out any ages whose data are faulty. One population on "
                "its own can also take the model classic, or be sampled exactly with nuts_sampler='pymc'."
            )
        if self.approximate or self.independent:
            return found
        if self.divergences:
            found.append(
                f"{self.divergences} draws were divergences, so the sampler may have missed part of the "
                "posterior; raise target_accept."
            )
        if self.stuck:
            return [
                *found,
                f"The draws of {self.stuck} are missing or never move, so the sampler has failed.",
            ]
        if np.isnan(self.rhat):
            found.append("R-hat needs at least two chains of four draws, so convergence is unchecked.")
        elif self.rhat > _HIGHEST_RHAT:
            found.append(
                f"The chains disagree about {self.rhat_of} (R-hat {self.rhat:.3f}, above {_HIGHEST_RHAT}); "
                "take more draws."
            )
        if not self.ess >= _LEAST_ESS:
            found.append(
                f"The draws of {self.ess_of} are worth only {self.ess:.0f} independent ones (bulk ESS, "
                f"below {_LEAST_ESS}), so the ends of intervals are imprecise; take more draws."
            )
        elif self.tail_ess < _LEAST_ESS:
            found.append(
                f"In their tails the draws of {self.tail_ess_of} are worth only {self.tail_ess:.0f} "
                f"independent ones (tail ESS, below {_LEAST_ESS}), so the ends of intervals are imprecise; "
                "take more draws."
            )
        return found

    @property
    def needs_longer_chains(self) -> bool:
        """True if R-hat or an ESS fails its check."""
        return self.rhat > _HIGHEST_RHAT or self.ess < _LEAST_ESS or self.tail_ess < _LEAST_ESS

    @property
    def ok(self) -> bool:
        """True for a full fit with no divergences, R-hat at most 1.01 and bulk and tail ESS at least 400."""
        return not self.problems

    @property
    def verdict(self) -> str:
        """One word for tables: trusted, unreliable or approximate."""
        if self.problems == [APPROXIMATE]:
            return "approximate"
        return "trusted" if self.ok else "unreliable"

    def _of_integrating(self) -> str:
        if np.isnan(self.gaussian_error):
            return ""
        return (
            " The rates were integrated out by a Gaussian approximation, whose error checks at "
            f"{self.gaussian_error:.2f} of a posterior standard deviation."
        )

    def __str__(self) -> str:
        if self.ok and self.independent:
            return "The draws are independent, so there is no convergence to check." + self._of_integrating()
        if self.ok:
            in_tails = "" if np.isnan(self.tail_ess) else f", or {self.tail_ess:.0f} in its tails (tail ESS)"
            return (
                "The sampling can be trusted: no divergences, the chains agree (largest R-hat "
                f"{self.rhat:.3f}), and each quantity has the worth of at least {self.ess:.0f} independent "
                f"draws (bulk ESS){in_tails}."
            ) + self._of_integrating()
        return " ".join([*[UNRELIABLE] * (self.verdict == "unreliable"), *self.problems])


def diagnose(groups: dict[str, xr.Dataset]) -> Diagnostics:
    """Check the posterior, hyperparameters, imputed values, and the departure that projections start from."""
    checked = {**groups["posterior"], **groups["hyperparameters"]}
    if "latent" in groups:
        checked |= groups["latent"].isel(epoch=-1, missing_dims="ignore")
    series = {str(name): values.transpose(..., "chain", "draw").values for name, values in checked.items()}
    stuck = [name for name, draws in series.items() if _is_stuck(draws)]
    stuck += [str(name) for name, values in groups.get("latent", {}).items() if not np.isfinite(values).all()]
    stats = groups["sample_stats"]
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    if stuck:
        return Diagnostics(False, divergences, stuck=stuck[0])
    figures = {name: _rhat_and_ess(draws) for name, draws in series.items()}
    rhat, bulk, tail = ({name: found[k] for name, found in figures.items()} for k in range(3))
    rhat_of = max(rhat, key=lambda name: np.nan_to_num(rhat[name], nan=np.inf))
    bulk_of, tail_of = (
        min(ess, key=lambda name: np.nan_to_num(ess[name], nan=-np.inf)) for ess in (bulk, tail)
    )
    found = Diagnostics(False, divergences, rhat[rhat_of], rhat_of, bulk[bulk_of], bulk_of)
    return replace(found, tail_ess=tail[tail_of], tail_ess_of=tail_of)


def _is_stuck(draws: np.ndarray) -> bool:
    return not np.isfinite(draws).all() or (
        draws.shape[-1] >= 4 and bool((np.ptp(draws, axis=-1) == 0).any())
    )


def _rhat_and_ess(draws: np.ndarray) -> tuple[float, float, float]:
    """The largest R-hat, and the smallest bulk and tail ESS, of draws on (..., chain, draw)."""
    from arviz_stats.base import array_stats

    with warnings.catch_warnings(action="ignore"):
        return (
            float(np.max(array_stats.rhat(draws))),
            float(np.min(array_stats.ess(draws, method="bulk"))),
            float(np.min(array_stats.ess(draws, method="tail", prob=_TAILS))),
        )
