"""Reports as a reader meets them, with labels and folder names that invite trouble."""

import csv
import re
import subprocess
from urllib.parse import unquote
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.show.common.elements import Table
from tests.browser import chromium, faults
from tests.helpers import QUICK, ROOT, count_table, write_inputs

LABELS = ["<script>alert(1)</script>", "../x", "{a}", "$x^$", "=1+1"]
PARAMS = {"methods": ["gamma", "sin"], "replicates": 39, "placebo_splits": 39}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages") / "Čeští 'lidé' $HOME {a} #1"
    folder.mkdir()
    table = count_table(dict(zip(LABELS, [2e-3, 1e-5, 0, 1e-3, 1e-3], strict=True)))
    table["dose"] = table.dose.map({0: "<b>none", 1: "=$x^$"})
    _, data, _, params, _, out = write_inputs(folder, table, **PARAMS)
    command = ["make", "-s", "report", f"DATA={data}", f"PARAMS={params}", f"OUT={out}", "JOBS=2"]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.stdout == f"{out / 'index.html'}\n", done.stderr
    assert "warns" not in done.stderr
    return out


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def test_no_page_has_a_fault(out, browser):
    found = {path.name: faults(browser, path) for path in out.rglob("*.html")}
    assert found == {name: [] for name in found}
    assert len(found) > len(LABELS)


def test_the_inspection_finds_planted_faults(tmp_path, browser):
    page = tmp_path / "bad.html"
    page.write_text(
        rf'<details class="fold"><a href="#gone">\frac</a> <img src="gone"> UserWarning</details>'
        f"{tmp_path} <script>x()</script>"
    )
    kinds = {fault.split(":")[0] for fault in faults(browser, page)}
    assert kinds >= {"link", "raw TeX", "request", "image", "warning text", "local path", "script"}


def test_labels_stay_text_on_pages_and_in_file_names(out, browser):
    pages = list((out / "strata").iterdir())
    assert all(re.fullmatch(r"[\w-]+\.html", page.name) for page in pages)
    tab, titles = browser.new_page(), set()
    for page in pages:
        tab.goto(page.as_uri())
        titles.add(tab.inner_text("h1"))
    assert titles == {f"{label}, enrolled 2021-W24" for label in LABELS}


def test_labels_stay_text_in_figures(out):
    figures = re.findall(
        r'src="data:image/svg\+xml,([^"]+)', (out / "index.html").read_text("utf-8")
    )
    texts = {text for svg in figures for text in ElementTree.XML(unquote(svg)).itertext()}
    assert texts >= set(LABELS[1:])


def test_labels_stay_text_in_spreadsheets_and_read_back(out):
    with (out / "tables" / "kcor.csv").open(encoding="utf-8-sig") as file:
        assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)
    cells = [
        row[1] for row in openpyxl.load_workbook(out / "tables.xlsx")["fits"].iter_rows(min_row=2)
    ]
    assert {(cell.value, cell.data_type) for cell in cells} == {(label, "s") for label in LABELS}
    assert {s.label for s in load_study(out / "tables" / "counts.csv", QUICK).strata} == set(LABELS)


def test_a_table_sorts_by_number_with_gaps_last(out, browser):
    rising = ["−2.5", "0.90 (0.5 to 2)", "9", "1,000"]
    table = Table(pd.DataFrame({"Ratio": ["9", "–", "1,000", *rising[:2]]}), "")._repr_html_()
    tab = browser.new_page()
    tab.set_content((out / "data.html").read_text("utf-8").replace("<main>", f"<main>{table}"))
    for expected in (rising, rising[::-1]):
        tab.get_by_role("button", name="Ratio").click()
        assert tab.locator("table").first.locator("td").all_inner_texts() == [*expected, "–"]
