"""Complete life tables from any one column, for any leading dimensions."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError, held_back, note, placed
from bayes_mortality.lifetable.closing import SLOPES, check_rule, close, steadied
from bayes_mortality.lifetable.conversions import (
    CONVERSIONS,
    convert,
    interval_mx,
    interval_qx,
    male_share_like,
)
from bayes_mortality.lifetable.expectancy import accumulate, force_of_mortality, fraction_lived
from bayes_mortality.lifetable.given import alike, given_intervals
from bayes_mortality.lifetable.series import without_incomplete
from bayes_mortality.lifetable.soundness import (
    Intervals,
    far_apart,
    of_early_ends,
    of_gaps,
    of_groups,
    table_name,
    too_coarse,
    without_unsound,
)
from bayes_mortality.support.checks import number
from bayes_mortality.tables.grid import LAST_AGE, by_middle_year
from bayes_mortality.tables.labels import labelling, with_labels

COLUMNS = ("qx", "px", "mx", "lx", "dx", "Lx", "Tx", "mux", "ex")


@labelling()
def life_table(
    data: xr.Dataset | xr.DataArray,
    *,
    radix: float = 100_000,
    closure: str = "report",
    method: str = "elt16",
    conversion: str | None = None,
    by_year: bool = False,
) -> xr.Dataset:
    """Build life tables. Dimensions other than ``age`` are kept, so draws work as they are.

    Parameters
    ----------
    data : xarray.Dataset or xarray.DataArray
        With ``qx``, ``mx``, ``lx``, or ``deaths`` and ``exposure``, at single or grouped ages. A
        DataArray is taken as ``qx`` unless it has one of those names.
    radix : float
        ``lx`` at each table's first age.
    closure : {"report", "logistic", "law"}
        How a table that has no open last group is carried on to age 120.
    method : {"elt16", "linear"}
        The ELT 16 report's expectancy formula, or deaths spread evenly over each year. Both treat the
        first year of life apart.
    conversion : {"linear", "exponential", "quadratic"}, optional
        A fixed formula from mx to qx at single ages; ``"quadratic"`` is McCutcheon's 3.3. By default
        qx is solved for, so that the table's own mx is the given one.
    by_year : bool
        Lay the tables out by their middle ``year`` in place of ``epoch``, as a projection is, so that
        the two subtract. Of tables with one middle year, the shortest is kept.

    Returns
    -------
    xarray.Dataset
        ``qx``, ``px``, ``mx``, ``lx``, ``dx``, ``Lx``, ``Tx``, ``mux`` and ``ex``. Whatever depends on
        a missing rate is NaN. A closing ``qx`` of 1 is read as "and over", and the rule takes its place.
        If any ages are grouped or open, the coordinate ``width`` gives each interval's length. With counts,
        an open group's rate allows for the growth in its numbers, as in a fit.

    Raises
    ------
    InputError
        If groups are so wide, or single ages so far apart, that expectancies could be out by years. Where
        only some of the tables are so, or a year is plainly incomplete, those are NaN, with a warning.

    Warns
    -----
    MortalityWarning
        Naming a missing rate, a table that ends before 85, wide groups, and a break in the series.

    References
    ----------
    Office for National Statistics, Decennial Life Tables (2000-02).

    Examples
    --------
    >>> from bayes_mortality import load_elt
    >>> table = life_table(load_elt()).sel(sex="male", epoch="2000-2002")
    >>> round(float(table.ex.sel(age=60)), 2)
    19.9
    """
    check_rule(closure)
    if (
        method not in ("elt16", "linear")
        or conversion not in (None, *CONVERSIONS)
        or not number("radix", radix) > 0
    ):
        raise InputError(
            f"method must be elt16 or linear, conversion one of {', '.join(CONVERSIONS)}, and radix "
            f"positive; got {method!r}, {conversion!r} and {radix}"
        )
    table = built_table(data, Method(radix, closure, method, conversion), says_early_ends=True)
    return by_middle_year(table) if by_year else table


class Method(NamedTuple):
    radix: float = 100_000
    closure: str = "report"
    expectancy: str = "elt16"
    conversion: str | None = None


def built_table(
    data: xr.Dataset | xr.DataArray, how: Method, says_early_ends: bool = False, may_refuse: bool = True
) -> xr.Dataset:
    """A table that would be wrong is blank. If they all would be, they are refused."""
    qx, given = given_intervals(data)
    if how.conversion and np.isnan(given.mx).all():
        raise InputError("conversion turns mx into qx, and these tables give qx themselves; leave it out")
    given = without_unsound(qx, given, [*far_apart(given), *too_coarse(given)], may_refuse)
    remarks = [
        *of_gaps(given),
        *of_groups(given),
        *(of_early_ends(given) if says_early_ends else ()),
    ]
    for tables, words in remarks:
        note(placed(table_name(qx, tables[0]), words))
    table = _from_intervals(qx, given, how)
    if isinstance(data, xr.Dataset) and "epoch" in qx.dims and "draw" not in qx.dims:
        return without_incomplete(table, data)
    return table


def _from_intervals(qx: xr.DataArray, given: Intervals, how: Method) -> xr.Dataset:
    radix, closure, method, conversion = how
    ages = given.ages
    male = male_share_like(qx).reshape(-1, qx.sizes["age"])[:, :1]
    flat = given.qx, given.mx, given.width
    kept = given.kept

    pieces = []
    for tables, used in alike(flat[0], flat[2], kept):
        q, m = (part[np.ix_(tables, used)] for part in flat[:2])
        table_ages = ages[used]
        table_widths = flat[2][tables[0], used]
        if (table_widths[:-1] == 1).all() and table_widths[-1] in (1, np.inf):
            table_ages, *rates = _single_ages(
                table_ages, np.isinf(table_widths[-1]), q, m, closure, method, conversion, male[tables]
            )
        else:
            table_ages, *rates = _groups(table_ages, table_widths, q, m, closure, male[tables])
        is_open = np.isinf(table_widths[-1]) or (table_ages[-1] < LAST_AGE and (table_widths > 1).any())
        spans = np.append(np.diff(table_ages), np.inf if is_open else 1)
        pieces.append((tables, table_ages, _columns(*rates, radix=radix), spans))
    every_age = np.unique(np.concatenate([ages, *(table_ages for _, table_ages, *_ in pieces)]))
    result = {name: np.full((len(flat[0]), len(every_age)), np.nan) for name in COLUMNS}
    for tables, table_ages, columns, _ in pieces:
        for name, values in columns.items():
            result[name][np.ix_(tables, np.searchsorted(every_age, table_ages))] = values.T
    coords = {name: coord for name, coord in qx.coords.items() if "age" not in coord.dims}
    variables = {name: (qx.dims, values.reshape(*qx.shape[:-1], -1)) for name, values in result.items()}
    if any((spans != 1).any() for *_, spans in pieces):
        width_of_rows = np.full(result["qx"].shape, np.nan)
        for tables, table_ages, _, spans in pieces:
            width_of_rows[np.ix_(tables, np.searchsorted(every_age, table_ages))] = spans
        coords["width"] = xr.Variable(qx.dims, width_of_rows.reshape(*qx.shape[:-1], -1))
    return xr.Dataset(variables, coords | {"age": every_age})


def quiet_life_table(data: xr.Dataset) -> xr.Dataset:
    """For plots and scores, where the user has asked for no life table and a gap shows as a gap."""
    with held_back():
        return with_labels(built_table(data, Method(), may_refuse=False))


def _single_ages(
    ages: np.ndarray,
    is_open: bool,
    qx: np.ndarray,
    mx: np.ndarray,
    closure: str,
    method: str,
    conversion: str | None,
    male: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Ages, then qx, the years lived by one entrant, and the force of mortality, with ages first."""
    first = ages[0]
    count = ages[-1] - ages[0] + 1
    given_q, given_m = np.full((2, len(qx), count), np.nan)
    given_q[:, ages - first] = qx
    given_m[:, ages - first] = mx
    from_mx = np.isfinite(given_m)
    qx = given_q
    if from_mx.any():
        qx = np.where(
            from_mx, convert(given_m, np.arange(first, first + count), conversion or "linear", male), given_q
        )

    def closed(rates: np.ndarray) -> np.ndarray:
        if is_open or ages[-1] == LAST_AGE or (given_q[:, -1] == 1).all():
            return np.concatenate([rates[:, :-1], np.ones((len(rates), 1))], axis=1).T
        tail = close(steadied(rates, ages[-1]), ages[-1], closure)[:, count:]
        return np.concatenate([rates, tail], axis=1).T

    def fractions(table: np.ndarray) -> np.ndarray:
        fraction = fraction_lived(table, first, method, male[:, 0])
        if is_open and ages[-1] > max(first, 1):  # the open group's qx of 1 says nothing of the age before it
            fraction[-2] = 0.5
        return fraction

    table = closed(qx)
    fraction = fractions(table)
    # The fraction depends on neighbouring rates, so matching mx takes a few passes.
    solved = from_mx & (given_m < 1.9) & (conversion is None)
    for _ in range(60 if solved.any() else 0):
        better = np.where(solved, np.minimum(given_m / (1 + (1 - fraction[:count].T) * given_m), 0.999), qx)
        change = np.nan_to_num(np.abs(better - qx)).max()
        qx = better
        table = closed(qx)
        fraction = fractions(table)
        if change < 1e-13:
            break
    lived = 1 - table * (1 - fraction)
    force = force_of_mortality(table, first)
    if is_open:
        lived[-1] = 1 / given_m[:, -1]
        force[-1] = given_m[:, -1]
    if first == 0:
        force[0] = table[0] / lived[0]
    return first + np.arange(len(table)), table, lived, force


def _groups(
    ages: np.ndarray, width: np.ndarray, qx: np.ndarray, mx: np.ndarray, closure: str, male: np.ndarray
) -> tuple[np.ndarray, ...]:
    """As `_single_ages`, for an abridged table. It always ends in an open group."""
    qx = np.where(np.isnan(qx), interval_qx(mx, ages, width, male), qx)
    if np.isfinite(width[-1]):
        ages = np.append(ages, ages[-1] + int(width[-1]))
        width = np.append(width, np.inf)
        qx, mx = (np.pad(part, ((0, 0), (0, 1)), constant_values=np.nan) for part in (qx, mx))
    if (gaps := ages[:-1] + width[:-1] != ages[1:]).any():
        raise InputError(
            f"the abridged table has no group that starts at age {(ages + width)[:-1][gaps][0]:g}"
        )
    if len(ages) < 3:
        raise InputError("an abridged table needs at least three age groups")
    # A published mx tells how long the dying lived only where rounding is small beside it.
    rate = np.where(
        np.isfinite(mx) & (qx > 0.1), mx, interval_mx(np.minimum(qx, 1 - 1e-9), ages, width, male)
    )
    lived = np.where(rate > 0, qx / np.where(rate > 0, rate, 1), width + 0 * rate)
    # Without its own rate, the open group continues the trend of the last two closed ones.
    middle = ages[-3:-1] + width[-3:-1] / 2
    log_rate = np.log(np.maximum(rate[:, -3:-1], 1e-9))
    slope = np.clip(np.diff(log_rate) / np.diff(middle), *SLOPES)
    # Where chance has made the last group's rate the lower, the line starts from the group before.
    log_rate[:, 1:] = np.maximum(log_rate[:, 1:], log_rate[:, :1] + SLOPES[0] * np.diff(middle))
    recent = np.exp(log_rate[:, 1:] + slope * (ages[-1] - np.array([1.5, 0.5]) - middle[1]))
    tail = close(interval_qx(recent, 1), ages[-1] - 1, closure)[:, 2:].T
    lived[:, -1] = np.divide(1, mx[:, -1], out=accumulate(tail, 1 - tail / 2)[0], where=mx[:, -1] > 0)
    qx[:, -1] = 1
    rate = qx / lived
    force = np.concatenate([rate[:, :1], np.sqrt(rate[:, :-1] * rate[:, 1:])], axis=1)
    return ages, qx.T, lived.T, force.T


def _columns(qx: np.ndarray, lived: np.ndarray, force: np.ndarray, *, radix: float) -> dict[str, np.ndarray]:
    lx = radix * np.cumprod(np.concatenate([np.ones_like(qx[:1]), 1 - qx[:-1]]), axis=0)
    ex = accumulate(qx, lived)
    return dict(
        zip(COLUMNS, (qx, 1 - qx, qx / lived, lx, lx * qx, lx * lived, lx * ex, force, ex), strict=True)
    )
