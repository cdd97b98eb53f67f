"""What the pages say of their numbers."""

import re

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.show import overview, sentences, trust
from tests.helpers import QUICK, STEADY, count_table, steady_counts


@pytest.mark.parametrize(("quiet_end", "cautioned"), [("2024-16", False), ("2024-22", True)])
def test_a_stratum_s_page_cautions_of_incomplete_deaths_that_it_rests_on(quiet_end, cautioned):
    table = count_table({"x": 2e-3})[["dose", "week", "deaths"]].assign(enrolled=50_000)
    table.loc[table.week >= "2024-W20", "deaths"] = 0
    study = load_study(table, QUICK | {"quiet_window": f"2022-24:{quiet_end}"})
    opening = sentences.opening(study, study.stratum(), study.results(study.stratum()))
    assert ("Deaths are incomplete from 2024-W20" in repr(opening)) == cautioned


T = np.arange(160)


def study_of(deaths, **params):
    cohorts = [(1940, 0, 10**7, 1000), (1940, 1, 10**7, deaths)]
    return load_study(
        steady_counts(cohorts), STEADY | {"methods": "none", "replicates": 99} | params
    )


def first_paragraph(study, label=None):
    stratum = study.stratum(label=label)
    return sentences.opening(study, stratum, study.results(stratum)).paragraphs[0]


@pytest.mark.parametrize(
    ("deaths", "phrases"),
    [
        (np.where(T < 6, 500, 1000), ["depends on the baseline", "1.92 times", "0.96 times"]),
        (np.where((T > 10) & (T < 40), 1500, 1000), ["was higher", "1.28 times", "only if"]),
        (np.where((T > 10) & (T < 40), 500, 1000), ["was lower", "0.72 times", "only if"]),
        (700, ["no change was seen", "the same from the first week on would not be seen"]),
    ],
)
def test_a_finding_is_given_with_its_assumption(deaths, phrases):
    text = first_paragraph(study_of(deaths))
    assert text.startswith("Among people born 1940–1949")
    assert [p for p in [*phrases, "did nothing in either baseline"] if p not in text] == []
    assert not re.search("harm|benefit|protect|caus", text)


def test_what_cannot_be_judged_gives_its_reason_and_no_ratio():
    few, short = (
        first_paragraph(study_of(7)),
        first_paragraph(study_of(700, follow_up_end="2022-28")),
    )
    assert "too few deaths" in few
    assert "few deaths" not in short
    assert "fewer than 10 quiet weeks" in short
    assert not re.search(r"\d\.\d", few + short)


def test_a_quotation_keeps_what_it_would_mislead_without():
    assert "not adjusted for age" in first_paragraph(study_of(700), "all")
    simulated = load_study(None, QUICK | {"scenario": "Protection with no selection"})
    assert first_paragraph(simulated).startswith("In simulated data")
    cohorts = [(1940, dose, 25_000, 100) for dose in (0, 1)]
    cohorts += [(1970, 0, 475_000, 400), (1970, 1, 475_000, 0)]
    study = load_study(steady_counts(cohorts), STEADY | {"replicates": 39, "methods": "gamma"})
    rows = overview.headlines(study).set_index("label")
    assert not rows.survives["standardized"]
    assert "without 95% of people" in repr(overview.headline_tables(rows))


def test_comparisons_with_too_few_deaths_go_last():
    cohorts = [(1940, dose, 10**6, deaths) for dose, deaths in enumerate([100, 1, 100, 100])]
    study = load_study(steady_counts(cohorts), STEADY | {"methods": "none", "replicates": 39})
    table = trust.verdicts(study.stratum(), study.results(study.stratum())).frame
    assert [pair.replace(" against ", "") for pair in table.Doses] == [
        "20",
        "30",
        "32",
        "10",
        "21",
        "31",
    ]
