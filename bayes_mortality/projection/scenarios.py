"""Whole paths, given what one quantity turns out to be."""

import json
from collections.abc import Callable

import numpy as np
import xarray as xr
from scipy import stats
from scipy.optimize import brentq
from scipy.special import boxcox, expit, logit

from bayes_mortality.errors import InputError, warn
from bayes_mortality.lifetable.conversions import male_share_like
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.law.bends import BENDS
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.projection.deaths import with_deaths
from bayes_mortality.support.checks import number
from bayes_mortality.support.seeds import PATHS, Seed, generator, resolve_seed, stream_of
from bayes_mortality.tables.grid import LAST_AGE
from bayes_mortality.tables.labels import labelling

_FEWEST_PATHS = 20
_FAR_OUT = 2.6  # standard deviations, beyond which lie 1% of the paths
_SKEWED = 0.4
_BY_CHANCE = 5.0  # standard errors of a correlation, which the best of many unrelated cells may reach
_SAME = 0.9999
_NEWTON_STEPS = 40
_TOO_FAR = 10.0  # standard deviations
_LOPSIDED = 1.0  # the skewness that a power has left
_KNOWN = 1e-6  # a spread that single precision cannot tell from none
_NEAR_ZERO = 0.2  # of the mean
_WIDEST = 3.0  # a log-normal's sd over its mean
_BATCH_PATHS = 50


@labelling()
def condition(
    future: xr.Dataset, quantity: xr.DataArray, mean: float, sd: float = 0.0, random_seed: Seed = None
) -> xr.Dataset:
    """Make the scenario in which a quantity has a given mean and standard deviation.

    Each path gets a new value of the quantity. Every logit of qx then moves by its regression on the
    quantity over all the paths, which is exact where they are jointly normal. A skewed positive quantity is
    first made symmetric by a power. One of the projection's own rates or expectancies is met on every path.
    Any other quantity keeps a few percent of its move as spread. Deaths are drawn again, at the new rates.

    Parameters
    ----------
    future : xarray.Dataset
        A projection.
    quantity : xarray.DataArray
        On ``(chain, draw)``, and worked out from ``future``, such as e65 in one year, or an annuity.
    mean, sd : float
        What it is to have. With an ``sd`` of 0 it is known.
    random_seed : int, optional
        Of the quantity's new values.

    Returns
    -------
    xarray.Dataset
        A projection like ``future``, whose attribute ``scenario`` says what was assumed.

    Raises
    ------
    InputError
        If the quantity is of another projection, has other dimensions or is already known; or if the
        scenario cannot be met.

    Warns
    -----
    MortalityWarning
        If the scenario lies beyond nearly all the paths.

    References
    ----------
    Evensen (2003), The ensemble Kalman filter: theoretical formulation and practical implementation. Ocean
    Dynamics 53.

    Examples
    --------
    >>> e65 = future.ex.sel(sex="male", year=2031, age=65)
    >>> longer = bm.condition(future, e65, mean=21, sd=0.1, random_seed=1)
    >>> round(longer.ex.sel(sex="male", year=2031, age=65).mean().item())
    21
    """
    values = _checked(future, quantity)
    mean, sd = number("mean", mean), number("sd", sd)
    if not np.isfinite(mean) or not 0 <= sd < np.inf:
        raise InputError(f"mean must be a number, and sd 0 or more; got {mean} and {sd}")
    if (away := np.hypot(mean - values.mean(), sd) / values.std()) > _TOO_FAR:
        raise InputError(
            f"{_name(quantity)} has the mean {values.mean():.4g} and the sd {values.std():.3g}, so the "
            f"scenario lies {away:.0f} standard deviations out, where the paths say nothing"
        )
    seed = resolve_seed(random_seed)
    rng = generator(seed, stream_of(values))
    wanted = _with_moments(rng.standard_normal(len(values)), mean, sd, is_positive=values.min() > 0)
    future = future.transpose(*SAMPLE, ..., "age").compute()
    logits = logit(future.qx.values.astype(float).clip(1e-12, 1 - 1e-9))
    before, after = _symmetric(values, wanted)
    standard = stats.zscore(before)
    moves = (after - before) / before.std()
    if PATHS not in quantity.draw.attrs:
        _check_related(standard, logits)
    if found := _own_cell(future, values):
        moves = _refined(future, logits, standard, found, values, wanted)
    elif abs(stats.skew(before)) > _LOPSIDED or len(np.unique(values)) < len(values) / 2:
        raise InputError(
            f"{_name(quantity)} is too far from normal over the paths for a mean and an sd to be met; "
            "condition on a rate, an expectancy or a value that it is worked out from"
        )

    def moved(paths: np.ndarray) -> np.ndarray:
        slopes = np.tensordot(standard, paths.reshape(len(values), *paths.shape[2:]), 1) / len(values)
        return paths + np.multiply.outer(moves, slopes).reshape(paths.shape)

    qx = np.where(future.qx.values < 1, expit(moved(logits)), 1)
    result = future.assign(qx=future.qx.copy(data=qx.astype(future.qx.dtype)))
    for name, paths in future.items():
        if name == "ex":
            result[name] = paths.copy(data=_expectancies(result.qx).astype(paths.dtype))
        elif name not in ("qx", "deaths") and paths.dims[:2] == SAMPLE:
            result[name] = paths.copy(data=_within(paths.values, _bounds(paths, future), moved))
    if "deaths" in future:
        result = with_deaths(result, future.exposed, rng)

    words = (
        f"This is a scenario: {_name(quantity)} is given the mean {mean:.4g} and the sd {sd:.3g}, where the "
        f"projection had {values.mean():.4g} and {values.std():.3g}."
    )
    if away > _FAR_OUT:
        far = (
            f"It lies {away:.1f} of the projection's standard deviations out, beyond nearly all "
            "its paths, so the model says little about it."
        )
        words += f" {far}"
        warn(words)
    tag = stream_of(str([future.draw.attrs.get(PATHS), words, seed]))
    result = result.assign_coords(draw=("draw", future.draw.values, future.draw.attrs | {PATHS: tag}))
    return result.assign_attrs(scenario=f"{future.attrs.get('scenario', '')} {words}".lstrip())


def _checked(future: xr.Dataset, quantity: xr.DataArray) -> np.ndarray:
    """The quantity's values, path by path."""
    if (
        not isinstance(future, xr.Dataset)
        or "qx" not in future
        or not {*SAMPLE, "age"} <= set(future.qx.dims)
    ):
        raise InputError("condition needs a projection, such as the result of fit.project()")
    if "ex" in future and not np.array_equal(future.age, np.arange(future.age[0], LAST_AGE + 1)):
        raise InputError(f"the projection must hold every age up to {LAST_AGE}; select ages afterwards")
    if "deaths" in future and "exposed" not in future:
        raise InputError("the projection has deaths and not those exposed; project again, or drop its deaths")
    if not isinstance(quantity, xr.DataArray) or not set(SAMPLE) <= set(quantity.dims):
        raise InputError("the quantity must be a DataArray on (chain, draw), worked out from the projection")
    if others := [str(dim) for dim in quantity.dims if dim not in SAMPLE and quantity.sizes[dim] > 1]:
        raise InputError(
            f"the quantity must be one number for each path; select one {' and one '.join(others)}"
        )
    tags = {part.draw.attrs[PATHS] for part in (future, quantity) if PATHS in part.draw.attrs}
    if len(tags) > 1 or any(not np.array_equal(future[dim], quantity[dim]) for dim in SAMPLE):
        raise InputError("the quantity is of another projection; work it out from the one that is given")
    values = quantity.transpose(*SAMPLE, ...).values.astype(float).ravel()
    if len(values) < _FEWEST_PATHS:
        raise InputError(f"a scenario needs at least {_FEWEST_PATHS} paths, and there are {len(values)}")
    if not np.isfinite(values).all() or values.std() <= _KNOWN * np.abs(values).max():
        raise InputError(
            "the quantity must be a number on every path, and not the same on all, as it is after an sd of 0"
        )
    return values


def _check_related(standard: np.ndarray, logits: np.ndarray) -> None:
    """For a quantity that has lost the mark of its paths."""
    cells = logits.reshape(len(standard), -1)
    correlations = standard @ cells / len(standard) / np.maximum(cells.std(axis=0), 1e-6)
    if np.abs(correlations).max() < min(_BY_CHANCE / np.sqrt(len(standard)), 0.5):
        raise InputError("the quantity moves with none of these rates, so it is of another projection")


def _with_moments(white: np.ndarray, mean: float, sd: float, is_positive: bool) -> np.ndarray:
    """Values with just this mean and sd: normal ones, or log-normal if they could not all stay above 0."""
    normal = mean + sd * stats.zscore(white)
    if not is_positive or mean <= 0 or normal.min() > _NEAR_ZERO * mean:
        return normal
    sigma = brentq(lambda sigma: stats.variation(np.exp(sigma * white)) - min(sd / mean, _WIDEST), 0, 10)
    skewed = np.exp(sigma * white)
    return mean + sd * stats.zscore(skewed)


def _own_cell(future: xr.Dataset, values: np.ndarray) -> tuple[str, tuple[int, ...]] | None:
    """The name and place of the rate or expectancy that the quantity is, or moves exactly with."""
    closest = {}
    for name in {"qx", "ex"} & set(future):
        cells = future[name].values.reshape(len(values), -1)
        spread = np.maximum(cells.std(axis=0, dtype=float), 1e-9)
        correlations = np.abs(stats.zscore(values) @ cells) / len(values) / spread
        place = np.unravel_index(correlations.argmax(), future[name].shape[2:])
        closest[correlations.max()] = name, tuple(map(int, place))
    return closest[max(closest)] if max(closest) > _SAME else None


def _refined(
    future: xr.Dataset,
    logits: np.ndarray,
    standard: np.ndarray,
    cell: tuple[str, tuple[int, ...]],
    values: np.ndarray,
    wanted: np.ndarray,
) -> np.ndarray:
    """Neither a rate nor an expectancy is linear in the logits, so Newton's method finds each path's move."""
    name, place = cell
    own = np.moveaxis(logits, (0, 1), (-3, -2))[place[:-1]].reshape(len(values), -1)
    slopes = standard @ own / len(values)
    male = male_share_like(future.qx.isel(chain=0, draw=0))[place]

    def after(moves: np.ndarray) -> np.ndarray:
        qx = expit(own + np.outer(moves, slopes))
        return (qx if name == "qx" else complete_expectancy(qx, future.age.item(0), male))[:, place[-1]]

    moves = np.zeros(len(values))
    start = after(moves)
    target = start + (wanted - values) * np.polyfit(values, start, 1)[0]
    for _ in range(_NEWTON_STEPS):
        miss = target - (now := after(moves))
        if np.abs(miss).max() < 1e-9 * start.std():
            return moves
        moves = moves + (miss * 0.01 / (after(moves + 0.01) - now)).clip(-1, 1)
    raise InputError(f"no path of rates gives {name} that mean and sd")


def _bounds(parameter: xr.DataArray, future: xr.Dataset) -> tuple[float, float]:
    """Those of the law. A stack may not know its models' own, and keeps F within the ages of life."""
    hump_ages = json.loads(future.attrs.get("specification", "{}")).get("hump_ages", (0, LAST_AGE))
    low, high = {"A": (0, 1), "F": hump_ages, "H": (1, np.inf)}.get(str(parameter.name), (0, np.inf))
    return (
        (low, high) if parameter.min() >= low and str(parameter.name) not in set(BENDS) else (-np.inf, np.inf)
    )


def _within(paths: np.ndarray, bounds: tuple[float, float], moved: Callable) -> np.ndarray:
    """Move a parameter on a scale on which it has no bounds."""
    low, high = bounds
    if np.isinf(low):
        return moved(paths)
    if np.isinf(high):
        return low + np.exp(moved(np.log(np.maximum(paths - low, 1e-300))))
    return low + (high - low) * expit(moved(logit(((paths - low) / (high - low)).clip(1e-12, 1 - 1e-7))))


def _symmetric(values: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if min(values.min(), wanted.min()) <= 0 or abs(stats.skew(values)) < _SKEWED:
        return values, wanted
    unit = np.median(values)
    power = stats.boxcox_normmax(values / unit, method="mle")
    return boxcox(values / unit, power), boxcox(wanted / unit, power)


def _expectancies(qx: xr.DataArray) -> np.ndarray:
    """A few paths at a time, which keeps each pass in the processor's cache."""
    rates = qx.values.reshape(-1, *qx.shape[2:]).astype(float)
    male = male_share_like(qx.isel(chain=0, draw=0, age=0))
    batches = np.array_split(rates, -(-len(rates) // _BATCH_PATHS))
    return np.concatenate([complete_expectancy(batch, qx.age.item(0), male) for batch in batches]).reshape(
        qx.shape
    )


def _name(quantity: xr.DataArray) -> str:
    """The quantity in words, such as "ex (sex male, year 2045, age 65)"."""
    labels = [
        f"{name} {label.item()}"
        for name, label in quantity.coords.items()
        if label.size == 1 and name not in SAMPLE
    ]
    name = str(quantity.name or "the quantity")
    return f"{name} ({', '.join(labels)})" if labels else name
