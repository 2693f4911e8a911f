"""Any result as a workbook or a CSV file, laid out by its own dimensions and attributes."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError, note
from bayes_mortality.model.dynamics.improvement import Improvement
from bayes_mortality.model.posterior import SAMPLE
from bayes_mortality.output.sheets import write_csv, write_xlsx
from bayes_mortality.projection.summaries import quantiles as quantiles_of
from bayes_mortality.support.files import FORMAT_VERSION, FilePath
from bayes_mortality.tables.grid import POPULATION, listed
from bayes_mortality.tables.notes import Result, has_failed

_LEADING = ("quantile", POPULATION, "sex")
_GRID = ("year", "age")


def export(projection: Result, path: FilePath, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> None:
    """Write any result as a workbook or a CSV file, which says what it is and on which basis.

    Parameters
    ----------
    projection : xarray.Dataset, xarray.DataArray or pandas.DataFrame
        A projection, an improved or cohort table, annuities, a scale, a movement, a scheme's value, or other.
    path : str or path
        An ``.xlsx`` gets the sheet ``about``, a sheet of ages by years for each quantity, sex and quantile
        that has both, and tables of the rest. A ``.csv`` gets a row for each cell and the column ``basis``.
        Of a projection it holds only what is given by year and age.
    quantiles : list of float
        At which draws are written. Each cell's is taken on its own, so a table of high ``qx`` does not give
        the table of low ``ex``. Values that are not by year and age get their mean too.

    Examples
    --------
    >>> bm.export(future, "rates.csv", quantiles=[0.05, 0.5, 0.95])
    >>> pd.read_csv("rates.csv").columns.tolist()
    ['quantile', 'sex', 'year', 'age', 'qx', 'ex', 'basis', 'format_version']
    >>> bm.export(bm.annuity(future, [60, 65], 2001, 0.03), "annuities.xlsx")
    """
    is_workbook = export_suffix(path) == ".xlsx"
    if not isinstance(projection, xr.Dataset | xr.DataArray | pd.DataFrame):
        raise InputError(
            f"export takes a Dataset, a DataArray or a DataFrame, not a {type(projection).__name__}; "
            "of a fit, export fit.project() or fit.summary()"
        )
    tables = _tables(projection, quantiles, is_workbook)
    if is_workbook:
        write_xlsx({"about": _about(projection), **tables}, path)
        return
    # As objects, whole years stay whole where another table leaves them blank.
    rows = pd.concat(table.astype(object) if len(tables) > 1 else table for table in tables.values())
    labels = {"quantile", *getattr(projection, "dims", ())}
    rows = rows[sorted(rows, key=lambda name: name not in labels)]
    if "quantile" in projection.attrs and "quantile" not in rows:
        rows["quantile"] = projection.attrs["quantile"]
    write_csv(rows.assign(basis=basis(projection)), path)


def export_scale(projection: xr.Dataset | xr.DataArray, path: FilePath, quantile: None = None) -> None:
    """Write yearly falls in ``qx``, as a scale that `improve` reads.

    Parameters
    ----------
    projection : xarray.DataArray or xarray.Dataset
        The result of `improvement_scale`, which is smooth, and which `export` writes alike. Or one
        population's projection for consecutive years, whose median's falls have its shocks and noise in them.
    path : str or path
        A ``.csv`` gets a row for each sex, year and age; an ``.xlsx`` a sheet of ages by years for each sex.
    quantile : None
        Refused. Give a quantile to `improvement_scale`, where a high one means long lives.

    Examples
    --------
    >>> bm.export_scale(bm.improvement_scale(fit), "scale.csv")
    >>> pd.read_csv("scale.csv").columns.tolist()
    ['sex', 'year', 'age', 'improvement', 'quantile', 'basis', 'format_version']
    """
    if quantile is not None:
        raise InputError(
            "export_scale takes no quantile; export improvement_scale(fit, quantile=...), in which a high "
            "one means long lives"
        )
    if isinstance(projection, xr.Dataset):
        projection = _falls_of(projection)
    if projection.name == "qx" or not set(_GRID) <= set(projection.dims) or "draw" in projection.dims:
        raise InputError("expected the result of improvement_scale, or a whole projection")
    export(projection.rename("improvement"), path)


def _falls_of(projection: xr.Dataset) -> xr.DataArray:
    """The yearly falls in the median of a projection's qx, unsmoothed."""
    years = projection.year
    if POPULATION in projection.dims or years.size < 2 or (years.diff("year") != 1).any() or years[0] % 1:
        raise InputError("a scale needs one population's projection, for two or more consecutive whole years")
    qx = projection.qx
    if "draw" in projection.dims:
        qx = quantiles_of(qx, [0.5]).isel(quantile=0, drop=True)
    falls = (1 - qx.astype(float) / qx.shift(year=1)).isel(year=slice(1, None)).rename("improvement")
    return falls.drop_attrs().assign_attrs(projection.attrs, title="improvement scale", quantile=0.5)


def _tables(result: Result, levels: Sequence[float], is_workbook: bool) -> dict[str, pd.DataFrame]:
    if isinstance(result, pd.DataFrame):
        return {"table": result.reset_index(drop=not any(result.index.names))}
    if isinstance(result, xr.DataArray):
        result = result.to_dataset(name=result.name or "value")
    if not is_workbook:
        return dict(map(_table, _by_dimensions(_summarised(_by_year_and_age_if_any(result), levels))))
    groups = _by_dimensions(_summarised(result, levels))
    return dict(sheet for group in groups for sheet in _sheets(group, len(result) == 1))


def _by_year_and_age_if_any(result: xr.Dataset) -> xr.Dataset:
    """Valuation systems read a projection's CSV as one table of rates."""
    if "qx" not in result or not set(_GRID) <= set(result.qx.dims):
        return result
    if others := [name for name, values in result.items() if set(values.dims) != set(result.qx.dims)]:
        note(f"A CSV of rates leaves out {listed(others, 12)}; a workbook holds them.")
    return result.drop_vars(others)


def _summarised(result: xr.Dataset, levels: Sequence[float]) -> Iterator[xr.DataArray]:
    """Each variable, with quantiles in place of any draws."""
    if "sex" in result.coords and not result.sex.ndim:
        result = result.expand_dims("sex")
    for name, values in result.items():
        if not set(SAMPLE) & set(values.dims):
            yield values
            continue
        draws = values.expand_dims([dim for dim in SAMPLE if dim not in values.dims])
        yield quantiles_of(draws, sorted(set(levels)))
        if not set(_GRID) <= set(values.dims):
            yield draws.mean(SAMPLE, skipna=False).rename(f"mean_{name}")


def _by_dimensions(variables: Iterator[xr.DataArray]) -> list[xr.Dataset]:
    """Those that can share a table, with the dimensions in the order of its columns."""
    groups: dict[frozenset, list[xr.DataArray]] = {}
    for values in variables:
        groups.setdefault(frozenset(values.dims), []).append(values.drop_vars(SAMPLE, errors="ignore"))
    merged = [xr.Dataset({values.name: values for values in group}) for group in groups.values()]
    return [group.transpose(*_LEADING, ..., *_GRID, missing_dims="ignore") for group in merged]


def _table(group: xr.Dataset) -> tuple[str, pd.DataFrame]:
    dims = next(iter(group.values())).dims
    rows = group.to_dataframe(dims).reset_index() if dims else group.expand_dims("row").to_dataframe()
    return ", ".join(map(str, group)) if len(group) < 4 else f"{next(iter(group))} and more", rows


def _sheets(group: xr.Dataset, is_alone: bool) -> Iterator[tuple[str, pd.DataFrame]]:
    """Years across and ages down, for each sex and quantile. Anything else is a plain table."""
    if not set(_GRID) <= set(group.dims):
        yield _table(group)
        return
    split = {dim: group[dim].values for dim in ("quantile", "sex") if dim in group.dims}
    for name, *labels in product(group, *split.values()):
        chosen = dict(zip(split, labels, strict=True))
        is_named = not (is_alone and "sex" in chosen)
        level = f"{100 * chosen['quantile']:g}%" if "quantile" in chosen else ""
        title = " ".join(filter(None, [str(name) * is_named, chosen.get("sex"), level]))
        yield title, group[name].sel(chosen).to_series().unstack("year", sort=False).reset_index()


def _about(result: Result) -> pd.DataFrame:
    about = {"basis": basis(result)} | {
        name: value for name, value in result.attrs.items() if name != "basis"
    }
    about.pop("specification", None)
    for name, values in result.data_vars.items() if isinstance(result, xr.Dataset) else ():
        if "units" in values.attrs:
            about[f"meaning of {name}"] = f"{values.long_name} ({values.units})".removesuffix(" (1)")
    about["format_version"] = FORMAT_VERSION
    return pd.DataFrame({"item": list(about), "value": [str(value) for value in about.values()]})


def export_suffix(path: FilePath) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".xlsx"):
        raise InputError(f"{path}: the name must end in .csv or .xlsx")
    return suffix


def basis(result: Result) -> str:
    """What a result is, and what it rests on, in one line."""
    attrs = result.attrs
    stored_as = attrs.get("format", "").removeprefix("bayes_mortality ")
    kind = attrs.get("title") or stored_as or _contents(result)
    source = attrs.get("source") or (
        kind != "projection" and "basis" not in attrs and attrs.get("data_source")
    )
    quantile = attrs.get("quantile", 0.5)
    sentences = [
        source and f"Source: {source}.",
        attrs.get("terms"),
        attrs.get("basis") or Improvement.from_attributes(attrs),
        quantile != 0.5
        and f"It is at the quantile {quantile:g} of longevity, where a high one is long lives.",
        attrs.get("shocks") == "without" and "It has no shocks.",
        "basis" not in attrs and attrs.get("scenario"),
    ]
    heading = "approximate " * (attrs.get("method") == "laplace") + kind
    heading += ", which failed a check" * has_failed(attrs)
    rest = " ".join(" ".join(map(str, filter(None, sentences))).splitlines())
    return f"{heading}. {rest}" if rest else heading


def _contents(result: Result) -> str:
    variables = result.data_vars.values() if isinstance(result, xr.Dataset) else [result]
    names = [
        values.attrs["long_name"].partition(":")[0] for values in variables if "long_name" in values.attrs
    ]
    return "; ".join(list(dict.fromkeys(name[0].lower() + name[1:] for name in names))[:4]) or "table"
