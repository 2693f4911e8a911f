"""Whole paths, given what one quantity turns out to be."""

import numpy as np
import xarray as xr
from scipy import stats
from scipy.special import boxcox, expit, logit

from bayes_mortality.errors import InputError, warn
from bayes_mortality.lifetable.conversions import male_share_like
from bayes_mortality.lifetable.expectancy import complete_expectancy
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.support.checks import number
from bayes_mortality.support.seeds import PATHS, Seed, generator, resolve_seed, stream_of
from bayes_mortality.tables.grid import LAST_AGE
from bayes_mortality.tables.labels import labelling

_FEWEST_PATHS = 20
_FAR_OUT = 2.6  # standard deviations, beyond which lie 1% of the paths
_SKEWED = 0.4
_BY_CHANCE = 5.0  # standard errors of a correlation, which the best of many unrelated cells may reach
_SAME = 0.9999
_NEWTON_STEPS = 4
_BATCH_PATHS = 50


@labelling()
def condition(
    future: xr.Dataset, quantity: xr.DataArray, mean: float, sd: float = 0.0, random_seed: Seed = None
) -> xr.Dataset:
    """Make the scenario in which a quantity has a given mean and standard deviation.

    Each path gets a new value of the quantity. Every logit of qx then moves by its regression on the
    quantity over all the paths, which is exact where they are jointly normal. A skewed positive quantity is
    first made symmetric by a power. One of the projection's own expectancies is met on every path; any
    other quantity keeps a little more spread than is asked.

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
        If the quantity is of another projection, or has other dimensions.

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
    if not np.isfinite(number("mean", mean)) or not 0 <= number("sd", sd) < np.inf:
        raise InputError(f"mean must be a number, and sd 0 or more; got {mean} and {sd}")
    seed = resolve_seed(random_seed)
    white = generator(seed, stream_of(values)).standard_normal(len(values))
    wanted = mean + sd * stats.zscore(white)
    before, after = _symmetric(values, wanted)
    standard = stats.zscore(before)
    moves = (after - before) / before.std()
    future = future.transpose(*SAMPLE, ..., "age").compute()

    def moved(paths: np.ndarray) -> np.ndarray:
        slopes = np.tensordot(standard, paths.reshape(len(values), *paths.shape[2:]), 1) / len(values)
        return paths + np.multiply.outer(moves, slopes).reshape(paths.shape)

    logits = logit(future.qx.values.astype(float).clip(1e-12, 1 - 1e-9))
    if PATHS not in quantity.draw.attrs:
        _check_related(standard, logits)
    if found := _among_expectancies(future, values):
        moves = _refined(future, logits, standard, moves, found, (wanted - values) / values.std())
    qx = np.where(future.qx.values < 1, expit(moved(logits)), 1)
    result = future.assign(qx=future.qx.copy(data=qx.astype(future.qx.dtype)))
    for name, paths in future.items():
        if name == "ex":
            result[name] = paths.copy(data=_expectancies(result.qx).astype(paths.dtype))
        elif name == "deaths":
            result[name] = (
                (paths * result.qx / future.qx).round().astype(paths.dtype).assign_attrs(paths.attrs)
            )
        elif name != "qx" and paths.dims[:2] == SAMPLE:
            is_positive = bool((paths > 0).all())
            result[name] = paths.copy(
                data=np.exp(moved(np.log(paths.values))) if is_positive else moved(paths.values)
            )

    words = (
        f"This is a scenario: {_name(quantity)} is given the mean {mean:.4g} and the sd {sd:.3g}, where the "
        f"projection had {values.mean():.4g} and {values.std():.3g}."
    )
    if (away := np.hypot(mean - values.mean(), sd) / values.std()) > _FAR_OUT:
        far = (
            f"It lies {away:.1f} of the projection's standard deviations out, beyond nearly all "
            "its paths, so "
            "the model says little about it."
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
    if not np.isfinite(values).all() or not np.ptp(values):
        raise InputError("the quantity must be a number on every path, and not the same on all")
    return values


def _check_related(standard: np.ndarray, logits: np.ndarray) -> None:
    """For a quantity that has lost the mark of its paths."""
    cells = logits.reshape(len(standard), -1)
    correlations = standard @ cells / len(standard) / np.maximum(cells.std(axis=0), 1e-6)
    if np.abs(correlations).max() < min(_BY_CHANCE / np.sqrt(len(standard)), 0.5):
        raise InputError("the quantity moves with none of these rates, so it is of another projection")


def _among_expectancies(future: xr.Dataset, values: np.ndarray) -> tuple[int, ...]:
    """The place of the expectancy that the quantity is, or moves exactly with. It is empty if none does."""
    if "ex" not in future:
        return ()
    cells = future.ex.values.reshape(len(values), -1)
    correlations = stats.zscore(values) @ cells / len(values) / np.maximum(cells.std(axis=0), 1e-6)
    best = correlations.argmax()
    return tuple(map(int, np.unravel_index(best, future.ex.shape[2:]))) if correlations[best] > _SAME else ()


def _refined(
    future: xr.Dataset,
    logits: np.ndarray,
    standard: np.ndarray,
    moves: np.ndarray,
    place: tuple[int, ...],
    change: np.ndarray,
) -> np.ndarray:
    """An expectancy is not quite linear in the logits, so Newton's method finds each path's own move.

    `change` is the one that is wanted of it, in its standard deviations.
    """
    age = place[-1]
    table = np.ravel_multi_index(place[:-1], logits.shape[2:-1])
    own = logits.reshape(len(moves), -1, logits.shape[-1])[:, table]
    slopes = standard @ own / len(moves)
    male = male_share_like(future.qx.isel(chain=0, draw=0))[place]

    def expectancy(by: np.ndarray) -> np.ndarray:
        return complete_expectancy(expit(own + np.outer(by, slopes)), future.age.item(0), male)[:, age]

    start = expectancy(0 * moves)
    for _ in range(_NEWTON_STEPS):
        now = expectancy(moves)
        slope = (expectancy(moves + 0.01) - now) / 0.01
        moves = moves + ((start + change * start.std() - now) / slope).clip(-1, 1)
    return moves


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
