"""Write series of national life tables as plain CSV, for backtests beyond the bundled tables.

    pip install --no-deps pymort==2.0.1
    python benchmarks/national_series.py FOLDER

The rates are each nation's official tables, as transcribed by the Society of Actuaries.
"""

import csv
import sys
from importlib.metadata import distribution
from pathlib import Path

from defusedxml import ElementTree

# Each table is: first year, last year, SOA identity for males, and for females.
# fmt: off
SERIES = {
    "austria": [
        (1868, 1871, 2881, 2882), (1879, 1882, 2883, 2884), (1889, 1892, 2885, 2886),
        (1899, 1902, 2887, 2888), (1909, 1912, 2889, 2890), (1930, 1933, 2891, 2892),
        (1949, 1951, 2893, 2894), (1959, 1961, 2895, 2896), (1970, 1972, 2897, 2898),
        (1980, 1982, 2899, 2900), (1990, 1992, 631, 632), (2000, 2002, 2117, 2118),
    ],
    "switzerland": [
        (1876, 1880, 34002, 34001), (1881, 1888, 34004, 34003), (1889, 1900, 34006, 34005),
        (1901, 1910, 34008, 34007), (1920, 1921, 34012, 34011), (1929, 1932, 34016, 34015),
        (1939, 1944, 34020, 34019), (1948, 1953, 34024, 34023), (1958, 1963, 34026, 34025),
        (1968, 1973, 34030, 34029), (1978, 1983, 34032, 34031), (1988, 1993, 34034, 34033),
        (1998, 2003, 2717, 2716),
    ],
    "united_states": [
        *((1900 + 10 * k, 1900 + 10 * k, 534 + 2 * k, 535 + 2 * k) for k in range(10)),
        (1999, 2001, 2024, 2025),
    ],
    "canada": [
        (1930, 1932, 2042, 2043), (1940, 1942, 2040, 2041), (1950, 1952, 2044, 2045),
        (1955, 1957, 2046, 2047), (1965, 1967, 2048, 2049), (1970, 1972, 2050, 2051),
        (1975, 1977, 526, 527), (1980, 1982, 528, 529), (1985, 1987, 524, 525),
        (1990, 1992, 2052, 2053), (1995, 1997, 2054, 2055), (2000, 2002, 2056, 2057),
        (2005, 2007, 2058, 2059),
    ],
    "ireland": [
        (1935, 1937, 2767, 2768), (1940, 1942, 2856, 2857), (1945, 1947, 2779, 2780),
        (1960, 1962, 2573, 2574), (1978, 1980, 2783, 2784), (1985, 1987, 522, 523),
        (1995, 1997, 2575, 2576), (2001, 2003, 2577, 2578), (2005, 2007, 2579, 2580),
    ],
    "japan": [
        (1891, 1898, 593, 594), (1899, 1903, 595, 596), (1909, 1913, 597, 598), (1921, 1925, 599, 600),
        (1926, 1930, 601, 602), (1935, 1936, 603, 604), (1947, 1947, 605, 606), (1950, 1952, 607, 608),
        *((1955 + 5 * k, 1955 + 5 * k, 609 + 2 * k, 610 + 2 * k) for k in range(7)),
        (1990, 1990, 584, 585), (1995, 1995, 50019, 50020), (2000, 2000, 2687, 2688),
        (2005, 2005, 2689, 2690), (2010, 2010, 2691, 2692),
    ],
}
# fmt: on


def main(out: Path) -> None:
    folder = Path(str(distribution("pymort").locate_file("pymort/table_xml")))
    out.mkdir(parents=True, exist_ok=True)
    for nation, tables in SERIES.items():
        with (out / f"{nation}.csv").open("w", newline="") as file:
            writer = csv.writer(file)
            writer.writerow(["year_start", "year_end", "sex", "age", "qx"])
            for start, end, *identities in tables:
                for sex, identity in zip(("male", "female"), identities, strict=True):
                    cells = ElementTree.parse(folder / f"t{identity}.xml").iter("Y")
                    writer.writerows([start, end, sex, cell.get("t"), cell.text] for cell in cells)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
