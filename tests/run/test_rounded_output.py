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
from kcorlib.classical.loading import load_sample
from kcorlib.competing.loading import load_cohort
from kcorlib.project.enforced_rounding import enforcing_rounding
from kcorlib.run.output import MANIFEST
from tests.helpers import QUICK, contents, count_table, page_text
from tests.run.notebooks import save
from tests.validation import doses

STEP = 7
PARAMS = {"round_counts": STEP, "replicates": 39, "placebo_splits": 0, "sensitivity": False}
PARAMS |= {"methods": ["gamma"], "follow_up_end": "2024-20", "strata": ["standardized", 1940]}
COLUMNS = {"birth_year": "born", "death": "died", "doses": ["dose"], "causes": {"covid": "covid"}}
COUNTS = r"(\w+_)?(at_risk|deaths|person_weeks|dosed_since)"


def two_count_tables(rng):
    """A table, and another whose exact counts are the first one's rounded counts."""
    enrolled = int(rng.integers(9e3, 1e4))
    table = count_table({1940: 2e-3, 1950: 1e-3}, "birth_year", n_weeks=153, enrolled=enrolled)
    table["covid_deaths"] = rng.binomial(table.deaths, 0.2)
    return [table, _own_rounding(table, PARAMS)], PARAMS


def _own_rounding(data, params):
    counts = load_study(data, params | QUICK).table("counts").dropna(subset="birth_year")
    counts = counts[["birth_year", "dose", "week", "at_risk", "deaths", "covid_deaths"]]
    # Six people at a dose of their own are left out.
    rare = counts[:153].assign(dose=9, at_risk=6, deaths=0, covid_deaths=0)
    return pd.concat([counts.astype({"dose": int}), rare])


def _people(table, rng):
    people = []
    for (year, dose), rows in table.query("dose < 9").groupby(["birth_year", "dose"]):
        died = [
            np.repeat(rows.week, n) for n in (rows.covid_deaths, rows.deaths - rows.covid_deaths)
        ]
        cohort = pd.DataFrame({"died": np.concatenate(died)}).reindex(range(rows.at_risk.iloc[0]))
        cohort["covid"] = np.where(cohort.index < len(died[0]), "yes", "no")
        people.append(cohort.assign(born=year, dose="2021-W10" if dose else None))
    return pd.concat(people).sample(frac=1, random_state=rng)


def two_record_files(rng):
    """The same with a row for each person. The second file has a few more, who are left out."""
    params = PARAMS | {"columns": COLUMNS, "enrollments": ["2021-24"]}
    first = _people(two_count_tables(rng)[0][0], rng)
    second = _people(_own_rounding(first, params), rng)
    left_out = second[:6].assign(born=1900), second[:1].assign(born=None)
    return [first, pd.concat([second, *left_out])], params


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


@pytest.mark.parametrize("seed", range(2))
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
    assert all(f"were rounded to multiples of {STEP}" in text for text in pages)
    assert int(re.search(r"Mine: (\d+)", " ".join(pages))[1]) % STEP == 0
    # The number 30 is a threshold in the pages' text, and no count.
    people = re.findall(r"\b(?!30 )(\d[\d,]*\d) (?:people|deaths)\b", " ".join(pages))
    assert len(people) >= 3
    assert [n for n in people if int(n.replace(",", "")) % STEP] == []


EVERYTHING = QUICK | doses.PRODUCTS | {"current_dose": True, "since_dose": True, "by_sex": True}
EVERYTHING |= {"methods": ["none"], "enrollments": ["2021-24", "2021-44"], "reference_dose": "0"}
EVERYTHING |= {"columns": doses.COLUMNS | {"censor": "left"}}
CELLS = {
    "counts": (["enrollment", "stratum", "dose", "week"], "at_risk"),
    "counts_no_birth_year": (["enrollment", "dose", "week"], "at_risk"),
    "since_dose": (["stratum", "dose", "weeks_since_dose"], "at_risk"),
    "current_dose": (["stratum", "dose", "recent", "week"], "person_weeks"),
}


@pytest.mark.parametrize(("seed", "step"), [(1, 5), (2, 7), (3, 10)])
def test_with_everything_on_every_count_is_a_multiple_and_no_row_is_of_too_few(
    kcor, monkeypatch, tmp_path, seed, step
):
    rng = np.random.default_rng(seed)
    people = doses.records(rng, 2500, frail_first=True)
    people["born"] = people.born.mask(people.index < 3 * step, 1925).mask(people.index > 2300)
    leaves = pd.Timestamp("2021-06-20") + pd.to_timedelta(rng.integers(900, size=2500), "D")
    people["left"] = pd.Series(leaves).where(people.died.isna() & (rng.random(2500) < 0.3))
    params = EVERYTHING | {"round_counts": step}
    files = published(kcor, monkeypatch, tmp_path, "tables", people, params)

    checked = set()
    for name in (name for name in files if name.endswith(".csv")):
        table = pd.read_csv(io.BytesIO(files[name]))
        counts = table.filter(regex=f"^({COUNTS}|people)$")
        counts = table[[*counts, "expected"]] if "since_dose" in name else counts
        assert (counts.fillna(0) % step == 0).all(axis=None), name
        checked |= set(counts.columns[counts.any()])
    assert checked >= {"at_risk", "covid_deaths", "dosed_since", "person_weeks", "expected"}

    exact, rounded = (load_study(people, EVERYTHING | {"round_counts": k}) for k in (None, step))
    for name, (keys, size) in CELLS.items():
        behind = exact.table(name).set_index(keys)[size]
        rows = rounded.table(name).set_index(keys)
        assert behind[rows.index[rows[size] > 0]].min() >= step, name
        assert not rows.deaths[rows[size] == 0].any()
    assert exact.table("current_dose").person_weeks.min() < step
    keys = ["enrollment", "stratum", "sex", "dose", "month"]
    sizes = exact.provenance.by_month.query("event == 'enrolled'").set_index(keys).people
    assert sizes.min() < step <= sizes[rounded.provenance.by_month.set_index(keys).index].min()


def test_a_lone_person_and_a_band_s_exact_size_are_not_shown(reference):
    study = load_study(None, reference / "awkward/71e5aee/rounding/lone_person/kcor.yml")
    table = study.table("current_dose")
    assert set(table.stratum) == {"1940", "1990"}
    # The 1,003 lose three, and their person-time shows neither that size nor those weeks.
    assert set(table.person_weeks[table.stratum == "1990"]) == {1000}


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
