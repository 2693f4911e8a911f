"""What the user, or a source, says of the data as a whole. An option that would do nothing is refused."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.open_group import STATIONARY
from bayes_mortality.readers.files.sheet import Sheet, source_names
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.readers.values.records import concatenated
from bayes_mortality.support.checks import number
from bayes_mortality.tables.grid import KEYS, SQUARES, epoch_label
from bayes_mortality.tables.intervals import widths


def mark_weighting(
    data: xr.Dataset, weighted_by: str | None, typical: float | None, sources: Sequence[Source]
) -> None:
    """A Dataset keeps what was said of it before, unless the caller says otherwise."""
    for source in sources:
        if isinstance(source, xr.Dataset) and "exposure" in source and weighted_by != "lives":
            typical = source.exposure.attrs.get("typical_pension") if typical is None else typical
            weighted_by = weighted_by or (None if typical else source.exposure.attrs.get("weighted_by"))
    if typical is not None:
        if "exposure" not in data or not 0 < number("typical_pension", typical) < float("inf"):
            raise InputError("typical_pension must be a positive amount, and goes with deaths and exposures")
        if weighted_by == "lives":
            raise InputError("typical_pension goes with amounts, and weighted_by says lives; give one")
        data["exposure"].attrs |= {"weighted_by": "amounts", "typical_pension": float(typical)}
    elif weighted_by:
        if "exposure" not in data:
            raise InputError("weighted_by goes with deaths and exposures, and the data have none")
        if weighted_by == "lives" and {"deaths_by_lives", "exposure_by_lives", SQUARES} & set(data):
            raise InputError(
                "weighted_by says lives, but the data hold amounts; leave those out with columns"
            )
        data["exposure"].attrs["weighted_by"] = weighted_by


def mark_open_groups(
    data: xr.Dataset, open_group: str | None, sources: Sequence[Source], sheets: list[Sheet]
) -> None:
    """A rate that stands beside survivors or expectancies is a life table's, with no need to say so."""
    marked = [
        isinstance(source, xr.Dataset) and any(STATIONARY in values.attrs for values in source.values())
        for source in sources
    ]
    is_life_table = any(marked) or any(sheet.is_life_table for sheet in sheets)
    if "exposure" in data and (open_group or all(marked)):
        data["exposure"].attrs[STATIONARY] = 1
    elif "exposure" in data and any(marked):
        sheets[-1].warn(
            f"{source_names(sheets)}: only some were read with open_group='stationary', so it is not used. "
            "If it holds for all, give it again."
        )
    elif "exposure" not in data and "mx" in data and (open_group or is_life_table):
        data["mx"].attrs[STATIONARY] = 1


def refuse_idle(data: xr.Dataset, given: dict[str, Any], sheets: list[Sheet]) -> None:
    used = {name for sheet in sheets for name in sheet.options_used}
    lacking = {
        "exposure": "" if "exposure" in data else "there are no exposures",
        "open_group": "" if np.isinf(widths(data)).any() else "there is no open group",
        "quantity": "" if "quantity" in used else "the tables hold no such values",
        "scale": "" if "scale" in used else "there are no bare rates to divide",
        "year": "" if "year" in used else "the tables give their own years. To choose among them, give years",
    }
    for name, cause in lacking.items():
        if cause and given[name] is not None and any(np.atleast_1d(np.array(given[name], dtype=object))):
            raise InputError(f"{source_names(sheets)}: {name} would do nothing, since {cause}")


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
