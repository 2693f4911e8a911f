"""Society of Actuaries tables, as XTbML or CSV. Each table in a file is a sheet named by its number."""

import re
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from defusedxml import DefusedXmlException, ElementTree

from bayes_mortality.errors import InputError
from bayes_mortality.readers.files.sheet import Sheet, option
from bayes_mortality.readers.stated import Blank, Refusal
from bayes_mortality.readers.values.meaning import COHORT_TABLE
from bayes_mortality.readers.vocabulary import mentions, sex_named, text, words

_NOT_MORTALITY = re.compile(r"scale|lapse|claim|termination|incidence|recovery|remarriage|persistency|factor")


@dataclass
class SoaTable:
    """`facts` has the metadata by lower-case name, without spaces."""

    source: str
    name: str
    facts: dict[str, str]
    axes: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    rows: list[list[Any]] = field(default_factory=list)
    places: list[str] = field(default_factory=list)

    def sheet(self, others: list["SoaTable"], is_scale: bool = False) -> Sheet:
        """Refusals wait until here, so that one table can be chosen from a file that has others."""
        place = f"{self.source}, table {self.name}"
        axes = [words(axis) for axis in self.axes]
        if "duration" in axes:
            ultimate = [other.name for other in others if [words(axis) for axis in other.axes] == ["age"]]
            hint = (
                f"choose an ultimate table with {option('sheet', *ultimate[:3])}"
                if ultimate
                else "the file has no ultimate table"
            )
            way_on = {"sheet": ultimate[0] if len(ultimate) == 1 else Blank("table")} if ultimate else {}
            raise Refusal(
                f"{place}: is a select table, with rates by age and duration; {hint}", (), None, **way_on
            )
        kind = f"{self.facts.get('contenttype')}: {self.facts.get('tablename')}"
        if "generational" in words(self.facts.get("contenttype")) or (
            len(axes) == 2 and mentions(kind, "cohort")
        ):
            raise InputError(f"{place}: {COHORT_TABLE}")
        if is_scale and "scale" not in words(self.facts.get("contenttype")):
            raise InputError(f"{place}: holds {kind!r}, which is not an improvement scale")
        if not is_scale and mentions(kind, "not_all_deaths"):
            raise InputError(f"{place}: holds {kind!r}, which is not the mortality from all causes")
        if axes not in (["age"], ["age", "year"]) or (
            not is_scale and _NOT_MORTALITY.search(words(self.facts.get("contenttype")))
        ):
            raise InputError(
                f"{place}: holds {self.facts.get('contenttype')!r} by {self.axes}, not mortality by age"
            )
        if text(self.facts.get("scalingfactor")) not in ("", "0"):
            raise InputError(
                f"{place}: has a scaling factor of {self.facts['scalingfactor']}; only 0 is read"
            )
        last = re.match(r"\d+", text(self.facts.get("maxscalevalue")))
        if not self.rows or (last and text(self.rows[-1][0]) != last[0] and self.facts.get("form") == "csv"):
            raise InputError(f"{place}: the rates stop before the stated last age, so the file is cut short")
        quantity = "lx" if re.fullmatch(r"[1-9]\d+(\.\d*)?", text(self.rows[0][-1])) else "qx"
        quantity = "improvement" if is_scale else quantity
        heading = [f"{quantity} {year}" for year in self.columns] if len(axes) == 2 else [quantity]
        title = self.facts.get("tablename", "")
        described = sex_named(self.facts.get("tabledescription"))
        # In "Total Dataset", total is not the sex.
        if sex_named(title) in ("total", None) and described and "%" not in self.facts["tabledescription"]:
            title = f"{title} {described}"
        rows = [[title], ["age", *heading], *self.rows]
        places = [f"table {self.name}"] * 2 + self.places
        return Sheet(
            self.source,
            rows,
            places=places.__getitem__,
            is_numbered=True,
            remarks=self.facts.get("comments", ""),
        )


def is_soa_csv(sheet: Sheet) -> bool:
    return {"table name", "table identity"} <= {words(row[0]) for row in islice(sheet.rows, 12) if row}


def csv_tables(sheet: Sheet) -> list[SoaTable]:
    facts = {"form": "csv"}
    tables = list[SoaTable]()
    for row, line in zip(sheet.rows, sheet.lines, strict=True):
        if not any(map(text, row)):
            continue
        key = words(row[0]).replace(" ", "").removeprefix("rowcolumnifapplicable")
        values = row[1:]
        if key == "table":
            tables.append(SoaTable(sheet.source, str(len(tables) + 1), dict(facts)))
        elif tables and tables[-1].columns:
            tables[-1].rows.append(row[: len(tables[-1].columns) + 1])
            tables[-1].places.append(f"line {line}")
        elif tables and key in ("axisname", "rowcolumn"):
            setattr(tables[-1], "axes" if key == "axisname" else "columns", [v for v in values if text(v)])
        else:
            (tables[-1].facts if tables else facts)[key] = values[0] if values else ""
    if not tables:
        raise InputError(
            f"{sheet.source}: has a Society of Actuaries heading and no table, so it is cut short"
        )
    return tables


def xtbml_tables(decoded: str, source: str) -> list[SoaTable]:
    try:
        root = ElementTree.fromstring(decoded.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise InputError(f"{source}: declares a DTD or XML entities, which are not expanded") from None
    except ElementTree.ParseError as error:
        raise InputError(f"{source}: the XML is damaged or cut short: {error}") from None
    if root.tag != "XTbML" or root.find("Table") is None:
        raise InputError(f"{source}: is XML or HTML with the root <{root.tag}>, and holds no XTbML table")
    tables = []
    for number, element in enumerate(root.findall("Table"), start=1):
        described = [*root.findall("ContentClassification/*"), *element.findall("MetaData/*")]
        table = SoaTable(source, str(number), {part.tag.lower(): part.text or "" for part in described})
        table.axes = [axis.text or "" for axis in element.iter("AxisName")]
        if element.find("Values/Axis/Y") is not None:  # by age alone, as an ultimate table of one duration is
            table.axes = table.axes[:1]
        if len(table.axes) == 1:
            table.rows = [[cell.get("t"), cell.text] for cell in element.iter("Y")]
        else:
            by_age = {
                a.get("t"): {y.get("t"): y.text for y in a.iter("Y")} for a in element.findall("Values/Axis")
            }
            table.columns = list(dict.fromkeys(column for row in by_age.values() for column in row))
            table.rows = [[age, *map(row.get, table.columns)] for age, row in by_age.items()]
        table.places = [f"table {number}, age {row[0]}" for row in table.rows]
        tables.append(table)
    return tables
