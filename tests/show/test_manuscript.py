"""A paper's methods say what the run did, and nothing else."""

import re
import warnings
from dataclasses import replace
from functools import cache

import nbformat
import numpy as np
import pytest
from pandas.util import hash_pandas_object

from kcorlib import load_study
from kcorlib.cohorts.params import Params
from kcorlib.methods import METHODS, none
from kcorlib.methods.base import Method
from kcorlib.readers.params import ReaderParams
from kcorlib.show import paper
from tests.helpers import QUICK, ROOT, count_table
from tests.validation import doses

BASE = QUICK | {"methods": "none", "strata": "1930"}
GAMMA, QUANTILE, SIN = ({"methods": name} for name in ("gamma", "quantile", "sin"))
GAMMA7 = {"methods": "gamma7", "wave_alpha": 1.2}
SEASON = GAMMA | {"baseline": "gompertz_season"}
RECORDS = doses.PARAMS | {"enrollments": "2021-24", "columns": doses.COLUMNS}
MRNA = RECORDS | {"mrna_only": True, "mrna_products": "A"}

# The other keys under which a key matters, and its changed value.
CHANGES = [
    ({}, "round_counts", 5),
    ({}, "strata", "1950"),
    ({}, "pairs", [[2, 0]]),
    ({}, "methods", "sin"),
    ({"strata": "1940"}, "scenario", "wave"),
    ({}, "quiet_window", "2022-30:2024-16"),
    ({}, "skip_weeks", 3),
    ({}, "anchor_weeks", 5),
    ({}, "report_after_weeks", 53),
    ({}, "hazard_transform", "exact"),
    ({}, "follow_up_end", "2024-01"),
    ({}, "reference_dose", "1"),
    ({}, "seed", 1),
    ({"replicates": 39}, "replicates", 59),
    ({}, "placebo_splits", 39),
    ({}, "sensitivity", True),
    (QUANTILE, "tau", 0.4),
    (QUANTILE, "min_deaths", 90),
    (QUANTILE, "max_slope_per_year", 0.001),
    (SIN, "sin_window", "2023-20:2023-44"),
    (SIN, "sin_start_weeks", 4),
    (SIN, "sin_x_max", 0.001),
    (GAMMA, "time_axis", "aligned"),
    (GAMMA, "baseline", "gompertz"),
    (SEASON, "gompertz_per_year", 0.0851),
    (SEASON, "season_amplitude", 0.2),
    (SEASON, "season_peak_week", 5),
    (GAMMA | {"sensitivity": True}, "season_peak_week", 5),
    (GAMMA7, "gamma7_windows", "2021-26:2021-36,2023-19:2023-40"),
    (GAMMA7, "gamma7_growth_per_year", 0.1),
    (GAMMA7, "wave_window", "2021-45:2022-12"),
    (GAMMA7, "wave_alpha", 1.5),
    (RECORDS, "enrollments", "2021-25"),
    (RECORDS | {"strata": "all"}, "birth_years", [1940, 2009]),
    (RECORDS | {"strata": "1940"}, "band_years", 20),
    (RECORDS, "by_sex", True),
    (RECORDS, "adjust_for", ["sex"]),
    (RECORDS, "where", {"sex": "F"}),
    (RECORDS, "columns", doses.COLUMNS | {"death": "day2", "doses": ["day1"], "products": None}),
    (RECORDS, "cohorts_by", "product"),
    (RECORDS | {"cohorts_by": "product"}, "product_names", {"A": "Alpha"}),
    (RECORDS | {"mrna_products": "A"}, "mrna_only", True),
    (MRNA, "mrna_products", "A, B"),
    (RECORDS, "current_dose", True),
    (RECORDS, "since_dose", True),
    (RECORDS | {"since_dose": True}, "censor_at_next_dose", True),
]
WORDS_ONLY = {"title", "exposure", "extra_notebooks"}
"""These are not given to any computation."""


@cache
def people():
    return doses.records(np.random.default_rng(2), 3000, frail_first=False)


def text(study):
    return paper.methods(study).paragraphs[0]


@cache
def _run(params):
    study = load_study(
        people() if "columns" in params else None, Params.model_validate_json(params)
    )
    return text(study), [hash_pandas_object(study.table(name)).sum() for name in study.table_names]


def run(keys):
    return _run(Params(**BASE | keys).model_dump_json(exclude_defaults=True))


@pytest.mark.parametrize(("others", "key", "value"), CHANGES, ids=[key for _, key, _ in CHANGES])
def test_where_a_key_moves_a_result_it_moves_the_text(others, key, value):
    (before, results_before), (after, results_after) = run(others), run(others | {key: value})
    assert results_before != results_after, "this case tests nothing"
    assert before != after


def test_every_other_key_is_one_of_reading_and_is_quoted():
    study = load_study(None, BASE)
    for key in Params.model_fields.keys() - WORDS_ONLY - {key for _, key, _ in CHANGES}:
        assert key in ReaderParams.model_fields, f"add {key} to CHANGES"
        changed = replace(study, params=study.params.model_copy(update={key: "changed"}))
        with warnings.catch_warnings(action="ignore"):  # that the value is not of the key's type
            assert f"{key}: changed" in text(changed)


def test_the_weeks_the_deaths_and_the_intervals_are_named_as_they_are():
    keys = {"methods": "gamma, quantile", "skip_weeks": 3, "anchor_weeks": 6, "replicates": 39}
    methods = paper.methods(load_study(None, BASE | keys))
    whole, *references = methods.paragraphs
    for phrase in (
        "The data were simulated",
        "Time zero was 14 June 2021",
        "main period was weeks 4 to 53 of follow-up",
        "anchor was weeks 4 to 9",
        "Risks of death over weeks 1 to 53",
        "unmarked deaths in the anchor weeks",
        "39 bootstrap resamples",
        "Wald intervals",
        "7 July 2024 at the latest",
    ):
        assert phrase in whole
    assert "<h3>Participants</h3>" in methods._repr_html_()
    cited = list(dict.fromkeys(re.findall(r"\[\d+\]", whole)))
    assert cited == [reference.split()[0] for reference in references]
    plain = repr(paper.methods(load_study(None, BASE)))
    for author in ("Vaupel", "Koenker", "Efron"):
        assert (author in plain, author in repr(methods)) == (False, True)


def test_an_exposure_that_is_no_vaccine_gets_only_what_was_run(reference):
    study = load_study(None, reference / "awkward/71e5aee/sentences/statin/kcor.yml")
    shown = (paper.methods, paper.flow, paper.cohorts, paper.results, paper.deaths)
    page = " ".join(repr(part(study)) for part in shown)
    assert re.findall(r"(?i)dose|vaccin|\bSIN\b|2023", page) == []
    assert "gamma-frailty" in page


def test_a_method_with_no_wording_is_named_by_its_title(monkeypatch):
    monkeypatch.setitem(METHODS, "new", Method("new", "Brand new", none.normalize))
    params = Params(**BASE).model_copy(update={"methods": ("new",)})
    study = load_study(count_table({1930: 1e-3}, "birth_year"), params)
    assert "The primary normalization was ‘Brand new’." in text(study)


def test_a_user_s_method_gives_its_own_words_and_citation(tmp_path, monkeypatch):
    notebook = nbformat.read(ROOT / "notebooks" / "own_method.ipynb", as_version=4)
    for tag, words in {"wording": "It fits\na line.", "citation": "A paper. 2024."}.items():
        notebook.cells.append(nbformat.v4.new_markdown_cell(words, metadata={"tags": [tag]}))
    (tmp_path / "notebooks").mkdir()
    nbformat.write(notebook, tmp_path / "notebooks" / "mine.ipynb")
    monkeypatch.chdir(tmp_path)
    whole, *references = paper.methods(load_study(None, BASE | {"methods": "mine"})).paragraphs
    number = re.search(r"own method \(.*?\) (\[\d\]). It fits a line.", whole)[1]
    assert f"{number} A paper. 2024." in references
