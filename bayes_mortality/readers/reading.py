"""The records of each source in turn, and what was met along the way."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import Sheet, source_names
from bayes_mortality.readers.files.sources import Source, open_sheets
from bayes_mortality.readers.layout.blocks import blocks
from bayes_mortality.readers.layout.choosing import is_wanted, wanted_rows
from bayes_mortality.readers.options import Options
from bayes_mortality.readers.values.meaning import UnusableTableError
from bayes_mortality.readers.values.records import concatenated, records
from bayes_mortality.tables.grid import POPULATION, listed


@dataclass
class Reading:
    wanted_sheets: list[str]
    populations: tuple[str, ...]
    opened: list[Sheet] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)  # those with records, which point into this list
    names: dict[str, set[str]] = field(default_factory=dict)  # each population met, and its other names

    def records(self, source: Source, options: Options) -> pd.DataFrame:
        opened = open_sheets(source, self.wanted_sheets)
        pieces = []
        unusable = []
        self.opened += opened
        for sheet in opened:
            if isinstance(source, xr.Dataset) and "source" in source.attrs:
                sheet.source = source.attrs["source"]
            own = []
            for block in blocks(sheet):
                if len((block := wanted_rows(block, self.populations, self.names)).rows):
                    try:
                        own.append(records(block, options).assign(sheet=np.int16(len(self.sheets))))
                    except UnusableTableError as error:
                        unusable.append((sheet, str(error)))
                        sheet.leave(block.rows, "a table that was skipped")
                    sheet.place_name = sheet.place_name or next(
                        filter(None, map(v.place_named, block.titles[::-1])), None
                    )
            pieces += own
            self.sheets += [sheet] if own else []
        if unusable and not pieces:
            raise InputError(unusable[0][1])
        for sheet, why in unusable:
            sheet.notes.append(f"Skipped {why}")
        name = source_names(opened) or str(source)
        if not pieces and self.names:
            self._check_found(name)
        if not any(piece.value.notna().any() for piece in pieces):
            raise InputError(
                f"{name}: no table found; it needs a heading with an age column and rows of numbers under "
                "it, such as year,sex,age,qx"
            )
        table = concatenated(pieces)
        if options.sex and not (table := table[table.sex == options.sex]).size:
            raise InputError(f"{name}: has no rows for the sex {options.sex}")
        return table

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the chosen populations. Sources that name none go with the one that another names."""
        self.names |= {
            name: set() for name in table[POPULATION].cat.categories if name and name not in self.names
        }
        self._check_found(source_names(self.sheets))
        present = list(table[POPULATION].unique())
        if self.populations:
            present = [
                name for name in present if not name or is_wanted(name, self.names[name], self.populations)
            ]
            table = table[table[POPULATION].isin(present)]
        if "" not in present or len(present) == 1:
            return table
        if len(present) > 2:
            unnamed = table[table[POPULATION] == ""].iloc[0]
            raise self.sheets[unnamed.sheet].error(
                unnamed.row, None, "no population is named, beside several that are"
            )
        return table.assign(population=table[POPULATION].where(table[POPULATION] == "", ""))

    def _check_found(self, source: str) -> None:
        for wanted in self.populations:
            if not any(is_wanted(name, aliases, (wanted,)) for name, aliases in self.names.items()):
                has = f"it has {listed(self.names, 12)}" if self.names else "no column names any"
                raise InputError(f"{source}: has no population {wanted!r}; {has}")
