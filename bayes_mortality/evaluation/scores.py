"""Score draws against what happened."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.evaluation.origins import Outcome
from bayes_mortality.lifetable.table import quiet_life_table
from bayes_mortality.model.data.cells import Cells, make_cells
from bayes_mortality.model.likelihoods import COUNT_LIKELIHOODS
from bayes_mortality.model.spec import specification

MEASURES = ("qx", "e0", "e65")
SCORES = ("crps", "error", "bias", "coverage")
BAND = ("lower", "median", "upper", "observed")
# Beyond this age published rates say more about how a table was closed than about mortality.
_OLDEST_SCORED = 90


def crps(draws: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of draws along the first axis."""
    count = len(draws)
    spread = np.tensordot(2 * np.arange(1, count + 1) - count - 1, np.sort(draws, axis=0), 1) / count**2
    return np.abs(draws - truth).mean(axis=0) - spread


def score_projection(projection: xr.Dataset, outcome: Outcome, prob: float, seed: int) -> pd.DataFrame:
    """A row for each later table, sex and measure."""
    cells = outcome.cells
    logits = outcome.logits(projection)
    # Observed rates carry the noise of counting, so the band must too.
    deaths = COUNT_LIKELIHOODS[cells.family].draw(
        cells.counts, logits[:, cells.counted], 0.0, np.random.default_rng(seed)
    )
    logits[:, cells.counted] = _logit_of_counts(cells, deaths)
    expectancy = projection.ex.stack(sample=["chain", "draw"]).transpose("sample", "year", "sex", "age")
    return pd.DataFrame(_rows(outcome, logits, expectancy, prob))


def score_no_change(past: xr.Dataset, outcome: Outcome, prob: float) -> pd.DataFrame:
    """The last fitted table, taken as a forecast with no band."""
    past = past.sel(sex=outcome.data.sex.values)
    last = past.isel(epoch=np.flatnonzero(past.qx.notnull().any(["sex", "age"]))[-1:])
    last_cells = make_cells(last, specification())
    cells = outcome.cells
    matching = np.equal.outer(last_cells.age, cells.age) & np.equal.outer(last_cells.width, cells.width)
    logits = np.where(matching.any(axis=0), _observed_logit(last_cells)[..., matching.argmax(axis=0)], np.nan)
    expectancy = (
        quiet_life_table(last)
        .ex.isel(epoch=[0] * len(cells.logit))
        .expand_dims("sample")
        .transpose("sample", "epoch", ...)
    )
    rows = pd.DataFrame(_rows(outcome, np.broadcast_to(logits, (1, *cells.logit.shape)), expectancy, prob))
    return rows.assign(coverage=np.nan, lower=np.nan, upper=np.nan)


def _logit_of_counts(cells: Cells, deaths: np.ndarray) -> np.ndarray:
    """No deaths count as half of one, in the draws and in the truth alike."""
    return cells.counts.logit_of(np.maximum(deaths, 0.5))


def _observed_logit(cells: Cells) -> np.ndarray:
    logits = cells.logit.copy()
    logits[cells.counted] = _logit_of_counts(cells, cells.counts.value)
    return logits


def _held(draws: np.ndarray, truth: np.ndarray, prob: float) -> np.ndarray:
    """The coverage of one outcome, as a probability, since ties among counts are ranked at random."""
    below = (draws < truth).mean(axis=0)
    tied = np.maximum((draws == truth).mean(axis=0), 1e-9)
    return np.diff(np.clip((0.5 + np.array([[-prob], [prob]]) / 2 - below) / tied, 0, 1), axis=0)[0]


def _rows(outcome: Outcome, logits: np.ndarray, expectancy: xr.DataArray, prob: float) -> Iterator[dict]:
    cells = outcome.cells
    observed = quiet_life_table(outcome.data).ex
    truth = np.where(cells.age + cells.width <= _OLDEST_SCORED + 1, _observed_logit(cells), np.nan)
    for epoch, sex in np.ndindex(truth.shape[:2]):
        pairs = {"qx": (logits[:, epoch, sex], truth[epoch, sex])}
        for age in (0, 65):
            if age in expectancy.age and age in observed.age:
                pairs[f"e{age}"] = (
                    expectancy.sel(age=[age]).values[:, epoch, sex],
                    observed.sel(age=[age]).values[sex, epoch],
                )
        for measure, (draws, actual) in pairs.items():
            known = np.isfinite(actual) & np.isfinite(draws[0])
            if known.any():
                table = {"year": outcome.data.year.values[epoch], "sex": outcome.data.sex.values[sex]}
                yield (
                    table
                    | {"measure": measure}
                    | _scores(draws[:, known], actual[known], prob, measure != "qx")
                )


def _scores(draws: np.ndarray, truth: np.ndarray, prob: float, with_band: bool) -> dict[str, float]:
    lower, median, upper = np.quantile(draws, [(1 - prob) / 2, 0.5, (1 + prob) / 2], axis=0)
    held = (lower <= truth) & (truth <= upper) if with_band else _held(draws, truth, prob)
    scores = crps(draws, truth), np.abs(median - truth), median - truth, held
    band = {
        name: part[0] if with_band else np.nan
        for name, part in zip(BAND, (lower, median, upper, truth), strict=True)
    }
    return {name: float(np.mean(part)) for name, part in zip(SCORES, scores, strict=True)} | band
