"""From the command's flags to the readers' options."""

from argparse import Namespace
from typing import Any

from bayes_mortality.readers.stated import parse_pairs


def meanings(args: Namespace) -> dict[str, Any]:
    """The flags that say what columns and labels mean, as the options of `read`."""
    labels: dict[str, Any] = parse_pairs(args.label) or {}
    for column, pair in args.label_in or []:
        labels[column] = (labels.get(column) or {}) | (parse_pairs([pair]) or {})
    columns: dict[str, Any] = parse_pairs(args.column) or {}
    for file, pair in args.column_in or []:
        columns[file] = (columns.get(file) or {}) | (parse_pairs([pair]) or {})
    given = {"columns": columns or None, "labels": labels or None}
    return given | {"sheet": args.sheet, "decimal": args.decimal, "encoding": args.encoding}


def of_people(args: Namespace) -> dict[str, Any]:
    return meanings(args) | {"date_order": args.date_order, "born_by": args.born_by}


def interest_of(args: Namespace) -> Any:
    """One rate, a yield curve or None."""
    return args.interest[0] if args.interest and len(args.interest) == 1 else args.interest
