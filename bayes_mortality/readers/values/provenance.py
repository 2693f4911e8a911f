"""Which tables are the bundled ones, and what was understood from each source."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.readers.files.sheet import Sheet
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.values.records import concatenated
from bayes_mortality.tables.grid import KEYS, epoch_label


def _is_bundled(source: Source) -> bool:
    return isinstance(source, xr.Dataset) and "table" in source.coords


def replace_bundled(
    found: list[pd.DataFrame], sources: Sequence[Source], sheets: list[Sheet]
) -> pd.DataFrame:
    """Official series repeat the periods of ELT 14-16 with ungraduated rates, and one must give way."""
    table = concatenated(
        [rows.assign(bundled=_is_bundled(s)) for rows, s in zip(found, sources, strict=True)]
    )
    if table.bundled.nunique() < 2:
        return table
    replaced = table.bundled & ~table.groupby(KEYS[1:-1], observed=True).bundled.transform("all")
    if periods := sorted(set(zip(table.year_start[replaced], table.year_end[replaced], strict=True))):
        labels = ", ".join(epoch_label(*period) for period in periods)
        sheets[0].notes.append(f"Your tables for {labels} replace the bundled ones for the same periods.")
    return table[~replaced]


def mark_bundled(data: xr.Dataset, records: pd.DataFrame, sources: Sequence[Source]) -> xr.Dataset:
    """Carry over the names and the noise marks of the bundled tables that remain."""
    periods = records.loc[records.bundled, ["year_start", "year_end"]].drop_duplicates()
    kept = {epoch_label(*period) for period in periods.itertuples(index=False)}
    for source in sources:
        if isinstance(source, xr.Dataset) and _is_bundled(source):
            for name, blank in (("table", ""), ("noisy", False)):
                marks = dict(zip(np.atleast_1d(source.epoch), np.atleast_1d(source[name]), strict=True))
                values = [marks.get(epoch, blank) if epoch in kept else blank for epoch in data.epoch.values]
                data = data.assign_coords({name: ("epoch", np.array(values, dtype=source[name].dtype))})
    return data


def understood(records: pd.DataFrame, sheets: list[Sheet]) -> str:
    lines = []
    sources = np.array([sheet.source for sheet in sheets])
    records = records[["sheet", "written", "sex"]].drop_duplicates()
    for source, of_source in records.groupby(sources[records.sheet], sort=False):
        quantities = ", ".join(sorted(set(of_source.written.unique()) - {"ex"}))
        line = f"{source}: {quantities} for {', '.join(sorted(of_source.sex.unique()))}"
        named = [sheets[index].name for index in of_source.sheet.unique() if sheets[index].name]
        if len(named) > 1:
            line += f" from {len(named)} sheets, {named[0]} to {named[-1]}"
        elif named:
            line += f" from the sheet {named[0]}"
        lines.append(line)
    return "\n".join(lines)
