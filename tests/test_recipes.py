"""Each recipe under "Adding to it" in docs/architecture.md, followed on a copy of the library."""

import os
import shutil
import subprocess
import sys

import pandas as pd
import pytest
import yaml

from tests.helpers import QUICK, ROOT, page_text
from tests.readers import registry
from tests.run.notebooks import save

COUNT = """
import pandas as pd


class PeopleByBand:
    def __init__(self):
        self.bands = []

    def add(self, batch):
        self.bands += batch.band[batch.used].tolist()

    def table(self):
        return pd.Series(self.bands, name="band").value_counts(sort=False).reset_index()
"""
LAYOUT = """

def _town(table):
    return RecordLayout(ending=Ending(("Gestorben",)), doses={1: "Geimpft"}, birth="Jahrgang")
"""


def edit(path, old, new):
    text = path.read_text("utf-8")
    assert text.count(old) == 1
    path.write_text(text.replace(old, new), "utf-8")


def add_a_normalization(root):
    for original in ("kcorlib/methods/none.py", "notebooks/none.ipynb"):
        text = (root / original).read_text("utf-8").replace('"none"', '"raw"')
        text = text.replace("methods.none", "methods.raw").replace(
            "import none", "import raw as none"
        )
        text = text.replace("to leave the cumulative hazard as observed", "the raw one")
        (root / original.replace("none", "raw")).write_text(text, "utf-8")
    edit(root / "kcorlib/cohorts/params.py", "METHOD_NAMES = (", 'METHOD_NAMES = ("raw", ')


def add_a_record_layout(root):
    path = root / "kcorlib/readers/layouts.py"
    edit(path, "\n_MARKS = {", '\n_MARKS = {"town records": ("Jahrgang", "Geimpft", "Gestorben"),')
    edit(path, "\n\n_LAYOUTS = {", LAYOUT + '\n\n_LAYOUTS = {"town records": _town, ')


def add_a_count(root):
    (root / "kcorlib/readers/records/by_band.py").write_text(COUNT)
    path = root / "kcorlib/readers/records/tally.py"
    edit(path, "import pandas as pd\n", "import pandas as pd\nfrom . import by_band\n")
    listed = "self._counts: list[Count] = ["
    edit(path, listed, f"self._by_band = by_band.PeopleByBand()\n        {listed}self._by_band,")
    end = "        return Source("
    edit(path, end, f'        tables["by_band"] = self._by_band.table()\n{end}')
    entry = '"by_band": RecordTable("people by band", is_output=True),'
    edit(
        root / "kcorlib/cohorts/record_tables.py", "RECORD_TABLES = {", f"RECORD_TABLES = {{{entry}"
    )


def add_a_page(root):
    steps = "import kcorlib\nprint(len(kcorlib.load_study(data, params, shared).strata), 'strata')"
    save(root, "sizes", steps)
    entry = 'StudyPage("sizes", "Sizes", "sizes.html"),'
    edit(root / "kcorlib/run/plan.py", '    StudyPage("paper"', f'    {entry} StudyPage("paper"')


@pytest.fixture(scope="module")
def people():
    return registry.people(4, 4000)


@pytest.fixture(scope="module")
def out(people, tmp_path_factory):
    root = tmp_path_factory.mktemp("library")
    for folder in ("kcorlib", "notebooks", "params"):
        shutil.copytree(ROOT / folder, root / folder)
    for recipe in (add_a_normalization, add_a_record_layout, add_a_count, add_a_page):
        recipe(root)
    names = {"born": "Jahrgang", "dose1": "Geimpft", "died": "Gestorben"}
    people[list(names)].rename(columns=names).to_csv(root / "town.csv", index=False)
    params = {"data": "town.csv", "enrollments": ["2021-24"], "strata": ["1930"]}
    (root / "kcor.yml").write_text(yaml.safe_dump(QUICK | params | {"methods": ["raw", "none"]}))
    command = [sys.executable, "-m", "kcorlib", "report", "--out", "out", "--jobs", "1"]
    environment = os.environ | {"PYTHONPATH": str(root)}
    done = subprocess.run(command, cwd=root, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return root / "out"


def test_a_new_normalization_gives_ratios_and_its_words(out):
    ratios = pd.read_csv(out / "tables/kcor.csv").pivot(index="t", columns="method").kcor.dropna()
    assert len(ratios) > 90
    assert ratios.raw.equals(ratios["none"])
    assert "The primary normalization was the raw one." in page_text(out / "paper.html")


def test_a_new_layout_is_read(out, people):
    assert "town records" in page_text(out / "data.html")
    counts = pd.read_csv(out / "tables/counts.csv", dtype={"stratum": str})
    assert counts.deaths[counts.stratum == "all"].sum() == (people.died >= "2021-06-14").sum()


def test_a_new_count_is_written_and_published(out, people):
    expected = people[~(people.died < "2021-06-14")].born.value_counts()
    for path in ("tables/by_band.csv", "repeat/counts/by_band-1-of-1.csv"):
        assert sorted(pd.read_csv(out / path)["count"]) == sorted(expected)
    assert "people by band" in (out / "repeat/README.txt").read_text()


def test_a_new_page_is_run_and_linked(out):
    assert "1 strata" in page_text(out / "sizes.html")
    assert 'href="sizes.html"' in (out / "index.html").read_text("utf-8")
