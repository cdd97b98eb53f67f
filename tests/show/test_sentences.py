"""What the pages say of their numbers."""

import re

import pytest

from kcorlib import InputError, load_study
from kcorlib.show import overview, sentences, trust
from tests.helpers import QUICK, STEADY, count_table, steady_counts


@pytest.mark.parametrize(("quiet_end", "cautioned"), [("2024-16", False), ("2024-22", True)])
def test_a_stratum_s_page_cautions_of_incomplete_deaths_that_it_rests_on(quiet_end, cautioned):
    table = count_table({"x": 2e-3})[["dose", "week", "deaths"]].assign(enrolled=50_000)
    table.loc[table.week >= "2024-W20", "deaths"] = 0
    study = load_study(table, QUICK | {"quiet_window": f"2022-24:{quiet_end}"})
    opening = sentences.opening(study, study.stratum(), study.results(study.stratum()))
    assert ("Deaths are incomplete from 2024-W20" in repr(opening)) == cautioned


def test_the_range_includes_the_bands_that_kcor_leaves_out_and_says_no_other():
    cohorts = [(1940, dose, 25_000, 100) for dose in (0, 1)]
    cohorts += [(1970, 0, 475_000, 400), (1970, 1, 475_000, 0)]
    study = load_study(steady_counts(cohorts), STEADY | {"replicates": 39, "methods": "gamma"})
    rows = overview.headlines(study)
    assert not rows.set_index("label").survives["standardized"]
    cells = overview.headline_tables(rows).parts[1].parts[0].frame.iloc[0]
    assert [name for name in cells.index if "without 95%" in str(cells[name])] == [
        "Plain KCOR",
        "Anchored KCOR",
    ]
    # The bands hold 200 and 400 deaths a week.
    assert (
        "It omits bands with 67% of the deaths."
        in overview.opening(study, rows).answers[2].sentences
    )


def test_the_forest_plot_lists_the_bands_in_order_of_age():
    deaths = {1930: 1, 1940: 100, 1950: 2, 1960: 100}
    cohorts = [(year, dose, 10**6, n) for year, n in deaths.items() for dose in (0, 1)]
    params = STEADY | {"methods": "none", "replicates": 39, "strata": list(deaths)}
    study = load_study(steady_counts(cohorts), params)
    rows = overview.headlines(study)
    axes = overview.forest(study, rows).figures[0].axes[0]
    labels = [text.get_text() for text in axes.get_yticklabels()]
    assert [int(re.search(r"\d{4}", label)[0]) for label in labels[::-1]] == list(deaths)


def test_a_stratum_that_is_not_selected_is_not_said_to_be_absent():
    study = load_study(None, QUICK | {"strata": [1940]})
    with pytest.raises(InputError, match=r"'1950' is not among those that the params select"):
        study.stratum(label=1950)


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
