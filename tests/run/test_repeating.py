"""A reader who has only the output folder gets the same tables from it."""

import shutil

import numpy as np
import pandas as pd
import pytest
import yaml

from kcorlib.cohorts.simulated.records import simulated_records
from tests.helpers import ROOT, contents, count_table

FEW = {"replicates": 39, "placebo_splits": 0, "sensitivity": False, "methods": ["gamma"]}
OF_RECORDS = ("since_dose.csv", "current_dose.csv", "products.csv")


def records():
    rng = np.random.default_rng(4)
    people = simulated_records(6000, rng).rename(columns={"YearOfBirth": "born"})
    people["born"] = people.born.where(rng.random(len(people)) < 0.9).astype("Int64")
    return people.assign(sex=rng.choice(["F", "M"], len(people)), made=rng.choice(["A", "B"], 6000))


MAPPED = {
    "columns": {"birth_year": "born", "death": "DeathDate", "doses": ["V1Date"], "sex": "sex"},
    "enrollments": ["2021-24", "2021-40"],
}
PRODUCTS = MAPPED | {"columns": MAPPED["columns"] | {"products": ["made"]}, "cohorts_by": "product"}


def running_totals():
    table = count_table({"=north": 2e-3, "south": 1e-3}, enrolled=3000)
    return table.assign(deaths=table.groupby(["stratum", "dose"]).deaths.cumsum())


CASES = {
    "records by sex": (records, MAPPED | {"by_sex": True, "since_dose": True, "band_years": 20}),
    "rounded records": (records, MAPPED | {"round_counts": 10, "where": {"sex": "F"}}),
    "products": (records, PRODUCTS),
    "rounded labels": (running_totals, {"cumulative_deaths": True, "round_counts": 25}),
    "a scenario": (None, {"scenario": "wave", "follow_up_end": "2024-01"}),
}


def repeated(kcor, monkeypatch, folder):
    """Publish `folder/out` alone, run the page's command, and return both sets of tables."""
    published = shutil.move(folder / "out", folder.parent / "published")
    monkeypatch.chdir(published / "repeat")
    shutil.rmtree(folder)
    status, output, messages = kcor("tables")
    assert status == 0, messages
    first = {n: v for n, v in contents(published / "tables").items() if n not in OF_RECORDS}
    return first, contents(published / "repeat" / output.strip())


@pytest.fixture
def registry(tmp_path, monkeypatch):
    (folder := tmp_path / "registry").mkdir()
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize("case", CASES)
def test_the_published_folder_gives_the_same_tables(kcor, monkeypatch, registry, case):
    make, params = CASES[case]
    if make:
        make().to_csv("data.csv", index=False)
    (registry / "kcor.yml").write_text(yaml.safe_dump(FEW | params))
    status, _, messages = kcor("tables", "--out", "out", *(["--data", "data.csv"] if make else []))
    assert status == 0, messages
    first, again = repeated(kcor, monkeypatch, registry)
    assert [name for name in first | again if first.get(name) != again.get(name)] == []
    assert pd.read_csv("../tables/kcor.csv").kcor.notna().any()


def test_a_user_s_method_goes_with_it_and_its_outputs_do_not(kcor, monkeypatch, registry):
    (registry / "notebooks").mkdir()
    text = (ROOT / "notebooks" / "own_method.ipynb").read_text("utf-8")
    assert "The steps in this notebook" in text
    text = text.replace("import numpy as np", "from beside import np", 1)
    (registry / "notebooks" / "mine.ipynb").write_text(text, "utf-8")
    (registry / "notebooks" / "beside.py").write_text("import numpy as np\n")
    params = FEW | {"methods": ["mine"], "replicates": 0, "strata": [1940]}
    (registry / "kcor.yml").write_text(yaml.safe_dump(params))
    assert kcor("tables", "--out", "out")[0] == 0
    copy = (registry / "out" / "repeat" / "notebooks" / "mine.ipynb").read_text("utf-8")
    assert "The steps in this notebook" not in copy
    first, again = repeated(kcor, monkeypatch, registry)
    assert first["kcor.csv"] == again["kcor.csv"]
