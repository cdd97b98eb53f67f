"""A reader who has only the folder `repeat` gets the same report from it."""

import io
import json
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

from kcorlib.base.hashing import file_sha256
from kcorlib.cohorts.simulated.records import simulated_records
from tests.helpers import QUICK, ROOT, contents, count_table, page_text

FEW = {"replicates": 39, "placebo_splits": 0, "sensitivity": False, "methods": ["gamma"]}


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
OF_RECORDS = {"since_dose": True, "current_dose": True}


def running_totals():
    table = count_table({"=north": 2e-3, "south": 1e-3}, enrolled=3000)
    return table.assign(deaths=table.groupby(["stratum", "dose"]).deaths.cumsum())


CASES = {
    "records by sex": (records, MAPPED | {"by_sex": True, "since_dose": True, "band_years": 20}),
    "rounded records": (records, MAPPED | {"round_counts": 10, "where": {"sex": "F"}}),
    "products": (records, PRODUCTS | {"current_dose": True}),
    "rounded, with everything": (records, PRODUCTS | OF_RECORDS | {"round_counts": 5}),
    "rounded labels": (running_totals, {"cumulative_deaths": True, "round_counts": 25}),
    "a scenario": (None, {"scenario": "wave", "follow_up_end": "2024-01"}),
}


def repeated(kcor, monkeypatch, folder, command="tables"):
    """Release `folder/out/repeat` alone, run it, and return both sets of tables."""
    first = contents(folder / "out" / "tables")
    released = shutil.move(folder / "out" / "repeat", folder.parent / "released [2026] (final)")
    monkeypatch.chdir(released)
    shutil.rmtree(folder)
    status, _, messages = kcor(command, "--out", "again")
    assert status == 0, messages
    assert "missing" not in messages
    return first, contents(released / "again" / "tables")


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
    assert pd.read_csv(io.BytesIO(again["kcor.csv"])).kcor.notna().any()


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
    recorded = json.loads((registry / "out" / "run.json").read_text())["notebooks"]
    assert recorded == {name: file_sha256(Path("out/repeat/notebooks", name)) for name in recorded}
    first, again = repeated(kcor, monkeypatch, registry)
    assert first["kcor.csv"] == again["kcor.csv"]
    assert json.loads(Path("again/run.json").read_text())["notebooks"] == recorded


def publish(kcor, params, command="tables"):
    records().to_csv("data.csv", index=False)
    Path("kcor.yml").write_text(yaml.safe_dump(FEW | params))
    status, _, messages = kcor(command, "--data", "data.csv", "--out", "out")
    assert status == 0, messages
    return messages


def test_the_folder_alone_gives_the_same_pages(kcor, monkeypatch, registry):
    params = PRODUCTS | OF_RECORDS | {"round_counts": 10, "where": {"sex": "F"}, "strata": [1930]}
    publish(kcor, params | {"enrollments": ["2021-24"]}, "report")
    pages = {path.relative_to("out"): page_text(path) for path in Path("out").rglob("*.html")}
    repeated(kcor, monkeypatch, registry, "report")
    assert len(pages) == 6
    for name, text in pages.items():
        again = page_text("again" / name)
        assert re.sub("[0-9a-f]{64}", "", again) == re.sub("[0-9a-f]{64}", "", text), name


def test_a_table_that_was_saved_again_is_read_and_one_that_was_changed_is_not(
    kcor, monkeypatch, registry
):
    publish(kcor, MAPPED | QUICK | {"current_dose": True, "methods": ["none"]})
    monkeypatch.chdir("out/repeat")
    (path,) = Path("counts").glob("current_dose-*.csv")
    text = path.read_text()
    path.write_text(text.replace("False", "FALSE"), "utf-8-sig", newline="\r\n")
    assert kcor("tables")[0] == 0
    path.write_text(text.replace("1930 F", "1930 f", 1))
    assert f"{path.name} has been changed" in kcor("tables")[2]


def test_the_files_are_small_and_none_may_be_lost(kcor, monkeypatch, registry):
    weeks = [f"2021-{week}" for week in range(20, 32)]
    messages = publish(kcor, MAPPED | QUICK | {"enrollments": weeks, "round_counts": 5})
    assert "needs to be checked" in messages
    monkeypatch.chdir("out/repeat")
    files = sorted(Path("counts").glob("counts-*.csv"))
    lines = [len(path.read_text().splitlines()) for path in files]
    assert max(lines) <= 5000 < sum(lines)
    note = " ".join(Path("README.txt").read_text().split())
    assert f"counts/counts-*.csv, {sum(lines) - len(files):,} rows" in note
    assert "this folder has 12 enrollments" in note
    assert "round_counts: the counts in" in kcor("tables", "--round-counts", 3)[2]
    files[-1].unlink()
    assert f"{files[-1].name} is missing" in kcor("tables")[2]


@pytest.mark.parametrize("fault", [["--data", "absent.csv"], ["--quiet-window", "never"]])
def test_a_rounded_run_that_fails_says_that_exact_counts_remain(kcor, registry, fault):
    assert "still holds" not in kcor("tables", "--out", "out", "--round-counts", 10, *fault)[2]
    publish(kcor, MAPPED | QUICK)
    assert "These counts are as the input had them" in Path("out/repeat/README.txt").read_text()
    status, _, messages = kcor("tables", "--out", "out", "--round-counts", 10, *fault)
    assert status
    assert "still holds an earlier run's results" in messages
    assert "still holds" not in kcor("tables", "--out", "out", *fault)[2]
