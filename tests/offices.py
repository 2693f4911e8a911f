"""Made-up numbers in the layouts of more statistical offices. Each writer returns paths and options."""

import gzip
import zipfile

import numpy as np
from layouts import COUNTS, RATES, SEXES, YEARS, column, life_rows, padded, workbook

AGES = range(101)


def written(path, lines, encoding="utf-8"):
    path.write_text("\n".join([*lines, ""]), encoding)
    return path


def _both(year):
    return zip(life_rows(year, "male"), life_rows(year, "female"), strict=True)


def australia(folder):
    sheets = {
        f"Table {number}": [
            [f"Table {number}: Life tables, age and sex by Synthetica\u2014{year}"],
            ["", "Males", "", "", "Females", "", ""],
            ["", *["lx", "qx", "ex"] * 2],
            ["Age", *["no.", "rate", "years"] * 2],
            *([m[0], m[3], m[2], 9.9, f[3], f[2], 9.9] for m, f in _both(year)),
        ]
        for number, year in enumerate(YEARS, 1)
    }
    return [workbook(folder / "australia.xlsx", sheets)], {}


def germany(folder):
    lines = ["Sterbetafel (Periodensterbetafel): Synthetica", ";männlich;;;;weiblich;;;"]
    lines += [";Sterbewahrscheinlichkeit [q(x)];;Überlebende [l(x)];" * 2, ";Ziffer;Ziffer;Anzahl;Anzahl" * 2]
    for year in YEARS:
        lines.append(f"{year};;;;;;;;")
        lines += [
            f"{m[0]} Jahre;{m[2]:.6f};e;{m[3]:.0f};e;{f[2]:.6f};e;{f[3]:.0f};e".replace(".", ",")
            for m, f in _both(year)
        ]
    return [written(folder / "germany.csv", [*lines, "__________", "Stand: 09.12.2025"], "cp1252")], {}


def france(folder):
    sheets = {
        str(year): [
            [f"TABLE DE MORTALITÉ DE L'ANNÉE {year}, données arrêtées à fin 2020"],
            [
                "",
                "Quotient de mortalité Q(x, x+1) pour 100 000 survivants à l'âge x, "
                "selon le sexe et selon l'année",
            ],
            ["", "Sexe masculin", "", "Sexe féminin", ""],
            ["Âge"],
            ["x"],
            ["", *["S(x)", "Q(x, x+1)"] * 2],
            *([f"{m[0]} ", m[3], 1e5 * m[2], f[3], 1e5 * f[2]] for m, f in _both(year)),
        ]
        for year in YEARS
    }
    return [workbook(folder / "france.xlsx", sheets)], {}


def _across(table, name, age):
    return [column(table, name, year, sex)[age] for year in YEARS for sex in SEXES]


def canada(folder):
    lines = [
        '"Life table 1 2"',
        '"Sex","Females","Males","Females","Males"',
        '"Characteristics 3","Death probability per 1,000 4",,,',
    ]
    lines += [
        '"Age at time of death 5","2000","2000","2001","2001"',
        ',"Rates per 1,000",,,',
        '"Age at time of death, all ages",7,7,7,7',
    ]
    labels = ["under 1 year", *(f"{age} years" for age in AGES[1:])]
    lines += [
        f'"Age at time of death, {label}",' + ",".join(f"{1e3 * q:.4f}" for q in _across(RATES, "qx", age))
        for age, label in enumerate(labels)
    ]
    return [
        written(
            folder / "canada.csv",
            [
                *lines,
                '"Age at time of death, not stated 6",0,0,0,..',
                '1,"A note, of some length, on the sources."',
            ],
        )
    ], {}


def new_zealand(folder):
    paths = []
    for name, title, extra in (
        ("deaths", "Deaths by age and sex", []),
        (
            "exposure",
            "Estimated Resident Population (1991+)",
            ['" ","Mean year ended","","Mean year ended",""'],
        ),
    ):
        lines = [
            f'"{title}","","","",""',
            '"",2000,"",2001,""',
            *extra,
            '" ","Female","Male","Female","Male"',
        ]
        lines += [
            f'"{f"{age} Years" if age else "Infant"}",' + ",".join(map(str, _across(COUNTS, name, age)))
            for age in AGES
        ]
        paths.append(folder / f"{name}.csv.gz")
        paths[-1].write_bytes(
            gzip.compress("\n".join([*lines, '"Infant: 20 February 2023 10:45am"']).encode(), mtime=0)
        )
    return paths, {}


def who(folder):
    lines = [
        '"","","2000","2000","2001","2001"',
        '"Indicator","Age Group"," Female"," Male"," Female"," Male"',
    ]
    for label, factor in (
        ("nqx - probability of dying between ages x and x+n", 1),
        ("nLx - person-years lived between ages x and x+n", 99),
    ):
        lines += [
            f'"{label}"," {f"{age} years" if age else "&lt;1 year"}",'
            + ",".join(str(factor * q) for q in _across(RATES, "qx", age))
            for age in AGES
        ]
    return [written(folder / "who.csv", lines)], {}


def wonder(folder):
    lines = [
        '"Notes"\t"Year"\t"Gender"\t"Gender Code"\t"Single-Year Ages"\t"Single-Year Ages Code"\t'
        "Deaths\tPopulation\tCrude Rate"
    ]
    for year, sex, age, exposure, deaths in COUNTS.to_numpy():
        label = f"{age} years" if age else "< 1 year"
        lines.append(
            f'\t"{year}"\t"{sex}"\t"{sex[0]}"\t"{label}"\t"{age}"\t{deaths:.0f}\t{exposure:.0f}\tUnreliable'
        )
    lines += [
        '\t"2001"\t"male"\t"m"\t"101+ years"\t"101"\t5\tNot Applicable\tNot Applicable',
        '"---"',
        '"Dataset: Underlying Cause of Death, 1999-2019"',
    ]
    return [written(folder / "wonder.txt", lines)], {}


def lexis(folder):
    paths = []
    for name, title in (("deaths", "Deaths"), ("exposure", "Exposure to risk")):
        rows = [
            [year, age, year - age - lower, *(share * column(COUNTS, name, year, sex)[age] for sex in SEXES)]
            for year in YEARS
            for age in AGES
            for lower, share in enumerate((0.75, 0.25))
        ]
        paths.append(
            padded(
                folder / f"{name}.txt",
                f"{title} (Lexis triangle)",
                ["Year", "Age", "Cohort", "Female", "Male"],
                rows,
            )
        )
    return paths, {}


def pxweb(folder):
    lines = [
        '"Deaths and mean population by age, sex and year"',
        "",
        '"age" "sex" "Deaths 2000" "Deaths 2001" "Mean population 2000" "Mean population 2001"',
    ]
    for sex, word in zip(SEXES, ("women", "men"), strict=True):
        values = np.transpose(
            [column(COUNTS, name, year, sex) for name in ("deaths", "exposure") for year in YEARS]
        )
        lines += [
            f'"{age} years" "{word}" ' + " ".join(f"{value:.0f}" for value in row)
            for age, row in enumerate(values)
        ]
    return [written(folder / "pxweb.csv", lines)], {}


def _code(age):
    return f"Y{age}" if age else "Y_LT1"


def eurostat_tsv(folder):
    lines = ["freq,indic_de,sex,age,geo\\TIME_PERIOD\t2000 \t2001 "]
    for geo, indicator, factor in (("AT", "PROBDEATH", 1), ("AT", "PROBSURV", 0.3), ("BE", "PROBDEATH", 0.5)):
        for sex in SEXES:
            values = np.transpose([factor * column(RATES, "qx", year, sex) for year in YEARS])
            lines += [
                f"A,{indicator},{sex[0].upper()},{_code(age)},{geo}\t{a:.7f} \t{b:.7f} bp"
                for age, (a, b) in enumerate(values)
            ]
            lines.append(f"A,{indicator},{sex[0].upper()},Y_GE85,{geo}\t: \t: ")
    return [written(folder / "eurostat.tsv", lines)], {"populations": "AT"}


def eurostat_sdmx(folder):
    lines = ["DATAFLOW,LAST UPDATE,freq,indic_de,sex,age,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG"]
    lines += [
        "ESTAT:DEMO_MLIFETABLE(1.0),01/02/24 23:00:00,A:Annual,PROBDEATH:Probability of dying,"
        f"{sex[0].upper()}:{sex}s,{_code(age)}:{age} years,{geo},{year},{qx * factor},e"
        for geo, factor in (("AT:Austria", 1), ("BE:Belgium", 0.5))
        for year, sex, age, qx in RATES.to_numpy()
    ]
    return [written(folder / "sdmx.csv", lines)], {"populations": "Austria"}


def united_nations(folder):
    lines = [
        "SortOrder,LocID,Notes,ISO3_code,LocTypeName,Location,VarID,Variant,Time,MidPeriod,SexID,Sex,AgeGrp,AgeGrpStart,AgeGrpSpan,qx,px,Lx"
    ]
    lines += [
        f"1,{number},,{code},Country/Area,{name},2,Medium,{year},{year}.5,1,{sex},{age},{age},1,"
        f"{qx * factor},{1 - qx},5"
        for number, code, name, factor in ((40, "AUT", "Austria", 1), (56, "BEL", "Belgium", 0.5))
        for year, sex, age, qx in RATES.to_numpy()
    ]
    return [written(folder / "wpp.csv", lines)], {"populations": "AUT"}


def canada_full_table(folder):
    lines = ["REF_DATE,GEO,DGUID,Age group,Sex,Element,UOM,SCALAR_FACTOR,VECTOR,VALUE,STATUS"]
    elements = {
        "Death probability between age x and x+1 (qx)": 1,
        "Margin of error of the death probability (m.e.(qx))": 0.1,
    }
    lines += [
        f"{year},{geo},2016A0,{age} years,{sex}s,{element},Number,units,v1,{qx * share * factor},"
        for geo, factor in (("Canada", 1), ("Yukon", 0.5))
        for year, sex, age, qx in RATES.to_numpy()
        for element, share in elements.items()
    ]
    with zipfile.ZipFile(path := folder / "canada.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("13100114.csv"), "\n".join([*lines, ""]))
        archive.writestr(
            zipfile.ZipInfo("13100114_MetaData.csv"), "Cube Title,Product Id\nLife tables,13100114\n"
        )
    return [path], {"populations": "Canada"}


def life_table_database(folder):
    lines = [
        "Country,Region,Residence,Ethnicity,SocDem,Version,Ref-ID,Year1,Year2,TypeLT,Sex,Age,AgeInt,q(x),L(x),e(x)Orig"
    ]
    lines += [
        f"{country},{region},0,0,0,1,{source},{year},{year},1,{1 + (sex == 'female')},{age},1,"
        f"{qx * factor},5,."
        for country, region, source, factor in (
            ("AUT", 0, 7.01, 1),
            ("AUT", 0, 8.01, 0.9),
            ("AUT", 10, 7.01, 0.8),
            ("BEL", 0, 9.01, 0.5),
        )
        for year, sex, age, qx in RATES.to_numpy()
    ]
    return [written(folder / "hld.csv", lines)], {"populations": "AUT"}


def parquet(folder):
    COUNTS.to_parquet(path := folder / "counts.parquet")
    return [path], {}


def open_document(folder):
    def cell(value):
        kind = (
            f'"string"><text:p>{value}</text:p>'
            if isinstance(value, str)
            else f'"float" office:value="{value}">'
        )
        return f"<table:table-cell office:value-type={kind}</table:table-cell>"

    rows = "".join(
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        for row in [RATES.columns, *RATES.to_numpy()]
    )
    parts = {
        "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
        "META-INF/manifest.xml": "<manifest:manifest/>",
        "content.xml": (
            '<office:document-content><office:body><office:spreadsheet><table:table table:name="Rates">'
            f"{rows}</table:table></office:spreadsheet></office:body></office:document-content>"
        ),
    }
    with zipfile.ZipFile(path := folder / "rates.ods", "w") as archive:
        for name, content in parts.items():
            archive.writestr(zipfile.ZipInfo(name), content)
    return [path], {}


OF_RATES = [
    australia,
    germany,
    france,
    canada,
    who,
    eurostat_tsv,
    eurostat_sdmx,
    united_nations,
    canada_full_table,
    life_table_database,
    open_document,
]
OF_COUNTS = [new_zealand, wonder, lexis, pxweb, parquet]
