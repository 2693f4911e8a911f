"""The records of each source in turn, and what was met along the way."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.files.sheet import Sheet, source_names
from bayes_mortality.readers.files.sources import Source, refuse_idle_sheets
from bayes_mortality.readers.layout.choosing import is_wanted, wanted_rows
from bayes_mortality.readers.layout.preparing import open_prepared, stated_blocks
from bayes_mortality.readers.options import Options
from bayes_mortality.readers.stated import Blank, Cause, Refusal, Stated, letter, pasteable
from bayes_mortality.readers.values.meaning import UnusableTableError
from bayes_mortality.readers.values.records import concatenated, records
from bayes_mortality.tables.grid import GROUPED_BY, KEYS, PLACE, POPULATION, listed


@dataclass
class Reading:
    wanted_sheets: list[str]
    populations: tuple[str, ...]
    stated: Stated
    encoding: str | None = None
    current: int | None = None  # the source that is being read
    grouped_by: str = ""  # the column of records that named the populations
    opened: list[Sheet] = field(default_factory=list)
    sheets: list[Sheet] = field(default_factory=list)  # those with records, which point into this list
    names: dict[str, set[str]] = field(default_factory=dict)  # each population met, and its other names

    def all_records(self, sources: Sequence[Source], options: list[Options]) -> list[pd.DataFrame]:
        """All are opened first, so that a name which matches nothing is refused for that."""
        each = [
            open_prepared(
                source, self.wanted_sheets, self.stated.of_source(place, sources), encoding=self.encoding
            )
            for place, source in enumerate(sources)
        ]
        self._note_shared_letters(each)
        self.opened = [sheet for sheets in each for sheet in sheets]
        refuse_idle_sheets(self.opened, self.wanted_sheets)
        self.stated.check_all_matched(source_names(self.opened))
        found = []
        for index, source in enumerate(sources):
            self.current = index
            found.append(self._records(source, each[index], options[index]))
        self.current = None
        return found

    def _note_shared_letters(self, each: list[list[Sheet]]) -> None:
        """A letter that is meant for one file would change another in silence."""
        files = [sheets[0] for sheets in each if sheets and sheets[0].given_headings]
        for name, meaning in self.stated.columns.items():
            under = {
                heading
                for sheet in files
                for index, heading in enumerate(sheet.given_headings)
                if letter(index) == name
            }
            if len(under) > 1 and not isinstance(meaning, Mapping):
                confined = pasteable(columns={Blank("file"): {name: meaning}})
                files[0].warn(
                    f"The column {name} was taken as {meaning} in {source_names(files)}, which head it "
                    f"differently. To confine that to one file, give {confined}"
                )

    def _records(self, source: Source, opened: list[Sheet], options: Options) -> pd.DataFrame:
        """One source as a row for each value that it holds."""
        pieces = []
        unusable = []
        chosen_blocks = stated_blocks(opened)
        for sheet in opened:
            if isinstance(source, xr.Dataset) and "source" in source.attrs:
                sheet.source = source.attrs["source"]
                sheet.place_name = source.attrs.get(PLACE)
            chosen = []
            for block in chosen_blocks[id(sheet)]:
                if len((block := wanted_rows(block, self.populations, self.names)).rows):
                    try:
                        chosen.append(records(block, options).assign(sheet=np.int16(len(self.sheets))))
                    except UnusableTableError as error:
                        unusable.append((sheet, error))
                        sheet.leave(block.rows, "a table that was skipped")
                    for index in block.header.labels.get(GROUPED_BY, []):
                        self.grouped_by = v.name(sheet.cell(block.rows[0], index))
                    sheet.place_name = sheet.place_name or next(
                        filter(None, map(v.place_named, block.titles[::-1])), None
                    )
            pieces += chosen
            self.sheets += [sheet] if chosen else []
        if unusable and not pieces:
            raise unusable[0][1]
        for sheet, why in unusable:
            sheet.warn(f"Skipped {why}")
        name = source_names(opened) or str(source)
        if not pieces and self.names:
            self._check_found(name)
        if not any(piece.value.notna().any() for piece in pieces):
            raise Refusal(
                f"{name}: no table found; it needs a heading with an age column and rows of numbers under "
                "it, such as year,sex,age,qx",
                cause=Cause.UNKNOWN_COLUMNS,
            )
        table = concatenated(pieces)
        if options.sex and not (table := table[table.sex == options.sex]).size:
            raise InputError(f"{name}: has no rows for the sex {options.sex}")
        return table

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """Keep the chosen populations. Sources that name none go with the one that another names."""
        table = self._named_by_titles(table)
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

    def _named_by_titles(self, table: pd.DataFrame) -> pd.DataFrame:
        """Files whose titles name several countries are populations, if they give the same cells.

        Otherwise they may be parts of one series, such as England and Wales followed by the United Kingdom.
        """
        places = pd.Series([sheet.place_name for sheet in self.sheets], dtype=object)
        if places.isna().any() or (table[POPULATION] != "").any():
            return table
        place = pd.Categorical(places.to_numpy()[table.sheet], places.unique())
        cells = table[[*KEYS[1:], "quantity"]].assign(place=place).drop_duplicates()
        is_chosen = any(is_wanted(name, set(), self.populations) for name in place.categories)
        if not is_chosen and not cells.duplicated([*KEYS[1:], "quantity"]).any():
            return table
        for name, given in cells.groupby("place", observed=True).quantity:
            quantities = set(given)
            if quantities in ({"deaths"}, {"exposure"}):
                of_place = [sheet for sheet in self.sheets if sheet.place_name == name]
                lacking = "exposure" if "deaths" in quantities else "deaths"
                raise InputError(f"{source_names(of_place)}: no file has the {lacking} of {name}; add it")
        for sheet in self.sheets:
            sheet.place_name = None  # it is now in each record
        return table.assign(population=place)

    def _check_found(self, source: str) -> None:
        for wanted in self.populations:
            if not any(is_wanted(name, aliases, (wanted,)) for name, aliases in self.names.items()):
                has = f"it has {listed(self.names, 12)}" if self.names else "no column names any"
                raise InputError(f"{source}: has no population {wanted!r}; {has}")
