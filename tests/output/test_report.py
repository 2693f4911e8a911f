import html
import json
import os
import re
import shutil
import subprocess

import openpyxl
import pandas as pd
import pytest
from synthetic import QUICK, counts, rates

import bayes_mortality as bm

LABEL = '=1+1<img src=x onerror="document.title=1">$'
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
# Headless windows have a least width, so the report is framed at the width under test.
FRAME = """<iframe src="report.html" style="width:{width}px;height:900px;border:0"></iframe>
<pre id="out"></pre>
<script>onload = () => {{ const page = frames[0].document, images = [...page.images];
out.textContent = JSON.stringify({{ overflow: page.documentElement.scrollWidth - {width},
 images: images.length, broken: images.filter(i => !i.naturalWidth || !i.alt).length,
 fetched: frames[0].performance.getEntriesByType("resource").length,
 sections: [...page.querySelectorAll("section")].map(s => s.id), text: page.body.innerText }}) }}</script>"""


@pytest.fixture(scope="module")
def labelled(recent):
    return bm.fit(recent.assign_attrs(source=LABEL), bm.specification(name=LABEL), **QUICK)


@pytest.fixture(scope="module")
def folder(labelled, small_fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    bm.write_report(
        labelled, path, labelled.project([2010, 2020], 1), bm.compare({LABEL: labelled, "b": small_fit})
    )
    return path.parent


@pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")
@pytest.mark.parametrize("width", [360, 1280])
@pytest.mark.slow
def test_the_report_in_a_browser(folder, labelled, width, tmp_path):
    (folder / "frame.html").write_text(FRAME.format(width=width))
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    flags += " --disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    command = [BROWSER, *flags.split(), f"--user-data-dir={tmp_path}", (folder / "frame.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    seen = json.loads(html.unescape(re.search(r'<pre id="out">(.*?)</pre>', page, re.DOTALL)[1]))
    assert seen["sections"] == [
        "answer",
        "improvement",
        "gains",
        "parameters",
        "fit",
        "comparison",
        "methods",
        "assumptions",
        "sources",
    ]
    assert (seen["images"], seen["broken"], seen["fetched"]) == (28, 0, 0) and seen["overflow"] <= 0
    answer = seen["text"].split("Parameters")[0]
    median = labelled.project([2010, 2020], 1).ex.sel(sex="male", year=2020, age=0).median()
    assert all(
        words in answer
        for words in ("The data end in 2002", "APPROXIMATE", "Half a point", f"{median:.1f}", LABEL)
    )


@pytest.mark.parametrize(
    ("table", "model"),
    [
        (counts(years=[2000], sexes=["total"], ages=range(70, 101)), "default"),
        (rates((1990, 2000, 2010), ["male"]), "lee_carter"),
    ],
)
@pytest.mark.slow
def test_other_kinds_of_fit_have_reports(tmp_path, table, model):
    bm.write_report(bm.fit(bm.read(table), model, **QUICK), tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert f"The data end in {table.year.max()}" in page and "No comparison was made" in page


def test_exports_hold_the_quantiles_and_keep_labels_as_text(labelled, tmp_path):
    future = labelled.project([2010, 2020], 1)
    expected = future.qx.sel(sex="male", year=2020, age=70).quantile(0.995).item()
    for name in ("a.csv", "a.xlsx"):
        bm.export(future, tmp_path / name, [0.5, 0.995])
    rows = pd.read_csv(tmp_path / "a.csv").set_index(["quantile", "sex", "year", "age"])
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    assert (rows.qx[0.995, "male", 2020, 70], book["qx male 99.5%"]["C72"].value) == pytest.approx(
        (expected, expected)
    )
    (cell,) = (row[1] for row in book["about"] if row[1].value == LABEL)
    assert cell.data_type == "s"
