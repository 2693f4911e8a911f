"""Whether the draws can be trusted, in numbers and in plain words."""

import warnings
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import xarray as xr
from scipy.special import ndtri

_HIGHEST_RHAT = 1.01
_LEAST_ESS = 400
_TAILS = 0.05, 0.95
_LARGEST_ERROR = 0.3
_RANKED_AT_ONCE = 16  # few enough to stay in the processor's cache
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
    tail_ess: float = np.nan  # of the 5% and 95% points; fits of formats 1 and 2 have none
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
        if self.approximate:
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
        return " ".join(
            self.problems if self.approximate else ["Do not rely on this fit yet.", *self.problems]
        )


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
    figures = {name: _worst(draws) for name, draws in series.items()}
    rhat, bulk, tail = ({name: found[k] for name, found in figures.items()} for k in range(3))
    rhat_of = max(rhat, key=lambda name: np.nan_to_num(rhat[name], nan=np.inf))
    bulk_of, tail_of = (
        min(ess, key=lambda name: np.nan_to_num(ess[name], nan=-np.inf)) for ess in (bulk, tail)
    )
    return Diagnostics(
        False,
        divergences,
        rhat[rhat_of],
        rhat_of,
        bulk[bulk_of],
        bulk_of,
        tail_ess=tail[tail_of],
        tail_ess_of=tail_of,
    )


def _is_stuck(draws: np.ndarray) -> bool:
    return not np.isfinite(draws).all() or (
        draws.shape[-1] >= 4 and bool((np.ptp(draws, axis=-1) == 0).any())
    )


def _worst(draws: np.ndarray) -> tuple[float, float, float]:
    """ArviZ's largest R-hat and smallest bulk and tail ESS, of draws on (..., chain, draw).

    ArviZ spends most of its time ranking one series after another, so they are ranked together here.
    Its own functions would add a quarter to the time of a fit of the bundled tables.
    """
    from arviz_stats.base import array_stats

    chains, count = draws.shape[-2:]
    if count < 4:
        return np.nan, np.nan, np.nan
    series = draws.reshape(-1, chains, count)
    rhat = []
    ess = []
    tail_ess = []
    for start in range(0, len(series), _RANKED_AT_ONCE):
        batch = series[start : start + _RANKED_AT_ONCE]
        ends = np.quantile(batch, _TAILS, axis=(1, 2), keepdims=True)
        is_below = (batch <= ends).astype(float)
        # Splitting a chain of odd length loses its middle draw.
        batch = np.concatenate([batch[..., : count // 2], batch[..., -(count // 2) :]], axis=-1)
        bulk = _normal_scores(batch)
        folded = _normal_scores(np.abs(batch - np.median(batch, axis=(1, 2), keepdims=True)))
        with warnings.catch_warnings(action="ignore"):
            rhat += [array_stats.rhat(scores, method="split") for scores in (bulk, folded)]
            ess.append(array_stats.ess(bulk, method="mean"))
            tail_ess.append(array_stats.ess(is_below, method="mean").min(axis=0))
    return (
        float(np.concatenate(rhat).max()),
        float(np.concatenate(ess).min()),
        float(np.concatenate(tail_ess).min()),
    )


def _normal_scores(series: np.ndarray) -> np.ndarray:
    """Each series' ranks as normal quantiles (Vehtari et al. 2021). Ties share their mean rank."""
    flat = series.reshape(len(series), -1)
    size = flat.shape[1]
    order = np.argsort(flat, axis=1)
    order = (order + size * np.arange(len(flat))[:, None]).ravel()
    ordered = flat.ravel()[order]
    is_new = np.r_[True, ordered[1:] != ordered[:-1]]
    is_new[::size] = True
    starts = np.flatnonzero(is_new)
    lengths = np.diff(starts, append=len(ordered))
    scores = np.empty(len(ordered))
    scores[order] = np.repeat(_by_half_rank(size)[2 * (starts % size) + lengths - 1], lengths)
    return scores.reshape(series.shape)


@lru_cache(maxsize=1)
def _by_half_rank(size: int) -> np.ndarray:
    return ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4))
