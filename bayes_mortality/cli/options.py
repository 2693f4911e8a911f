"""From the command's flags to the readers' options."""

from argparse import Namespace
from typing import Any

from bayes_mortality.readers.stated import parse_pairs


def meanings(args: Namespace) -> dict[str, Any]:
    labels: dict[str, Any] = parse_pairs(args.label) or {}
    for column, pair in args.label_in or []:
        labels[column] = (labels.get(column) or {}) | (parse_pairs([pair]) or {})
    given = {"columns": parse_pairs(args.column), "labels": labels or None}
    return given | {"sheet": args.sheet, "decimal": args.decimal, "encoding": args.encoding}


def of_people(args: Namespace) -> dict[str, Any]:
    return meanings(args) | {"date_order": args.date_order, "born_by": args.born_by}
