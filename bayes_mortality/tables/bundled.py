"""The tables and published parameters that come with the package."""

import pandas as pd
import xarray as xr

from bayes_mortality.errors import InputError
from bayes_mortality.support.files import bundled_folder
from bayes_mortality.tables.grid import PLACE, from_rows
from bayes_mortality.tables.labels import labelling

ELT_SOURCE = (
    "English Life Tables 1-8 and 10-16, by the Registrar General, the Government Actuary and the Office "
    "for National Statistics, as transcribed by the Society of Actuaries"
)


@labelling()
def load_elt() -> xr.Dataset:
    """Load the English Life Tables 1-8 and 10-16.

    Returns
    -------
    xarray.Dataset
        ``qx`` on ``(sex, epoch, age)``. The coordinate ``table`` names each table. ``noisy`` marks
        ELT 2, which `fit` leaves out. ELT 9 is absent, and ELT 10 has only ages 5-90.

    References
    ----------
    Office for National Statistics, Decennial Life Tables (2000-02).

    Examples
    --------
    >>> float(load_elt().qx.sel(sex="male", epoch="2000-2002", age=0))
    0.00598
    """
    rows = pd.read_csv(bundled_folder("data") / "elt.csv")
    data = from_rows(rows)
    numbers = rows.groupby(["year_start", "year_end"]).elt.first()
    numbers = numbers.loc[list(zip(data.year_start.values, data.year_end.values, strict=True))]
    names = numbers.map("ELT {}".format).to_numpy(dtype=object)
    data = data.assign_coords(table=("epoch", names), noisy=("epoch", names == "ELT 2"))
    return data.assign_attrs({PLACE: "England and Wales"}, source=ELT_SOURCE)


@labelling()
def published_parameters(law: str = "hp") -> xr.Dataset:
    """Load Forfar and Smith's own parameters, on their natural scale.

    Parameters
    ----------
    law : {"hp", "adjusted"}
        They give the adjusted law for males only.

    Returns
    -------
    xarray.Dataset
        ``A`` to ``H`` and the printed ``s2`` on ``(sex, table)``. The coordinate ``kind`` is ``fitted``,
        ``bracketed`` (ELT 12 females with the hump held young) or ``estimate`` (by judgement).

    References
    ----------
    Forfar and Smith, The changing shape of English Life Tables.

    Examples
    --------
    >>> float(published_parameters().F.sel(sex="male", table="ELT 9"))
    28.592
    """
    rows = pd.read_csv(bundled_folder("data") / "forfar_smith.csv")
    if law not in set(rows.law):
        raise InputError(f"Forfar and Smith give parameters for the laws hp and adjusted, not {law!r}")
    rows = rows[rows.law == law]
    about = rows.groupby("table", sort=False)[["year", "kind"]].first().sort_values("year", kind="stable")
    published = rows.set_index(["sex", "table"])[[*"ABCDEFGH", "s2"]].to_xarray()
    published = published.sel(table=about.index.to_numpy()).sortby("sex")
    published = published.assign_coords({name: ("table", about[name].to_numpy()) for name in about})
    return published.assign_attrs(
        law=law, source="Forfar and Smith, The Changing Shape of English Life Tables"
    )
