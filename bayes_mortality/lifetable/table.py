"""Complete life tables from any one column, for any leading dimensions."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.closing import check_rule, close
from bayes_mortality.lifetable.conversions import CONVERSIONS, convert, interval_mx, interval_qx
from bayes_mortality.lifetable.expectancy import accumulate, force_of_mortality, fraction_lived
from bayes_mortality.tables.grid import LAST_AGE, widths

COLUMNS = ("qx", "px", "mx", "lx", "dx", "Lx", "Tx", "mux", "ex")
# From this age on, a missing or zero rate means that the data have run out.
_SPARSE_AGE = 90


def life_table(
    data: xr.Dataset | xr.DataArray,
    *,
    radix: float = 100_000,
    closure: str = "report",
    method: str = "elt16",
    conversion: str | None = None,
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

    Returns
    -------
    xarray.Dataset
        ``qx``, ``px``, ``mx``, ``lx``, ``dx``, ``Lx``, ``Tx``, ``mux`` and ``ex``. Whatever depends on
        a missing rate is NaN.

    Examples
    --------
    >>> from bayes_mortality import load_elt
    >>> table = life_table(load_elt()).sel(sex="male", epoch="2000-2002")
    >>> round(float(table.ex.sel(age=60)), 2)
    19.9
    """
    check_rule(closure)
    if method not in ("elt16", "linear") or conversion not in (None, *CONVERSIONS) or not radix > 0:
        raise InputError(
            "method must be elt16 or linear, conversion one of "
            f"{', '.join(CONVERSIONS)}, and radix positive; "
            f"got {method!r}, {conversion!r} and {radix}"
        )
    qx, mx, width = _given(data)
    ages, flat = (
        qx.age.values.astype(int),
        [part.values.reshape(-1, qx.sizes["age"]) for part in (qx, mx, width)],
    )
    pieces = []
    for tables, used in _alike(ages, *flat):
        q, m = (part[np.ix_(tables, used)] for part in flat[:2])
        own_ages, own_widths = ages[used], flat[2][tables[0], used]
        if (own_widths[:-1] == 1).all() and own_widths[-1] in (1, np.inf):
            own_ages, *rates = _single_ages(
                own_ages, np.isinf(own_widths[-1]), q, m, closure, method, conversion
            )
        else:
            own_ages, *rates = _groups(own_ages, own_widths, q, m, closure)
        pieces.append((tables, own_ages, _columns(*rates, radix=radix)))
    every_age = np.unique(np.concatenate([ages, *(own_ages for _, own_ages, _ in pieces)]))
    result = {name: np.full((len(flat[0]), len(every_age)), np.nan) for name in COLUMNS}
    for tables, own_ages, columns in pieces:
        for name, values in columns.items():
            result[name][np.ix_(tables, np.searchsorted(every_age, own_ages))] = values.T
    coords = {name: coord for name, coord in qx.coords.items() if "age" not in coord.dims}
    variables = {name: (qx.dims, values.reshape(*qx.shape[:-1], -1)) for name, values in result.items()}
    return xr.Dataset(variables, coords | {"age": every_age})


def _given(data: xr.Dataset | xr.DataArray) -> tuple[xr.DataArray, xr.DataArray, xr.DataArray]:
    """qx and mx with ages last. At a single age, mx is NaN if qx is the thing that was given."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name if data.name in ("mx", "lx") else "qx")
    names = (
        [name for name in ("qx", "mx", "lx", "deaths", "exposure") if name in data]
        if isinstance(data, xr.Dataset)
        else []
    )
    if (
        not ({"qx", "mx", "lx"} & set(names) or {"deaths", "exposure"} <= set(names))
        or "age" not in data.indexes
    ):
        raise InputError("a life table needs qx, mx, lx, or deaths and exposure, on a labelled age dimension")
    data = data[names] if data.indexes["age"].is_monotonic_increasing else data[names].sortby("age")
    steps = np.diff(data.age.values)
    if (data.age % 1).any() or (steps == 0).any() or data.age[0] < 0:
        raise InputError("ages must be distinct whole numbers from 0 up")
    for name in names:
        if (data[name] < 0).any() or (name == "qx" and (data[name] > 1).any()):
            raise InputError(f"{name} has a value that is negative, or a probability above 1")
    if "lx" in names and (rises := data.lx.diff("age") > 0).any():
        raise InputError(f"lx rises at age {rises.age.where(rises).min().item():g}")
    blank = xr.full_like(data[names[0]], np.nan, dtype=float).transpose(..., "age")
    width = widths(data)
    if "width" not in data.coords and len(steps) and np.median(steps) > 1:
        width = xr.DataArray(np.append(steps, np.inf), dims="age")
    qx, mx = data.get("qx", blank), data.get("mx", blank)
    if {"deaths", "exposure"} <= set(names):
        ratio = data.deaths / data.exposure.where(data.exposure > 0)
        qx, mx = (
            (qx.fillna(ratio), mx) if data.exposure.attrs.get("kind") == "initial" else (qx, ratio.fillna(mx))
        )
    if "lx" in names and not {"qx", "mx", "deaths"} & set(names):
        qx = 1 - data.lx.shift(age=-1) / data.lx.where(data.lx > 0)
    qx, mx, width = (part.broadcast_like(blank).transpose(*blank.dims) for part in (qx, mx, width))
    if mx.notnull().any():
        derived = np.isclose(qx, interval_qx(mx.values, data.age.values, width.values), rtol=1e-12, atol=0)
        mx = mx.where(qx.isnull() | derived | (width > 1))
    return qx, mx, width


def _alike(
    ages: np.ndarray, qx: np.ndarray, mx: np.ndarray, width: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Batches of tables with the same intervals: the tables' rows, and the columns that they use."""
    known = (np.isfinite(qx) | np.isfinite(mx)) & ~((ages >= _SPARSE_AGE) & ((qx == 0) | (mx == 0)))
    is_open, started = np.isinf(width), np.logical_or.accumulate(known, axis=1)
    ran_out = started & ~known & (ages >= _SPARSE_AGE) & ~np.isnan(width) & ~is_open
    ran_out[:, 1:] |= (qx == 1)[:, :-1] | is_open[:, :-1]
    reached = ~np.logical_or.accumulate(ran_out, axis=1) & (ages <= LAST_AGE)
    # An open group with no rate ends an abridged table, but a single-age one is better closed by rule.
    abridged = ((width > 1) & ~is_open).any(axis=1, keepdims=True)
    usable = (known | (is_open & abridged)) & reached
    unfinished = np.logical_or.accumulate(usable[:, ::-1], axis=1)[:, ::-1]
    pattern = np.where(started & unfinished, np.nan_to_num(width, nan=0, posinf=-1), 0).astype(np.int8)
    pattern[(qx == 1) & (pattern == 1)] = (
        127  # a closed table is not extended, so it is no peer of an unclosed one
    )
    same = (pattern == pattern[0]).all()
    kinds, kind = (
        (pattern[:1], np.zeros(len(pattern))) if same else np.unique(pattern, axis=0, return_inverse=True)
    )
    for index, used in enumerate(kinds):
        if used.any():
            yield np.flatnonzero(kind == index), np.flatnonzero(used)


def _single_ages(
    ages: np.ndarray,
    is_open: bool,
    qx: np.ndarray,
    mx: np.ndarray,
    closure: str,
    method: str,
    conversion: str | None,
) -> tuple[np.ndarray, ...]:
    """Ages, then qx, the years lived by one entrant, and the force of mortality, with ages first."""
    first, count = ages[0], ages[-1] - ages[0] + 1
    given_q, given_m = np.full((2, len(qx), count), np.nan)
    given_q[:, ages - first], given_m[:, ages - first] = qx, mx
    from_mx = np.isfinite(given_m)
    qx = given_q
    if from_mx.any():
        qx = np.where(
            from_mx, convert(given_m, np.arange(first, first + count), conversion or "linear"), given_q
        )

    def closed(rates: np.ndarray) -> np.ndarray:
        if is_open or ages[-1] == LAST_AGE or (given_q[:, -1] == 1).all():
            return np.concatenate([rates[:, :-1], np.ones((len(rates), 1))], axis=1).T
        return close(rates, ages[-1], closure).T

    table = closed(qx)
    fraction = fraction_lived(table, first, method)
    # The fraction depends on neighbouring rates, so matching mx takes a few passes.
    solved = from_mx & (given_m < 1.9) & (conversion is None)
    for _ in range(60 if solved.any() else 0):
        better = np.where(solved, np.minimum(given_m / (1 + (1 - fraction[:count].T) * given_m), 0.999), qx)
        change, qx = np.nanmax(np.abs(better - qx)), better
        table = closed(qx)
        fraction = fraction_lived(table, first, method)
        if change < 1e-13:
            break
    lived, force = 1 - table * (1 - fraction), force_of_mortality(table, first)
    if is_open:
        lived[-1], force[-1] = 1 / given_m[:, -1], given_m[:, -1]
    if first == 0:
        force[0] = table[0] / lived[0]
    return first + np.arange(len(table)), table, lived, force


def _groups(
    ages: np.ndarray, width: np.ndarray, qx: np.ndarray, mx: np.ndarray, closure: str
) -> tuple[np.ndarray, ...]:
    """As `_single_ages`, for an abridged table. It always ends in an open group."""
    qx = np.where(np.isnan(qx), interval_qx(mx, ages, width), qx)
    if np.isfinite(width[-1]):
        ages, width = np.append(ages, ages[-1] + int(width[-1])), np.append(width, np.inf)
        qx, mx = (np.pad(part, ((0, 0), (0, 1)), constant_values=np.nan) for part in (qx, mx))
    if len(ages) < 3 or (ages[:-1] + width[:-1] != ages[1:]).any():
        raise InputError("an abridged table needs at least three age groups, with no gap between them")
    # A published mx tells how long the dying lived only where rounding is small beside it.
    rate = np.where(np.isfinite(mx) & (qx > 0.1), mx, interval_mx(np.minimum(qx, 1 - 1e-9), ages, width))
    lived = np.where(rate > 0, qx / np.where(rate > 0, rate, 1), width + 0 * rate)
    # Without its own rate, the open group continues the trend of the last two closed ones.
    middle = ages[-3:-1] + width[-3:-1] / 2
    log_rate = np.log(np.maximum(rate[:, -3:-1], 1e-9))
    recent = np.exp(
        log_rate[:, 1:] + np.diff(log_rate) / np.diff(middle) * (ages[-1] - np.array([1.5, 0.5]) - middle[1])
    )
    tail = close(interval_qx(recent, 1), ages[-1] - 1, closure)[:, 2:].T
    lived[:, -1] = np.where(mx[:, -1] > 0, 1 / mx[:, -1], accumulate(tail, 1 - tail / 2)[0])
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
