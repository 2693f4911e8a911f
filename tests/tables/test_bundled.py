import runpy
import shutil
import subprocess
import sys

import numpy as np
from synthetic import ROOT


def test_the_tables_and_their_gaps(elt):
    assert list(elt.table.values) == [f"ELT {n}" for n in (*range(1, 9), *range(10, 17))]
    assert list(elt.year.values[:4]) == [1841, 1841, 1846, 1875.5]
    assert list(elt.qx.sel(epoch="1930-1932").dropna("age").age.values) == list(range(5, 91))
    assert elt.qx.max() < 1


def test_elt_16_matches_the_reports_table_1(elt):
    printed = [[0.00484, 0.00029, 0.05194, 0.33525], [0.00598, 0.00078, 0.07821, 0.38966]]
    np.testing.assert_array_equal(elt.qx.sel(epoch="2000-2002", age=[0, 20, 80, 100]), printed)


def test_the_script_rebuilds_the_bundled_file(tmp_path):
    runpy.run_path(shutil.copy(ROOT / "data/build_elt.py", tmp_path), run_name="__main__")
    assert (tmp_path / "elt.csv").read_bytes() == (ROOT / "data/elt.csv").read_bytes()


def test_reading_and_life_tables_import_no_sampler():
    code = (
        "import sys, bayes_mortality as bm; bm.life_table(bm.read(bm.load_elt()));"
        "print(sorted({'pymc', 'pytensor', 'numba', 'matplotlib', 'pymort'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
