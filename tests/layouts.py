"""Made-up rates in the layouts of official files. Each writer returns the paths and any options needed."""

import numpy as np
import openpyxl
import xlwt
from synthetic import counts, rates

YEARS, SEXES = (2000, 2001), ("female", "male")
RATES, COUNTS = rates(YEARS), counts(years=YEARS)
RATES["qx"] = RATES.qx.round(6)


def column(table, name, year, sex):
    return table[(table.year == year) & (table.sex == sex)][name].to_numpy()


def life_rows(year, sex):
    qx = column(RATES, "qx", year, sex)
    lx = 1e5 * np.r_[1, np.cumprod(1 - qx)[:-1]]
    return [
        [age, round(q / (1 - q / 2), 6), q, round(alive, 1), round(alive * q, 1), 9.99]
        for age, (q, alive) in enumerate(zip(qx.tolist(), lx.tolist(), strict=True))
    ]


def workbook(path, sheets):
    if path.suffix == ".xls":
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for r, row in enumerate(rows):
                for c, cell in enumerate(row):
                    sheet.write(r, c, cell)
    else:
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(list(row))
    book.save(str(path))
    return path


def padded(path, title, heading, rows):
    lines = ["".join(f"{cell:>16}" for cell in row) for row in [heading, *rows]]
    path.write_text("\r\n".join([f"Synthetica, {title}\tLast modified: 03 Feb 2025", "", *lines, ""]))
    return path


def hmd_counts(folder):
    paths = []
    for name, title in (("deaths", "Deaths"), ("exposure", "Exposure to risk")):
        rows = []
        for year in YEARS:
            pairs = zip(*(column(COUNTS, name, year, sex) for sex in SEXES), strict=True)
            rows += [[year, age, f"{f:.2f}", f"{m:.2f}", f"{f + m:.2f}"] for age, (f, m) in enumerate(pairs)]
            rows.append([year, "101+", "3.50", ".", "3.50"])
        paths.append(
            padded(
                folder / f"{name}.txt",
                f"{title} (period 1x1), ",
                ["Year", "Age", "Female", "Male", "Total"],
                rows,
            )
        )
    return paths, {}


def hmd_life_table(folder):
    rows = [
        [y, x, m, q, 0.5, lx, dx, lx, 1, ex] for y in YEARS for x, m, q, lx, dx, ex in life_rows(y, "male")
    ]
    heading = ["Year", "Age", "mx", "qx", "ax", "lx", "dx", "Lx", "Tx", "ex"]
    return [padded(folder / "mltper.txt", "Life tables (period 1x1), Males", heading, rows)], {}


def ons_national(folder):
    sheets = {
        "Contents": [["Synthetic life tables, 2000 to 2001"]],
        "Notation": [["mx", "is the central rate"], ["x", "is the age"]],
    }
    heading = ["age", "mx", "qx", "lx", "dx", "ex"]
    for year in YEARS[::-1]:
        body = [[*m, "", *f] for m, f in zip(life_rows(year, "male"), life_rows(year, "female"), strict=True)]
        sheets[str(year)] = [
            [f"Based on data for {year}"],
            ["Back to contents"],
            ["Life tables, Males", *[""] * 6, "Life tables, Females"],
            [*heading, "", *heading],
            *body,
        ]
    return [workbook(folder / "national.xlsx", sheets)], {}


def ons_legacy(folder):
    sheets, heading = {}, ["mx", "qx", "lx", "dx", "ex"]
    for year in YEARS:
        body = [
            [*m, "", *f[1:]] for m, f in zip(life_rows(year, "male"), life_rows(year, "female"), strict=True)
        ]
        sheets[str(year)] = [
            ["Synthetic life tables"],
            [],
            ["Age", "Males", *[""] * 5, "Females"],
            ["x", *heading, "", *heading],
            *body,
        ]
    return [workbook(folder / "single.xls", sheets)], {}


def ons_counts(folder):
    sheets = {}
    for country, size in (("XL", 2), ("SM", 1)):
        for sex in SEXES:
            for name, word in (("deaths", "deaths"), ("exposure", "pops")):
                grid = size * np.array([column(COUNTS, name, year, sex) for year in YEARS]).T
                body = [[age, *row] for age, row in enumerate(grid.tolist())]
                sheets[f"{country} {sex} {word}"] = [
                    [],
                    ["age", *YEARS],
                    *body,
                    ["101+", 1, 2],
                    [],
                    ["Total", *grid.sum(0).tolist()],
                ]
    return [workbook(folder / "counts.xlsx", sheets)], {"sheet": "SM"}


def ssa(folder):
    lines = [
        "Synthetic functions at 2.3 percent interest",
        "used in the 2020 Report.",
        "Females",
        ",,,o,,..",
        "Year,x,q(x),l(x),d(x),L(x),e(x),D(x),M(x),N(x),a(x)",
    ]
    lines += [
        f"{y},{x},{q},{lx},{dx},{lx},{ex},500,43800,9,24.9"
        for y in YEARS
        for x, _, q, lx, dx, ex in life_rows(y, "female")
    ]
    (folder / "ssa.csv").write_text("\n".join(lines) + "\n")
    return [folder / "ssa.csv"], {}


def nchs(folder):
    body = [[f"{x}\u2013{x + 1}", q, lx, dx, ex] for x, _, q, lx, dx, ex in life_rows(2001, "male")]
    top = [
        ["Table 2. Life table for males: Synthetica, 2001"],
        [
            "Age (years)",
            "Probability of dying between ages x and x + 1",
            "Number surviving to age x",
            "Number dying",
            "Expectation of life at age x",
        ],
        ["", "qx", "lx", "dx", "ex"],
    ]
    return [
        workbook(
            folder / "nchs.xlsx",
            {"Table 2": [*top, *body, ["101 and over", 1.0, 5, 5, 2.0], ["SOURCE: made up."]]},
        )
    ], {}


def soa_csv(folder):
    def block(number, axes, heading, rows):
        axis = '"Row, Column (if applicable)->{}:",{}'
        return [
            "",
            f"Table # ,{number}",
            "Scaling Factor:,0",
            axis.format("AxisName", axes),
            axis.format("MaxScaleValue", 100),
            "",
            f"Row\\Column,{heading}",
            *rows,
        ]

    qx = column(RATES, "qx", 2000, "female")
    lines = [
        'Table Name:,"2000 Synthetic \u2013 Female, ANB"',
        "Table Identity:,0",
        "Content Type:,Insured Lives Mortality",
    ]
    lines += block(1, "Age,Duration", "1,2", [f"{age},{q / 2},{q}" for age, q in enumerate(qx)])
    lines += block(2, "Age", "1", [f"{age},{q}" for age, q in enumerate(qx)])
    (folder / "soa.csv").write_text("\n".join(lines) + "\n", "cp1252")
    return [folder / "soa.csv"], {"sheet": 2}


def xtbml(folder):
    cells = "".join(f'<Y t="{age}">{q}</Y>' for age, q in enumerate(column(RATES, "qx", 2000, "male")))
    (folder / "table.xml").write_text(
        '<?xml version="1.0" encoding="utf-8"?><XTbML>'
        "<ContentClassification><TableName>Synthetic (2000) - Male</TableName></ContentClassification>"
        f"<Table><MetaData><AxisDef><AxisName>Age</AxisName></AxisDef></MetaData><Values><Axis>{cells}</Axis></Values></Table></XTbML>",
        "utf-8-sig",
    )
    return [folder / "table.xml"], {}
