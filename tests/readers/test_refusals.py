import zipfile

import layouts
import openpyxl
import pytest
from layouts import COUNTS, RATES

import bayes_mortality as bm
from bayes_mortality.support import limits

HEAD = "year,sex,age,qx\n2000,male,0,0.01\n"
ENTITY = '<?xml version="1.0"?><!DOCTYPE x [<!ENTITY a "0.1">]><XTbML>&a;</XTbML>'
CASES = {
    HEAD + "2000,male,1,1.5\n": "line 3, column 4: qx is 1.5, and a probability must lie from 0 to 1",
    HEAD + "2000,male,1,-0.1\n": "line 3, column 4: qx is -0.1",
    HEAD + "2000,male,1,0.0o2\n": "line 3, column 4: '0.0o2' is not a number",
    HEAD + "2000,male,1,inf\n": "line 3, column 4",
    HEAD + "2000,male,one,0.1\n": "line 3, column 3: 'one' is not a whole age",
    HEAD + "2000,total,x1y,0.1\n": "line 3, column 3: .x1y",
    HEAD + "2000,male,1.5,0.1\n": "line 3, column 3",
    HEAD + "2000,male,-1,0.1\n": "line 3, column 3",
    HEAD + "2000,male,,0.1\n2000,male,2,0.1\n": "line 3, column 3",
    HEAD + "2000,mle,1,0.1\n": "line 3, column 2: 'mle' is not female, male or total",
    HEAD + "20000,male,1,0.1\n": "line 3, column 1: '20000' is not a year",
    HEAD + "2000,male,500,0.1\n": "line 3: age 500 is past the limit",
    HEAD + "2000,male,0,0.02\n": "line 3, column 4: .* conflicts with 0.01 at .*line 2",
    HEAD + "2000,male,1-9,0.1\n2000,male,5-9,0.1\n": "line 3: the age group starting at 1 overlaps",
    HEAD + "2000,male,1,0,002\n": "line 3: has 5 cells under a heading of 4",
    HEAD + "2000,male,1": "line 3: .*cut short",
    HEAD + "2000,ma": "line 3: .*cut short",
    HEAD + '2000,"male,1,0.1\n' + "2000,male,2,0.1\n" * 5: "line 3: .*never closed",
    "year,sex,age,deaths,exposure\n2000,male,0,-3,100\n": "line 2, column 4: deaths is -3, .*negative",
    "year,sex,age,lx\n2000,male,0,1000\n2000,male,1,990\n2000,male,2,995\n": "line 4, column 4: lx rises",
    "year,sex,age,rate\n2000,male,0,0.01\n": "line 1: .*qx or mx.*--quantity",
    "age,2000,2001\n0,500,600\n1,50,60\n": "line 1: .*deaths or exposure.*--quantity",
    "year,age,qx\n2000,0,0.01\n": "line 1: nothing gives the sex.*--sex",
    "sex,age,qx\nmale,0,0.01\n": "line 1: nothing gives the year.*--year",
    "year;sex;age;deaths;exposure\n2000;male;0;1,234;100,000\n": "line 2, column 4: .*--decimal",
    "year,sex,age,qx\n2000,m,50,0.02\n2000,m,55,0.03\n2000,m,60,0.05\n": "line 2: .*--grouped",
    RATES.assign(qx=RATES.qx * 1000).to_csv(index=False): "line 2, column 4: .*per 1,000.*--scale",
    COUNTS.drop(columns="exposure").to_csv(index=False): "deaths but no exposures",
    COUNTS.rename(columns={"deaths": "exposure", "exposure": "deaths"}).to_csv(index=False): "swapped",
    RATES.to_csv(index=False)[:-1500]: "cut short",
    "": "the file is empty",
    "year,sex,age,qx\n": "no table found",
    "\x00\x01\x02binary\x00": "is not text",
    ENTITY: "entities, which are not expanded",
    "<XTbML><Table>": "damaged or cut short.*line 1",
}


@pytest.mark.parametrize("text", CASES, ids=CASES.values())
def test_bad_text_is_refused_with_the_place_and_the_cause(tmp_path, text):
    (tmp_path / "bad.csv").write_text(text)
    with pytest.raises(bm.InputError, match=rf"bad\.csv.*{CASES[text]}"):
        bm.read(tmp_path / "bad.csv")


@pytest.mark.parametrize(
    "write",
    [layouts.hmd_life_table, layouts.ons_national, layouts.ons_legacy, layouts.soa_csv, layouts.xtbml],
)
def test_a_download_cut_short(tmp_path, write):
    (path, *_), options = write(tmp_path)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * 0.8)])
    with pytest.raises(bm.InputError, match=rf"{path.name}.*cut short"):
        bm.read(path, **options)


def test_a_workbook_names_the_sheet_and_the_cell(tmp_path):
    path = layouts.workbook(tmp_path / "a.xlsx", {"Males 2000": [["age", "qx"], [0, 0.01], [1, "tbc"]]})
    with pytest.raises(bm.InputError, match="sheet 'Males 2000', row 3, column 2: 'tbc' is not a number"):
        bm.read(path)


def test_rates_that_contradict_counts_are_a_conflict():
    with pytest.raises(bm.InputError, match="qx conflicts with the mx or counts"):
        bm.read(COUNTS, RATES.assign(qx=RATES.qx * 1.2))


def test_limits_on_size(tmp_path, monkeypatch):
    with (tmp_path / "big.csv").open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)
    with pytest.raises(bm.InputError, match="larger than the limit"):
        bm.read(tmp_path / "big.csv")
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(bm.InputError, match="spans more than the limit"):
        bm.read(tmp_path / "far.xlsx")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 10**6)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/workbook.xml", " " * (10**6 + 1))
    with pytest.raises(bm.InputError, match="unpacks to more than the limit"):
        bm.read(tmp_path / "packed.xlsx")
    (tmp_path / "long.csv").write_text(
        "year,sex,age,qx\n" + "".join(f"{y},m,0,0.1\n" for y in range(1500, 2501))
    )
    with pytest.raises(bm.InputError, match="more periods than the limit"):
        bm.read(tmp_path / "long.csv")


def test_entities_in_a_workbook_are_not_expanded(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", ENTITY)
    with pytest.raises(bm.InputError, match="entities"):
        bm.read(tmp_path / "a.xlsx")
