"""Open any source as sheets. The content decides the format, whatever the file is called."""

import fnmatch
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.readers import soa
from bayes_mortality.readers.plain import to_plain
from bayes_mortality.readers.sheet import Sheet
from bayes_mortality.readers.text import decode, text_sheet
from bayes_mortality.readers.workbook import is_workbook, workbook_sheets
from bayes_mortality.support import limits
from bayes_mortality.tables.grid import on_grid

type Source = str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray


def open_sheets(source: Source, wanted: Sequence[str]) -> list[Sheet]:
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "value")
    if isinstance(source, xr.Dataset):
        is_ours = "qx" in source and {"sex", "age", "year_start", "year_end"} <= set(source.coords)
        is_ours = is_ours and set(source.dims) <= {"sex", "epoch", "age"} and "epoch" in source.coords
        frame = to_plain(on_grid(source)) if is_ours else source.to_dataframe()
        return [_frame_sheet(frame, "the Dataset")]
    if isinstance(source, pd.DataFrame):
        return [_frame_sheet(source, "the DataFrame")]
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"cannot read a {type(source).__name__}; give a path, a DataFrame or a Dataset")
    name, content = os.fspath(source), _content(Path(source))
    if is_workbook(content):
        return _chosen(workbook_sheets(content, name), wanted, name)
    decoded = decode(content, name)
    if not decoded.strip():
        raise InputError(f"{name}: the file is empty")
    if decoded.lstrip().startswith("<"):
        tables = soa.xtbml_tables(decoded, name)
    elif soa.is_soa_csv(sheet := text_sheet(decoded, name)):
        tables = soa.csv_tables(sheet)
    else:
        return [sheet]
    return [table.sheet() for table in _chosen(tables, wanted, name)]


def _content(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            too_large = path.stat().st_size > limits.FILE_BYTES
            content = b"" if too_large else file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if too_large or len(content) > limits.FILE_BYTES:
        raise InputError(f"{path}: is larger than the limit of {limits.FILE_BYTES // 10**6} MB")
    return content


def _chosen(sheets: list[Any], wanted: Sequence[str], source: str) -> list[Any]:
    """Each wanted name is a sheet's whole name, or else its start, or a pattern with *."""
    chosen = set()
    for pattern in (name.casefold() for name in wanted):
        names = [sheet.name for sheet in sheets if sheet.name.casefold() == pattern]
        names = names or [
            sheet.name for sheet in sheets if fnmatch.fnmatchcase(sheet.name.casefold(), f"{pattern}*")
        ]
        if not names:
            raise InputError(
                f"{source}: has no sheet {pattern!r}; it has {', '.join(s.name for s in sheets)}"
            )
        chosen.update(names)
    return [sheet for sheet in sheets if sheet.name in chosen or not wanted]


def _frame_sheet(frame: pd.DataFrame, source: str) -> Sheet:
    labels = [f"index {label}" for label in frame.index]
    # An unnamed index holds the ages when every column is a year.
    if any(frame.index.names) or all(str(name)[:1].isdigit() for name in frame.columns):
        frame = frame.reset_index(names=[name or "" for name in frame.index.names], allow_duplicates=True)
    headings = [list(frame.columns.get_level_values(level)) for level in range(frame.columns.nlevels)]
    rows = headings + frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return Sheet(source, rows, places=["the column names"] * len(headings) + labels)
