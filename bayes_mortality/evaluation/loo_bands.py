"""Cross-validation by bands of age: some twenty years of one table are left out, for both sexes.

What is scored is each sex's level in the band: the mean of its logits, or the total of its deaths. A
graduation makes a rate follow from its neighbours, but cannot give a whole band's level away.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import softmax

from bayes_mortality.evaluation import loo
from bayes_mortality.evaluation.band_levels import Band, Forecasts, bands_of
from bayes_mortality.evaluation.psis import (
    DRAWS_IF_COSTLY,
    Bridged,
    Scores,
    draws_within,
    is_costly,
    log_mean,
    smoothed_weights,
    weighted_scores,
)
from bayes_mortality.evaluation.repairs import Folds, Repair, ranked_with_repairs
from bayes_mortality.evaluation.stacking import of_clusters
from bayes_mortality.fits.result import Fit, posterior_of
from bayes_mortality.model.posterior import Posterior

_DRAWS = 40, 400
_CELLS_IN_ALL_DRAWS = 300_000
_BANDS_TO_JUDGE = 20
# A band's level leans little on the hyperparameters, whatever its Pareto k.
_ERRORS = {"floor": 0.2, "factor": 0.3, "shared": 0.0}


@dataclass
class BandScores:
    bands: list[Band]
    scores: Scores
    loo_pit: np.ndarray  # of each level, on (band, sex); NaN where a sex has no data

    def calibration(self) -> tuple[str, str]:
        """Whether the forecasts of the hidden levels are calibrated, in brief and with the figures."""
        away = np.abs(self.loo_pit[np.isfinite(self.loo_pit)] - 0.5)
        held = {prob: np.mean(away <= prob / 2) for prob in (0.9, 0.5)}
        # The sexes miss together, so each band counts once.
        count = len(self.bands)
        usual = {prob: np.divide(stats.binom.interval(0.95, count, prob), count) for prob in held}
        is_narrow = any(held[prob] < usual[prob][0] for prob in held)
        is_wide = any(held[prob] > usual[prob][1] for prob in held)
        verdict = "the intervals are calibrated"
        if is_narrow and is_wide:
            verdict = "the check fails: the misses have the wrong shape"
        elif is_narrow or is_wide:
            verdict = f"the check fails: the intervals are too {'narrow' if is_narrow else 'wide'}"
        elif count < _BANDS_TO_JUDGE:
            verdict = "there are too few bands to judge"
        figures = (
            f"Of {len(away)} levels in {count} hidden bands, the 90% intervals hold {held[0.9]:.0%} and the "
            f"50% intervals {held[0.5]:.0%}. Chance allows {usual[0.9][0]:.0%} to {usual[0.9][1]:.0%}, and "
            f"{usual[0.5][0]:.0%} to {usual[0.5][1]:.0%}."
        )
        return verdict, figures


def _some_draws(posterior: Posterior) -> Posterior:
    bounds = DRAWS_IF_COSTLY if is_costly(posterior) else _DRAWS
    return posterior.thinned(draws_within(posterior, _CELLS_IN_ALL_DRAWS, bounds))


def band_scores(fit: Fit) -> BandScores:
    """Each draw's forecast has a closed form, and importance weights remove the band from the posterior."""
    posterior = posterior_of(fit)
    loo.check_draws(posterior.size, "band")
    bands = bands_of(posterior.problem.cells)
    forecasts = Forecasts(posterior, _some_draws(posterior), [band.block for band in bands])
    log_weights, pareto_k = smoothed_weights(forecasts.of_whole_bands)
    by_sex = weighted_scores(log_weights[..., None], pareto_k, forecasts.log_densities())
    scores = replace(by_sex, elpd=by_sex.elpd.sum(axis=-1), within=by_sex.within.sum(axis=-1))
    return BandScores(bands, scores, forecasts.loo_pit(softmax(log_weights, axis=0)))


def refitted_score(fit: Fit, band: Band) -> Bridged:
    """The band's log density, with the hyperparameters of a real refit without it."""
    posterior = posterior_of(fit)
    hidden = band.block.mask(posterior.problem.shape)
    without = _some_draws(loo.refitted_without(fit, hidden))
    densities = Forecasts(posterior, without, [band.block]).log_densities()[:, 0]
    by_sex = log_mean(densities)
    return Bridged(by_sex.sum(), np.sqrt(np.exp(densities - by_sex).var(axis=0).sum() / len(densities)))


def compare_by_bands(
    fits: Mapping[str, Fit], repair: Repair, scored: Mapping[str, BandScores]
) -> pd.DataFrame:
    """`scored` holds any results that are known already."""
    loo.check_own_fits(fits, "band of ages")
    loo.check_comparable(fits)
    found = {name: scored.get(name) or band_scores(fit) for name, fit in fits.items()}
    bands = next(iter(found.values())).bands
    results = {name: scored_bands.scores for name, scored_bands in found.items()}

    tables = np.array([band.block.table for band in bands])
    folds = Folds(
        "bands", lambda fit, band: refitted_score(fit, bands[band]), partial(of_clusters, tables), **_ERRORS
    )
    ranking = ranked_with_repairs(fits, results, folds, repair)
    by_band = pd.DataFrame({name: results[name].elpd for name in ranking.index})
    by_age = by_band.groupby([band.ages for band in bands], sort=False).sum()
    by_age = by_age.sort_index(key=lambda ages: ages.str.extract(r"(\d+)", expand=False).astype(int))
    yardsticks = [name for name in ranking.index[1:] if fits[name].spec.name == "textbook"]
    verdict = [_verdict(ranking.drop(yardsticks), by_age, len(set(tables))), *map(_of_yardstick, yardsticks)]
    ranking.attrs |= {
        "by_age": by_age.to_dict("index"),
        "verdict": " ".join(verdict).strip(),
        "yardsticks": yardsticks,
    }
    return ranking


def _of_yardstick(name: str) -> str:
    return (
        f"Beating {name} shows nothing, since it takes the law's misses at neighbouring ages as independent."
    )


def _verdict(ranking: pd.DataFrame, by_age: pd.DataFrame, tables: int) -> str:
    """Which model wins, whether that is clear, and at which ages."""
    if len(ranking) < 2:
        return ""
    best, second, *_ = ranking.index
    lead = by_age[best] - by_age[second]
    opening = f"{best} scores best, {lead.sum():.1f} ahead of {second}"
    ages = f"It gains most on {second} at ages {lead.idxmax()} ({lead.max():+.1f})"
    if lead.min() < 0:
        ages += f", and loses most at {lead.idxmin()} ({lead.min():+.1f})"
    if tables < 2:
        return f"{opening}. One table cannot show whether that is more than chance. {ages}."
    others = ranking.iloc[1:]
    is_clear = -others.elpd_diff > stats.t.ppf(0.975, tables - 1) * others.dse
    clarity = [
        f"{words} {', '.join(map(str, names))}"
        for words, names in (
            ("is clear over", others.index[is_clear]),
            ("could be chance over", others.index[~is_clear]),
        )
        if len(names)
    ]
    return f"{opening} (standard error {others.dse.iloc[0]:.1f}). Its lead {', and '.join(clarity)}. {ages}."
