"""With `round_counts`, the output folder is a function of the rounded counts."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest
import yaml

from kcorlib import InputError, load_study
from kcorlib.base.hashing import file_sha256
from kcorlib.base.project import enforcing_rounding
from kcorlib.classical.loading import load_sample
from kcorlib.competing.loading import load_cohort
from kcorlib.run.output import MANIFEST
from tests.helpers import QUICK, contents, count_table, page_text
from tests.run.notebooks import save

STEP = 7
PARAMS = {"round_counts": STEP, "replicates": 39, "placebo_splits": 0, "sensitivity": False}
PARAMS |= {"methods": ["gamma"], "follow_up_end": "2024-20", "strata": ["standardized", 1940]}
COLUMNS = {"birth_year": "born", "death": "died", "doses": ["dose"], "causes": {"covid": "covid"}}
COUNTS = r"(\w+_)?(at_risk|deaths|person_weeks|dosed_since)"


def rounded(data, params):
    study = load_study(data, params | QUICK)
    return [study.table(name) for name in study.table_names if name.startswith("counts")]


def two_count_tables(rng):
    """A table, and another in which every total has moved as far as its rounding allows."""
    table = count_table(
        {1940: 2e-3, 1950: 1e-3}, "birth_year", enrolled=int(rng.integers(9e3, 1e4))
    )
    table["covid_deaths"] = rng.binomial(table.deaths, 0.2)
    other = []
    for _, rows in table.groupby(["birth_year", "dose"]):
        totals = np.cumsum([rows.covid_deaths, rows.deaths - rows.covid_deaths], axis=1)
        moved = np.round(totals / STEP).astype(int) * STEP + rng.integers(-3, 4, totals.shape)
        covid, rest = np.diff(np.maximum.accumulate(moved.clip(0), axis=1), prepend=0)
        size = round(rows.at_risk.iloc[0] / STEP) * STEP + rng.integers(-3, 4)
        at_risk = size - np.cumsum(covid + rest) + covid + rest
        other.append(rows.assign(at_risk=at_risk, deaths=covid + rest, covid_deaths=covid))
    # Three people at a dose of their own, and some rows that are left out, round to nothing.
    rare = table[:160].assign(dose=9, at_risk=3, deaths=0, covid_deaths=0)
    return (table, pd.concat([*other, rare, rare.assign(birth_year=1900)])), PARAMS


def two_record_files(rng):
    """The people of those two tables, a row each, with a few more who are left out."""
    files = []
    for table in two_count_tables(rng)[0]:
        people = []
        for (year, dose), rows in table.query("dose < 9").groupby(["birth_year", "dose"]):
            died = [
                np.repeat(rows.week, n)
                for n in (rows.covid_deaths, rows.deaths - rows.covid_deaths)
            ]
            cohort = pd.DataFrame({"died": np.concatenate(died)}).reindex(
                range(rows.at_risk.iloc[0])
            )
            cohort["covid"] = np.where(cohort.index < len(died[0]), "yes", "no")
            people.append(cohort.assign(born=year, dose="2021-W10" if dose else None))
        files.append(pd.concat(people).sample(frac=1, random_state=rng))
    files[1] = pd.concat([files[1], files[1][:2].assign(born=1900), files[1][:1].assign(born=None)])
    return files, PARAMS | {"columns": COLUMNS, "enrollments": ["2021-24"]}


def published(kcor, monkeypatch, folder, command, data, params):
    """Every file of the output, without the input's hash. The manifest holds only hashes."""
    folder.mkdir(exist_ok=True)
    monkeypatch.chdir(folder)
    data.to_csv("data.csv", index=False)
    (folder / "kcor.yml").write_text(yaml.safe_dump(params))
    status, _, messages = kcor(command, "--data", "data.csv", "--out", "out")
    assert status == 0, messages
    assert "is exact, and is kept out of the results" in messages
    sha256 = file_sha256(folder / "data.csv").encode()
    files = contents(folder / "out")
    return {name: text.replace(sha256, b"") for name, text in files.items() if name != MANIFEST}


def differing(first, second):
    return [name for name in first | second if first.get(name) != second.get(name)]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("make", [two_count_tables, two_record_files])
def test_the_same_rounded_counts_give_the_same_tables(kcor, monkeypatch, tmp_path, make, seed):
    inputs, params = make(np.random.default_rng(seed))
    assert not inputs[0].equals(inputs[1])
    first, second = (
        published(kcor, monkeypatch, tmp_path / str(i), "tables", data, params)
        for i, data in enumerate(inputs)
    )
    assert differing(first, second) == []
    tables = [pd.read_csv(io.BytesIO(text)) for name, text in first.items() if "csv" in name]
    counts = pd.concat(table.filter(regex=f"^{COUNTS}$").stack() for table in tables).dropna()
    assert counts.gt(0).sum() > 1000
    assert (counts % STEP == 0).all()


def test_the_same_rounded_counts_give_the_same_pages(kcor, monkeypatch, tmp_path):
    inputs, params = two_record_files(np.random.default_rng(5))
    params |= {"strata": [1940], "extra_notebooks": ["mine"]}
    # This notebook asks for the counts with params that leave the rounding out.
    ask = 'study = load_study(data, params | {"round_counts": None})'
    show = "print('Mine:', study.stratum().at_risk[0, 0], study.provenance)"
    found = []
    for i, data in enumerate(inputs):
        (folder := tmp_path / str(i)).mkdir()
        save(folder, "mine", "from kcorlib import load_study", ask, show)
        notebook = json.loads((folder / "notebooks" / "mine.ipynb").read_text())
        for number, cell in enumerate(notebook["cells"]):
            cell["id"] = str(number)
        (folder / "notebooks" / "mine.ipynb").write_text(json.dumps(notebook))
        found.append(published(kcor, monkeypatch, folder, "report", data, params))
    assert differing(*found) == []
    pages = [page_text(path) for path in (tmp_path / "0" / "out").rglob("*.html")]
    assert len(pages) == 4
    assert all(f"went to the nearest multiple of {STEP}" in text for text in pages)
    assert int(re.search(r"Mine: (\d+)", " ".join(pages))[1]) % STEP == 0
    # The number 30 is a threshold in the pages' text, and no count.
    people = re.findall(r"\b(?!30 )(\d[\d,]*\d) (?:people|deaths)\b", " ".join(pages))
    assert len(people) >= 4
    assert [n for n in people if int(n.replace(",", "")) % STEP] == []


def test_during_a_rounded_run_the_library_gives_a_user_s_code_nothing_exact(tmp_path):
    table = count_table({1940: 2e-3}, "birth_year").assign(covid_deaths=1)
    table.to_csv(tmp_path / "rows.csv", index=False)
    with enforcing_rounding(10):
        assert (load_study(table, QUICK).table("counts").deaths % 10 == 0).all()
        with pytest.raises(InputError, match="cannot be read with these params") as stop:
            load_study(table.assign(deaths=table.deaths.cumsum()), QUICK)
        assert not re.search(r"\d", str(stop.value))
        with pytest.raises(InputError, match="round_counts"):
            load_sample(tmp_path / "rows.csv", {"time": "at_risk", "event": "dose"})
        with pytest.raises(InputError, match="round_counts"):
            load_cohort(table, {"stratum": "1940"})
    assert (load_study(table, QUICK).table("counts").deaths % 10).any()


def test_a_file_that_the_run_did_not_write_is_named(kcor, tmp_path):
    (tmp_path / "exact.csv").write_text("deaths\n3\n")
    (tmp_path / "params.yml").write_text(yaml.safe_dump(QUICK | {"methods": "none"}))
    arguments = "--params", tmp_path / "params.yml", "--out", tmp_path, "--round-counts", 10
    assert "also holds exact.csv and params.yml" in kcor("tables", *arguments)[2]
