"""What the user, or a source, says of the data as a whole. An option that would do nothing is refused."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.lifetable.open_group import STATIONARY
from bayes_mortality.readers.files.sheet import Sheet, source_names
from bayes_mortality.readers.files.sources import Source
from bayes_mortality.support.checks import number
from bayes_mortality.tables.grid import SQUARES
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
