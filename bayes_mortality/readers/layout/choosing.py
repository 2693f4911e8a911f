"""Which rows of a table are wanted: of the chosen populations, from all causes, and in one edition."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v
from bayes_mortality.readers.layout.blocks import Block
from bayes_mortality.readers.numbers import is_number


def _keep(block: Block, kept: np.ndarray, reason: str) -> Block:
    block.sheet.leave(block.rows[~kept], reason)
    return replace(block, rows=block.rows[kept])


def population_names(block: Block) -> tuple[pd.Categorical, dict[str, set[str]]]:
    """Each row's population, and its other names. Of several columns, the most telling are joined."""
    columns = []
    for index in block.header.labels.get("population", []):
        codes, cells = block.sheet.column(block.rows, index)
        merged, names = pd.factorize(np.array([v.name(cell) for cell in cells], dtype=object))
        columns.append(pd.Series(pd.Categorical.from_codes(merged[codes], names)))
    if not columns:
        return pd.Categorical.from_codes(np.zeros(len(block.rows), dtype=np.int8), pd.Index([""])), {}
    if len(columns) == 1 and "" in columns[0].cat.categories:  # a name given once holds for the rows under it
        columns[0] = columns[0].where(columns[0] != "").ffill().fillna("")
    grouped = pd.concat(columns, axis=1, ignore_index=True).groupby(
        list(range(len(columns))), observed=True, sort=False
    )
    table = grouped.size().index.to_frame().astype(object)
    chosen = list[int]()
    # Names are preferred to codes, and the Human Life-Table Database writes 0 for "all".
    for index in sorted(
        table, key=lambda i: (table[i].map(is_number).all(), -table[i].nunique(), -table[i].str.len().mean())
    ):
        if not chosen or len(table[[*chosen, index]].drop_duplicates()) > len(
            table[chosen].drop_duplicates()
        ):
            chosen.append(index)
    parts = table[sorted(chosen)].to_numpy()
    names = np.array(
        [" ".join(part for part in row if part and (part != "0" or len(row) == 1)) for row in parts],
        dtype=object,
    )
    merged, distinct = pd.factorize(names)
    aliases = {
        name: ({*row, *name.split(":")} if table[chosen[0]].is_unique else set())
        for name, row in zip(names, table.to_numpy(), strict=True)
    }
    return pd.Categorical.from_codes(merged[grouped.ngroup()], distinct), aliases


def wanted_rows(block: Block, populations: tuple[str, ...], found: dict[str, set[str]]) -> Block:
    """Adds each population that it meets to `found`, with its other names."""
    sheet = block.sheet
    header = block.header
    names, aliases = population_names(block)
    found |= aliases
    if populations and aliases:
        block = _keep(
            block,
            names.isin([name for name in aliases if is_wanted(name, aliases[name], populations)]),
            "other populations",
        )
    for index in header.labels.get("cause", []):
        is_all = sheet.mapped(block.rows, index, lambda cell: v.is_word(cell, "all_causes"))
        if len(is_all) and not is_all.any():
            raise InputError(
                f"{sheet.place(block.rows[0], index)}: the deaths are by cause, and no row is for all causes"
            )
        block = _keep(block, is_all, "single causes of death")
    return _first_edition(block) if len(block.rows) else block


def is_wanted(name: str, aliases: set[str], populations: tuple[str, ...]) -> bool:
    return any(known.casefold() == wanted.casefold() for known in (name, *aliases) for wanted in populations)


def _first_edition(block: Block) -> Block:
    """A database may hold one table several times: complete and abridged, or from two sources."""
    sheet = block.sheet
    header = block.header
    if "edition" not in header.labels:
        return block
    keys = [header.keys[role] for role in ("sex", "year", "year_start", "year_end") if role in header.keys]
    table = [
        sheet.column(block.rows, index)[0] for index in (*keys, *header.labels.get("population", []))
    ] or [0 * block.rows]
    editions = pd.DataFrame({index: sheet.column(block.rows, index)[0] for index in header.labels["edition"]})
    is_first = (editions == editions.groupby(table).transform("first")).all(axis=1).to_numpy()
    if not is_first.all():
        sheet.warn(
            f"{sheet.place(block.rows[~is_first][0])}: a table comes in several versions, and only the "
            "first is read."
        )
    return _keep(block, is_first, "later versions of a table")
