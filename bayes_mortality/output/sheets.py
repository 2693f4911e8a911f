"""Tables as CSV and xlsx. Text that came from a user's file never becomes a formula."""

import io
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.model.dynamics.paths import Improvement
from bayes_mortality.projection.summaries import quantiles as quantiles_of
from bayes_mortality.support.checks import number
from bayes_mortality.support.files import FORMAT_VERSION, FilePath, atomic
from bayes_mortality.tables.grid import POPULATION
from bayes_mortality.tables.notes import has_failed

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    """Spreadsheets run a cell that starts like a formula, so such text gets a leading apostrophe."""
    table = table.assign(format_version=FORMAT_VERSION)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        formulas = [cell for cell in table[name].unique() if isinstance(cell, str) and _FORMULA.match(cell)]
        if formulas:
            table[name] = table[name].replace({cell: f"'{cell}" for cell in formulas})
    with atomic(path) as scratch:
        table.to_csv(scratch, index=False)


def write_xlsx(sheets: Mapping[str, pd.DataFrame], path: FilePath) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def as_cell(sheet: object, value: object) -> object:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
        cell.data_type = "s"
        return cell

    book = Workbook(write_only=True)
    content = io.BytesIO()
    with atomic(path) as scratch:
        try:
            for name, table in sheets.items():
                sheet = book.create_sheet(name)
                sheet.freeze_panes = "B2"
                for row in [table.columns, *table.itertuples(index=False)]:
                    sheet.append([as_cell(sheet, value) for value in row])
                sheet.close()
            book.save(content)
        except BaseException:
            # Each sheet is written through a temporary file. Left open, it would fail again in a finaliser.
            for _ in range(2):
                with suppress(Exception):
                    book.worksheets[-1].close()
            raise
        scratch.write_bytes(content.getvalue())


def export(projection: xr.Dataset, path: FilePath, quantiles: Sequence[float] = (0.05, 0.5, 0.95)) -> None:
    """Write projected ``qx`` and ``ex`` at chosen quantiles.

    Each cell is that cell's own quantile, so a table of high ``qx`` does not give the table of low ``ex``.

    Parameters
    ----------
    projection : xarray.Dataset
        From `Fit.project` or `stack`.
    path : str or path
        A ``.csv`` gets one row for each quantile, sex, year and age. An ``.xlsx`` gets a sheet of ages
        by years for each quantity, sex and quantile.
    quantiles : list of float
        Probabilities, such as 0.5 for the median. Each cell's quantile is taken on its own.

    Examples
    --------
    >>> bm.export(future, "rates.csv", quantiles=[0.05, 0.5, 0.95])
    >>> pd.read_csv("rates.csv").columns.tolist()
    ['quantile', 'sex', 'year', 'age', 'qx', 'ex', 'basis', 'format_version']
    """
    suffix = export_suffix(path)
    tables = xr.Dataset(
        {name: quantiles_of(projection[name], sorted(set(quantiles))) for name in ("qx", "ex")}
    )
    if suffix == ".csv":
        rows = tables.to_dataframe(["quantile", *_labels(tables), "year", "age"]).reset_index()
        write_csv(rows.assign(basis=basis(projection)), path)
        return
    sheets = {"about": _about(projection)}
    for name, values in tables.items():
        for level in values["quantile"].values:
            sheets |= {
                f"{name} {sex} {100 * level:g}%": grid for sex, grid in _grids(values.sel(quantile=level))
            }
    write_xlsx(sheets, path)


def export_scale(
    projection: xr.Dataset | xr.DataArray, path: FilePath, quantile: float | None = None
) -> None:
    """Write yearly falls in ``qx``, as a scale that `improve` reads.

    Parameters
    ----------
    projection : xarray.DataArray or xarray.Dataset
        The result of `improvement_scale`, which is smooth. Or one population's projection for two or more
        consecutive years, whose falls have its shocks and noise in them.
    path : str or path
        A ``.csv`` gets a row for each sex, year and age; an ``.xlsx`` a sheet of ages by years for each sex.
    quantile : float, optional
        For a projection: of its rates, so a low one gives a scale of fast improvement. By default 0.5.

    Examples
    --------
    >>> bm.export_scale(bm.improvement_scale(fit), "scale.csv")
    >>> pd.read_csv("scale.csv").columns.tolist()
    ['sex', 'year', 'age', 'improvement', 'quantile', 'basis', 'format_version']
    """
    suffix = export_suffix(path)
    if isinstance(projection, xr.Dataset):
        scale = _falls_of(projection, 0.5 if quantile is None else quantile)
    elif quantile is not None:
        raise InputError("a scale has its quantile already; give the quantile to improvement_scale")
    elif projection.name == "qx" or not {"year", "age"} <= set(projection.dims) or "draw" in projection.dims:
        raise InputError("expected the result of improvement_scale, or a whole projection")
    else:
        scale = projection.rename("improvement")
    scale = scale if "sex" in scale.dims else scale.expand_dims("sex")
    if suffix == ".xlsx":
        write_xlsx({"about": _about(scale), **dict(_grids(scale))}, path)
        return
    rows = (
        scale.reset_coords(drop=True).to_dataframe(dim_order=[*_labels(scale), "year", "age"]).reset_index()
    )
    assumed = Improvement.from_attributes(scale.attrs)
    words = f"{basis(scale)}. {assumed}" if assumed and isinstance(projection, xr.DataArray) else basis(scale)
    write_csv(rows.assign(quantile=scale.attrs.get("quantile", 0.5), basis=words), path)


def _falls_of(projection: xr.Dataset, quantile: float) -> xr.DataArray:
    """The yearly falls in one quantile of a projection's qx, unsmoothed."""
    years = projection.year.values
    if POPULATION in projection.dims or years.size < 2 or (np.diff(years) != 1).any() or years[0] % 1:
        raise InputError("a scale needs one population's projection, for two or more consecutive whole years")
    qx = projection.qx
    if "draw" in projection.dims:
        qx = quantiles_of(qx, [number("quantile", quantile)]).isel(quantile=0, drop=True)
    falls = (1 - qx.astype(float) / qx.shift(year=1)).isel(year=slice(1, None))
    return falls.rename("improvement").drop_attrs().assign_attrs(projection.attrs, quantile=quantile)


def _labels(tables: xr.Dataset | xr.DataArray) -> list[str]:
    return [dim for dim in (POPULATION, "sex") if dim in tables.dims]


def _about(projection: xr.Dataset | xr.DataArray) -> pd.DataFrame:
    about = {"basis": basis(projection), **projection.attrs, "format_version": FORMAT_VERSION}
    about.pop("specification", None)
    return pd.DataFrame({"item": list(about), "value": [str(value) for value in about.values()]})


def _grids(values: xr.DataArray) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each sex, years across and ages down, under any population."""
    for sex in values.sex.values:
        of_sex = values.sel(sex=sex)
        yield (
            sex,
            of_sex.transpose(*_labels(of_sex), "age", "year")
            .to_series()
            .unstack("year", sort=False)
            .reset_index(),
        )


def export_suffix(path: FilePath) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".xlsx"):
        raise InputError(f"{path}: the name must end in .csv or .xlsx")
    return suffix


def basis(projection: xr.Dataset | xr.DataArray) -> str:
    kind = "approximate projection" if projection.attrs.get("method") == "laplace" else "projection"
    return f"{kind}, which failed a check" if has_failed(projection.attrs) else kind
