"""Tables as CSV and xlsx. Text that came from a user's file never becomes a formula."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.fits.storage import FORMAT_VERSION
from bayes_mortality.projection.summaries import quantiles as quantiles_of
from bayes_mortality.support.files import FilePath, atomic


def write_csv(table: pd.DataFrame, path: FilePath) -> None:
    """Spreadsheets run a cell that starts like a formula, so such text gets a leading apostrophe."""
    table = table.assign(format_version=FORMAT_VERSION)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(
            lambda cell: (
                f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell
            )
        )
    with atomic(path) as scratch:
        table.to_csv(scratch, index=False)


def write_xlsx(sheets: Mapping[str, pd.DataFrame], path: FilePath) -> None:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    def as_cell(sheet: Any, value: Any) -> Any:
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("", value))
        cell.data_type = "s"
        return cell

    book = Workbook(write_only=True)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "B2"
        for row in [table.columns, *table.itertuples(index=False)]:
            sheet.append([as_cell(sheet, value) for value in row])
    with atomic(path) as scratch:
        book.save(scratch)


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
    """
    suffix = export_suffix(path)
    tables = xr.Dataset(
        {name: quantiles_of(projection[name], sorted(set(quantiles))) for name in ("qx", "ex")}
    )
    if suffix == ".csv":
        rows = tables.to_dataframe(["quantile", "sex", "year", "age"]).reset_index()
        write_csv(rows.assign(basis=basis(projection)), path)
        return
    about = {
        "basis": basis(projection),
        **{k: v for k, v in projection.attrs.items() if k != "specification"},
    }
    sheets = {"about": pd.DataFrame({"item": list(about), "value": [str(value) for value in about.values()]})}
    for name, values in tables.items():
        for sex in values.sex.values:
            for level in values["quantile"].values:
                grid = values.sel(sex=sex, quantile=level).transpose("age", "year").to_pandas()
                sheets[f"{name} {sex} {100 * level:g}%"] = pd.DataFrame(grid).reset_index()
    write_xlsx(sheets, path)


def export_suffix(path: FilePath) -> str:
    if (suffix := Path(path).suffix.lower()) not in (".csv", ".xlsx"):
        raise InputError(f"{path}: the name must end in .csv or .xlsx")
    return suffix


def basis(projection: xr.Dataset) -> str:
    return "approximate projection" if projection.attrs.get("method") == "laplace" else "projection"
