"""From the command's flags to the readers' options."""

from argparse import Namespace
from typing import Any

from bayes_mortality.readers.stated import parse_pairs


def meanings(args: Namespace) -> dict[str, Any]:
    given = {"columns": parse_pairs(args.column), "labels": parse_pairs(args.label)}
    return given | {"sheet": args.sheet, "decimal": args.decimal}


def of_people(args: Namespace) -> dict[str, Any]:
    return meanings(args) | {"date_order": args.date_order}
