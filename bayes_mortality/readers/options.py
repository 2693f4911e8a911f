"""What the user supplies about one source, where the source itself is silent."""

from dataclasses import dataclass, replace

from bayes_mortality.errors import InputError
from bayes_mortality.readers import vocabulary as v

QUANTITIES = ("qx", "mx", "lx", "deaths", "exposure")
FOR_EACH_SOURCE = ("sex", "year", "quantity", "scale")
# A count of people on one day, and a heading that says the same.
POPULATION_DAYS = {
    "population_january": "population 1 january",
    "population_december": "population 31 december",
    "population_midyear": "exposure",
}


@dataclass(frozen=True)
class Options:
    sex: str | None = None
    period: v.Period | None = None
    quantity: str | None = None
    scale: float | None = None
    decimal: str | None = None
    grouped: bool | None = None
    open_last: bool | None = None
    oldest: float = float("inf")  # of the ages that are wanted
    aimed: frozenset[str] = frozenset()  # options given for this source alone, which outrank its titles

    @property
    def stored_quantity(self) -> str | None:
        """A count of people on one day is stored as an exposure."""
        return "exposure" if self.quantity in POPULATION_DAYS else self.quantity


def checked_sex(sex: object) -> str:
    if not (parsed := v.parse_sex(sex)):
        raise InputError(f"sex must be female, male or total, not {sex!r}")
    return parsed


def options_by_source(
    count: int, decimal: str | None, grouped: bool | None, open_last: bool | None, **supplied: object
) -> list[Options]:
    """Each supplied option is one value for all the sources, or a list with one for each."""
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}")
    lists = {}
    aimed = set()
    for name, value in supplied.items():
        values = list(value) if isinstance(value, list) else [value]
        if len(values) not in (1, count):
            raise InputError(
                f"{name} has {len(values)} values for {count} sources; give one, or one for each"
            )
        lists[name] = values * (count // len(values))
        aimed |= {name} if len(values) == count else set()
    each = [
        _checked(decimal, grouped, **{name: lists[name][index] for name in lists}) for index in range(count)
    ]
    return [replace(options, aimed=frozenset(aimed), open_last=open_last) for options in each]


def _checked(
    decimal: str | None, grouped: bool | None, sex: object, year: object, quantity: object, scale: object
) -> Options:
    period = (
        None
        if year is None
        else v.parse_period("-".join(map(str, year)) if isinstance(year, tuple) else year)
    )
    if year is not None and not period:
        raise InputError(f"year must be a year or a period such as 2000-02, not {year!r}")
    if quantity == "Lx":
        raise InputError("Lx is years lived, which do not give the rates; survivors are lx")
    if (
        quantity not in (None, *POPULATION_DAYS)
        and (quantity := v.quantity_named(quantity) or quantity) not in QUANTITIES
    ):
        raise InputError(
            f"quantity must be one of {', '.join([*QUANTITIES, *POPULATION_DAYS])}, not {quantity!r}"
        )
    if scale is not None and not (isinstance(scale, int | float) and 0 < scale < float("inf")):
        raise InputError(f"scale is what rates are divided by, such as 1000, not {scale!r}")
    return Options(None if sex is None else checked_sex(sex), period, quantity, scale, decimal, grouped)
