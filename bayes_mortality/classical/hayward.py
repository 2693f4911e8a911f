"""Hayward's complete life table from population and deaths in age groups.

As in his paper, u[x] is the base-10 logarithm of the chance of living a year at exact age x, so the
table's own log px is u[x + 1/2].
"""

import numpy as np
import xarray as xr
from scipy.interpolate import BarycentricInterpolator, CubicSpline

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.conversions import central_exposure, interval_qx, male_share
from bayes_mortality.tables.grid import LAST_AGE

_GROUP_STARTS = np.array([5, 10, 15, 25, 35, 45, 55, 65, 75, 85])


def mean_log_p(population: np.ndarray | float, deaths: np.ndarray | float) -> np.ndarray:
    return np.log10((2 * population - deaths) / (2 * population + deaths))


def by_rule(ten_to_fifteen: float, fifteen_to_twenty_five: float) -> tuple[float, float]:
    """u[10] and u[15] from the mean log p of two groups.

    The drawing that defines his point c is not in the text. All ten of his printed results put it at
    the level of the 10-15 group.
    """
    return ten_to_fifteen, ten_to_fifteen + 0.3 * (fifteen_to_twenty_five - ten_to_fifteen)


def u_twenty(u: dict[float, float]) -> float:
    return (105 * u[5] - 576 * u[10] + 1260 * u[15] + 630 * u[25] - 84 * u[35] + 9 * u[45]) / 1344


def central_term(u: dict[float, float], age: float, half_step: float) -> float:
    near, middle, far = (u[age - k * half_step] + u[age + k * half_step] for k in (1, 3, 5))
    return (300 * near - 50 * middle + 6 * far) / 512


def carried_on(last_five: np.ndarray, count: int) -> np.ndarray:
    """Continue equally spaced values with their fourth difference held constant."""
    return BarycentricInterpolator(np.arange(5), last_five, rng=0)(5 + np.arange(count))


def pivotal_values(population: np.ndarray, deaths: np.ndarray) -> dict[float, float]:
    """u at 25, 35, ..., 85, from groups starting at `_GROUP_STARTS`.

    The lives at an exact age are the slope of 2P - d, or 2P + d, summed from that age upwards. Section V
    takes the slope through the logarithms of the sums, which suits old ages. Before 65 it overstates a
    modern table's rates by a tenth, so there the same differences are taken of the sums themselves.
    """

    def slope(series: np.ndarray) -> np.ndarray:
        return 8 * (series[1:-3] - series[3:-1]) - (series[:-4] - series[4:])

    def at_exact_ages(lives: np.ndarray) -> np.ndarray:
        upwards = np.delete(np.cumsum(lives[::-1])[::-1], 1)  # at 5, 15, ..., 85
        logs = np.append(np.log10(upwards), carried_on(np.log10(upwards[-5:]), 2))
        return np.append(slope(upwards)[:4], (upwards[2:] * slope(logs))[4:])

    ending = at_exact_ages(2 * population - deaths)
    starting = at_exact_ages(2 * population + deaths)
    if not ((ending > 0) & (starting > 0)).all():
        raise InputError("its population is too irregular over age for Hayward's differences")
    return dict(zip(range(25, 86, 10), np.log10(ending / starting), strict=True))


def fixed_points(
    age: np.ndarray, population: np.ndarray, deaths: np.ndarray, u_four_and_a_half: float
) -> dict[float, float]:
    """u at 4 1/2, then every five years from 5 to 105."""
    starts = np.searchsorted(age, _GROUP_STARTS)
    grouped = np.add.reduceat(population, starts), np.add.reduceat(deaths, starts)
    if (grouped[1] >= 2 * grouped[0]).any() or grouped[1][-1] == 0:
        raise InputError("a group has no population, too many deaths for it, or none at 85 and over")
    means = mean_log_p(*grouped)[:3]
    u = pivotal_values(*grouped)
    u[10], u[15] = by_rule(*means[1:])
    u[5] = u_four_and_a_half + (means[0] - u_four_and_a_half) / 5  # the curve reaches the group's mean at 7
    u |= dict(
        zip(range(95, 126, 10), carried_on(np.array([u[age] for age in range(45, 86, 10)]), 4), strict=True)
    )
    u[20] = u_twenty(u)
    u |= {age: central_term(u, age, 5) for age in range(30, 101, 10)}
    return {4.5: u_four_and_a_half, **{age: u[age] for age in range(5, 106, 5)}}


def hayward_qx(table: xr.Dataset) -> np.ndarray:
    """qx at ages 0 to 120, from counts in any groups that nest in his."""
    if "deaths" not in table or "exposure" not in table:
        raise InputError("Hayward's method needs deaths and populations")
    table = table.dropna("age", subset=["deaths", "exposure"])
    age, width, deaths, population = (table[name].values for name in ("age", "width", "deaths", "exposure"))
    if table.exposure.attrs.get("kind") == "initial":
        population = central_exposure(population, deaths, age, width, male_share(table.sex))
    to_85 = age[1:] <= 85
    if not np.isin([0, *_GROUP_STARTS], age).all() or (age[:-1] + width[:-1] != age[1:])[to_85].any():
        raise InputError("Hayward's method needs groups from 0, breaking at 5, 10, 15, 25, 35, ..., 85")
    young = age < 5
    if (population[young] <= 0).any():
        raise InputError("a group under 5 has no population")
    early = _under_five(age[young], width[young], deaths[young] / population[young], male_share(table.sex))
    points = fixed_points(age, population, deaths, float(np.log10(1 - early[4])))
    # A cubic spline is the least curved line through the points, which is how he says to draw it.
    u = CubicSpline(list(points), list(points.values()))(np.arange(5, 105) + 0.5)
    u = np.append(u, carried_on(u[-5:], LAST_AGE - 105))
    u[80:] = np.minimum.accumulate(u[80:])  # differences carried far can turn back
    u = _matched_to_the_oldest(np.minimum(u, 0), population[age >= 85].sum() / deaths[age >= 85].sum())
    return np.concatenate([early, 1 - 10**u, [1.0]])


def _matched_to_the_oldest(u: np.ndarray, expectancy: float) -> np.ndarray:
    """Scale log px, by degrees from 80 to 85, until e85 is the population over deaths at 85 and upwards.

    His old ages rest on differences carried forward, which suited a time when few lived to reach them.
    """
    ramp = np.clip((np.arange(5, LAST_AGE) - 80) / 5, 0, 1)
    for _ in range(30):
        u = u * ((np.cumprod(10 ** u[80:]).sum() + 0.5) / expectancy) ** ramp
    return u


def _under_five(age: np.ndarray, width: np.ndarray, mx: np.ndarray, male: np.ndarray) -> np.ndarray:
    """A group's hazard is shared among its ages in proportion to 1 / age, as it nearly is."""
    if width[0] != 1:
        raise InputError("Hayward's method needs the first year of life as a group of its own")
    rates = []
    for start, span, qx in zip(age, width, interval_qx(mx, age, width, male), strict=True):
        share = 1 / np.maximum(np.arange(start, start + span), 1)
        rates.append(1 - (1 - qx) ** (share / share.sum()))
    return np.concatenate(rates)
