"""Leave-future-out cross-validation: refit up to each origin, and score the tables after it."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_mortality.errors import InputError
from bayes_mortality.evaluation.origins import checked_origins, forecasts, later, refit_at, scorable, until
from bayes_mortality.evaluation.stacking import ranked
from bayes_mortality.fits.result import Fit, problem_of
from bayes_mortality.model.pointwise import log_density


def compare_by_lfo(
    fits: Mapping[str, Fit], origins: Sequence[float] | None, horizon: float, progressbar: bool
) -> pd.DataFrame:
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if not fit.data.equals(first.data):
            raise InputError(
                f"{first_name} and {name} were given different data, so their scores cannot be compared"
            )
    densities: dict[str, list[np.ndarray]] = {name: [] for name in fits}
    cases: list[tuple[float, float]] = []
    troubled = dict.fromkeys(fits, 0)
    scored = scorable(first.data, [fit.spec for fit in fits.values()])
    for origin in checked_origins(scored, origins, horizon):
        future = later(scored, origin, horizon)
        assert future is not None
        refits = {name: refit_at(fit, origin, progressbar) for name, fit in fits.items()}
        narrowest = max(refits.values(), key=lambda fit: problem_of(fit).cells.age.min())
        start = float(until(scored, origin).year.max())
        for name, earlier in refits.items():
            troubled[name] += earlier.diagnostics.verdict == "unreliable"
            for _, outcome, projection in forecasts(
                earlier, future, earlier.idata.attrs["random_seed"], narrowest
            ):
                logits = outcome.logits(projection)
                moments = logits.mean(axis=0, keepdims=True), logits.var(axis=0, keepdims=True)
                densities[name].append(log_density(outcome.cells, *moments, {})[0])
                if name == first_name:
                    cases += [
                        (start, year)
                        for year in outcome.data.year.values[np.nonzero(outcome.cells.present)[0]]
                    ]

    pointwise = pd.DataFrame({name: np.concatenate(parts) for name, parts in densities.items()})

    def of_forecasts(scores: pd.Series) -> float:
        by_case = scores.groupby(list(np.transpose(cases))).sum()
        return standard_error(by_case, np.array(by_case.index.tolist()))

    return ranked(pointwise, of_forecasts).assign(troubled_refits=pd.Series(troubled))


def standard_error(scores: ArrayLike, spans: np.ndarray) -> float:
    """The standard error of a sum of forecasts' scores, each from an origin to a target year.

    Two forecasts miss together as far as they cover the same years, so their scores are given the
    correlation of a random walk's changes over those spans.
    """
    values = np.asarray(scores)
    start, end = spans.T
    shared = np.maximum(np.minimum.outer(end, end) - np.maximum.outer(start, start), 0)
    correlated = (shared / np.sqrt(np.outer(end - start, end - start))).sum()
    freedom = len(values) - correlated / len(values)
    return float(np.sqrt(correlated * len(values) * values.var() / freedom)) if freedom > 1e-9 else np.nan
