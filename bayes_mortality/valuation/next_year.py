"""How far a best estimate moves once one more year's deaths are known.

Each path gives a value, and a year of deaths by bands of age. Given the size of that year's shock, the two
are close to jointly normal, so the update is linear. The size has heavy tails, and is integrated out: a large
move is then put down to a shock that fades, and a small one partly to the trend.

A refit leaves a reference as it was, and puts all of a scheme's surprise down to its ratio. So the update is
then learnt on paths that hold the reference still, and applied to deaths on paths that do not.
"""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from scipy.special import softmax

from bayes_mortality.fits.result import MOST_PATHS, Fit, problem_of, problems_of
from bayes_mortality.model.data.cells import Cells, interval_logit
from bayes_mortality.model.dynamics.paths import Outlook
from bayes_mortality.model.problem import Problem
from bayes_mortality.projection.rates import outlook_of
from bayes_mortality.tables.grid import each_population, spans

_BAND_STARTS = (1, 20, 35, *range(50, 100, 5))
_MOST_SIGNALS = 40
# Added to a band's deaths, so that the log of a few stays close to linear in them.
_STEADYING_DEATHS = 10.0
# A graduated table is taken as known to within a few tenths of a per cent in each band.
_DEATHS_IN_A_GRADUATED_CELL = 1e4
_NO_SHOCK = 1e-4
_SHOCK_LEVELS = np.r_[np.linspace(0, 0.9, 10), 0.94, 0.97, 0.985, 0.995, 1]


@dataclass(frozen=True)
class _Signals:
    """The logs of the bands' deaths, on (path, band)."""

    seen: np.ndarray
    expected: np.ndarray  # with no noise of counting
    calm: np.ndarray  # nor any new shock
    unit: np.ndarray  # what a shock of ordinary size adds
    noise: np.ndarray  # its variance, by band


def _outlook_of_refit(fit: Fit) -> Outlook:
    return replace(outlook_of(problem_of(fit)), noisy_base=fit.idata.attrs.get("base") != "reference")


def steady_rates(fit: Fit, years: np.ndarray, seed: int) -> xr.DataArray:
    """The fit's paths with no steps of noise after the first year. Those would only blur the update."""
    outlook = replace(_outlook_of_refit(fit), noisy_until=years[0])
    return fit._project(years, seed, MOST_PATHS, outlook=outlook, rates_only=True).qx


def moves(fit: Fit, year: int, seed: int, liability: np.ndarray) -> np.ndarray:
    """On each path, the change in the best estimate. `liability` is on the `steady_rates` of this seed."""
    signals = _signals(fit, year, seed)
    count = len(liability)
    value = liability - liability.mean()
    calm = signals.calm - signals.calm.mean(axis=0)
    basis = _strongest(calm, signals.unit, signals.noise)
    shock = (signals.expected - signals.calm) @ basis
    unit = signals.unit @ basis
    calm = calm @ basis
    surprise = (signals.seen - signals.calm.mean(axis=0)) @ basis
    size = np.linalg.norm(shock, axis=1) / np.maximum(np.linalg.norm(unit, axis=1), 1e-12)
    of_calm = calm.T @ calm / count + np.eye(basis.shape[1])
    of_shock = unit.T @ unit / count
    with_calm = value @ calm / count
    with_shock = value @ shock / max(size @ size, 1e-12)

    log_weights = []
    given_size = []
    spurious = []
    sizes = np.quantile(size, (_SHOCK_LEVELS[1:] + _SHOCK_LEVELS[:-1]) / 2)
    for factor, chance in zip(sizes, np.diff(_SHOCK_LEVELS), strict=True):
        covariance = of_calm + factor**2 * of_shock
        solved = np.linalg.solve(covariance, surprise.T).T
        log_weights.append(
            np.log(chance) - (np.linalg.slogdet(covariance)[1] + np.vecdot(solved, surprise)) / 2
        )
        given_size.append(solved @ (with_calm + factor**2 * with_shock))
        spurious.append(chance * np.trace(np.linalg.solve(covariance, calm.T @ calm / count)))
    move = (softmax(log_weights, axis=0) * given_size).sum(axis=0)
    # Covariances from a sample explain a little of anything, and that much is taken off.
    by_chance = sum(spurious) / count * value.var()
    return move * np.sqrt(max(1 - by_chance / max(move.var(), 1e-300), 0))


def _strongest(calm: np.ndarray, unit: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Combinations of the bands, each with unit noise, that say most about the rates."""
    scale = noise**-0.5
    directions = np.linalg.svd(np.vstack([calm, 3 * unit]) * scale, full_matrices=False).Vh
    return scale[:, None] * directions[:_MOST_SIGNALS].T


def _signals(fit: Fit, year: int, seed: int) -> _Signals:
    of_refit = _outlook_of_refit(fit)

    def deaths(outlook: Outlook) -> np.ndarray:
        future = each_population(
            fit._project([year], seed, MOST_PATHS, outlook=outlook, rates_only=True).compute()
        )
        return np.hstack(
            [_expected_by_band(problem, future[name].qx) for name, problem in problems_of(fit).items()]
        )

    expected = deaths(of_refit)
    calm = deaths(replace(of_refit, shock_factor=_NO_SHOCK))
    ordinary = deaths(replace(of_refit, shock_factor=1.0))
    actual = expected if of_refit.noisy_base else deaths(replace(of_refit, noisy_base=True))
    usual = calm.mean(axis=0)
    seen = np.random.default_rng([seed, year]).poisson(actual)

    def logs(counts: np.ndarray) -> np.ndarray:
        return np.log(counts[:, usual > 0] + _STEADYING_DEATHS)

    noise = (usual / (usual + _STEADYING_DEATHS) ** 2)[usual > 0]
    return _Signals(logs(seen), logs(expected), logs(calm), logs(ordinary) - logs(calm), noise)


def _expected_by_band(problem: Problem, qx: xr.DataArray) -> np.ndarray:
    """The year is observed as the last table was."""
    cells = problem.cells
    last = np.flatnonzero(cells.present.any(axis=(1, 2)))[-1]
    rate = _rates_at_cells(qx, cells, last)
    begins, ends = spans(problem.data)
    exposure = np.nan_to_num(cells.exposure[last]) / (ends - begins)[last]
    exposure = np.where(cells.graduated[last], _DEATHS_IN_A_GRADUATED_CELL / rate.mean(axis=0), exposure)
    band = np.searchsorted(_BAND_STARTS, cells.age, side="right")
    return ((exposure * rate) @ (band[:, None] == np.unique(band))).reshape(len(rate), -1)


def _rates_at_cells(qx: xr.DataArray, cells: Cells, table: int) -> np.ndarray:
    single = qx.isel(year=0).sel(age=cells.single_ages).values.astype(float).clip(max=1 - 1e-9)
    odds = (single / (1 - single)).reshape(-1, *single.shape[2:])
    return 1 / (np.exp(-interval_logit(odds, cells.membership, True)) + cells.lived[table])
