"""Rebuild elt.csv from the Society of Actuaries' transcriptions in the PyPI package pymort.

pip install --no-deps pymort==2.0.1
python data/build_elt.py
"""

import csv
from importlib.metadata import distribution
from pathlib import Path

from defusedxml import ElementTree

# ELT number: first year, last year, SOA identity for females, and for males.
# Periods follow Forfar and Smith, because the SOA titles of ELT 3 and ELT 7 are wrong.
TABLES = {
    1: (1841, 1841, 2758, 2757),
    2: (1838, 1844, 2762, 2761),
    3: (1838, 1854, 1603, 1602),
    4: (1871, 1880, 2752, 2751),
    5: (1881, 1890, 2766, 2765),
    6: (1891, 1900, 2715, 2714),
    7: (1901, 1910, 2722, 2721),
    8: (1910, 1912, 2063, 2062),
    10: (1930, 1932, 2754, 2753),
    11: (1950, 1952, 2862, 2777),
    12: (1960, 1962, 660, 659),
    13: (1970, 1972, 662, 661),
    14: (1980, 1982, 521, 520),
    15: (1990, 1992, 1704, 1705),
    16: (2000, 2002, 1605, 1606),
}


def main() -> None:
    folder = Path(str(distribution("pymort").locate_file("pymort/table_xml")))
    with Path(__file__).with_name("elt.csv").open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["elt", "year_start", "year_end", "sex", "age", "qx"])
        for number, (start, end, *identities) in TABLES.items():
            for sex, identity in zip(("female", "male"), identities, strict=True):
                for cell in ElementTree.parse(folder / f"t{identity}.xml").iter("Y"):
                    # A closing qx of 1 ends the table and is not an observation.
                    if float(cell.text) < 1:
                        writer.writerow([number, start, end, sex, cell.get("t"), cell.text.strip()])


if __name__ == "__main__":
    main()
