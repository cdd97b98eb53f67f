"""What the first screen's sentences and figures mean, on counts with answers known on paper."""

import re

import numpy as np
import pandas as pd
import pytest

from kcorlib import load_study
from kcorlib.show.common.links import report_title
from tests.helpers import STEADY, steady_counts
from tests.show.screens import CHANGE, RATIO, ratio, screen_of, sentences_of

T = np.arange(160)
MIDDLE = (T > 10) & (T < 40)
PARAMS = STEADY | {"methods": "none", "replicates": 39}


def counts(deaths, reference=1000):
    return steady_counts([(1940, 0, 10**7, reference), (1940, 3, 10**7, deaths)])


def screen(table, label=None, **params):
    study = load_study(table, PARAMS | params)
    return screen_of(study, study.stratum(label=label))


def without_intervals(sentences):
    return re.sub(r" \([−+]?\d[\d.]*%?(–| to )[−+]?[\d.]+%?\)", "", " ".join(sentences))


def test_the_whole_screen_on_paper():
    # 0.4 in the 4 early weeks, 0.5 in the next 47 and 0.8 afterwards: (1.6 + 23.5) / 51 = 0.492.
    table = counts(np.select([T < 6, T <= 52], [400, 500], 800))
    found = screen(table.assign(covid_deaths=np.repeat([400, 100], 160)))
    assert found.paragraphs == [
        "Three doses against no dose, grouped on 14 June 2021: 20.0 million people born 1940–1949.",
        "Brackets: 95% intervals.",
    ]
    assert [without_intervals(answer.sentences[:2]) for answer in found.answers] == [
        "In the year to June 2022, people with three doses died at 0.49 times the rate of those "
        "with none. That need not be the doses’ effect: such groups can differ in health.",
        "The ratio was 0.40 early (28 June–25 July 2021), and 0.80 late (June 2022–April 2024). "
        "So the year’s ratio is 23% higher than early, 38% lower than late.",
        "1.23 for the year, with no correction; 1 is no change from early. It fails 2 of 3 checks, "
        "which bias or a real effect can cause.",
        "The ratio was 0.25 for deaths marked ‘covid’ and 0.65 for others. An effect could do "
        "that; so could unequal frailty or testing.",
    ]


@pytest.mark.parametrize(
    ("change", "scope"),
    [
        ({"label": "standardized"}, "people born 1940–1949, compared within birth decades."),
        ({"by_sex": True}, "million females born 1940–1949"),
        ({"exposure": "statin"}, "Cohort 3 against cohort 0, grouped on"),
    ],
)
def test_the_line_that_says_who_is_compared(change, scope):
    assert scope in screen(counts(500).assign(sex="F"), **change).paragraphs[0]


def test_counts_with_no_ages_are_said_not_to_be_adjusted():
    assert "not adjusted for age" in screen(counts(500).drop(columns="birth_year")).paragraphs[0]


def test_a_steady_gap_could_be_chance_and_so_could_like_causes():
    found = screen(counts(700).assign(covid_deaths=np.repeat([100, 70], 160)))
    assert found.answers[1].sentences[-1] == "Both could be chance."
    assert found.answers[2].sentences[-1].startswith("No check fails")
    assert found.answers[3].sentences[-1] == "The difference could be chance."


def test_of_many_causes_the_lowest_and_the_highest_are_named():
    shares = {"a": 100, "b": 20, "c": 300, "d": 150, "e": 0}
    columns = {f"{cause}_deaths": np.repeat([100, n], 160) for cause, n in shares.items()}
    said = screen(counts(1000).assign(**columns)).answers[3].sentences
    assert without_intervals(said[:1]) == (
        "The ratio was 0.20 for deaths marked ‘b’, 3.00 for ‘c’ and 0.86 for unmarked ones."
    )
    assert said[1] == "Two more causes lie between the first two."


def test_a_period_that_is_no_year_has_its_dates():
    found = screen(counts(500), report_after_weeks=20)
    assert found.answers[0].sentences[0].startswith("Over 28 June–7 November 2021, people")
    assert "year" not in " ".join(sentences_of(found))


def test_the_late_weeks_end_where_a_cohort_does():
    table = counts(500)
    table.loc[(table.dose == 3) & (table.week > "2023-W10"), ["at_risk", "deaths"]] = 0
    assert "late (June 2022–March 2023)" in screen(table).answers[1].sentences[0]


def test_what_cannot_be_judged_gets_one_line_and_no_ratio():
    (few,), (short,) = (
        found.answers[1].sentences
        for found in (screen(counts(7)), screen(counts(700), follow_up_end="2022-28"))
    )
    assert few.startswith(
        "Too few died to tell: people with three doses had 28 deaths in the early"
    )
    assert short.startswith("The data cannot tell: fewer than 10 quiet weeks")
    assert not re.search(r"\d\.\d", few + short)


def test_a_cohort_with_no_deaths_gets_counts_and_no_ratio():
    found = screen(counts(0))
    assert (
        found.answers[0]
        .sentences[0]
        .endswith(
            "0 of 10,000,000 people with three doses died, and 51,000 of 10,000,000 with no dose."
        )
    )
    assert found.figures == [None, None]


def test_a_lone_person_gets_no_ratio_and_no_date_and_the_page_warns_of_them():
    alone = (1940, 3, (T <= 10).astype(int), (T == 10).astype(int))
    found = screen(steady_counts([(1940, 0, 500, 2), alone]))
    assert found.answers[0].sentences == [
        "There are too few people with three doses to compare: under 10."
    ]
    assert "August" not in repr(found)
    assert "Set round_counts before you share" in repr(found.afterwards)


@pytest.mark.parametrize("other_cause", [{}, {"flu_deaths": 50}])
def test_a_cause_that_one_cohort_is_spared_is_not_dismissed(other_cause):
    table = counts(1000).assign(covid_deaths=np.repeat([100, 0], 160), **other_cause)
    said = " ".join(screen(table).answers[3].sentences)
    assert (
        "with three doses, ‘covid’ deaths were 0; the other cohort’s rates would give 5,100" in said
    )
    assert not re.search("too few|chance", said)


def test_only_the_people_who_are_compared_are_counted():
    cohorts = [(1930, 0, 10**6, 4000), (1960, 3, 10**6, 500)]
    cohorts += [(1940, dose, 10**4, 2) for dose in (0, 3)]
    found = screen(steady_counts(cohorts), "standardized")
    assert ": 20,000 people" in found.paragraphs[0]
    assert "had 8 comparable deaths in the early weeks" in found.answers[1].sentences[0]


def test_a_band_that_ends_lends_no_level_to_the_weeks_after_it():
    # Twice the rate in the older band, which is followed for 20 weeks; equal rates in the other.
    cohorts = [(1930, 0, 10**6, 4000), (1930, 3, 10**6 * (T <= 20), 8000 * (T <= 20))]
    cohorts += [(1950, dose, 10**6, 1000) for dose in (0, 3)]
    found = screen(steady_counts(cohorts), "standardized")
    assert not re.search(RATIO, " ".join(found.answers[1].sentences))
    curve = found.figures[0].axes[0].lines[0].get_ydata()
    assert list(np.isfinite(curve)) == list(T <= 20)


def test_opposite_bands_get_no_average():
    cohorts = [(year, 0, 10**7, 2000) for year in (1930, 1950)]
    cohorts += [(1930, 3, 10**7, 2000 + 1000 * MIDDLE), (1950, 3, 10**7, 2000 - 1000 * MIDDLE)]
    said = screen(steady_counts(cohorts), "standardized").answers[1].sentences
    assert said[1].endswith("was higher for births 1930–1939, and lower for births 1950–1959.")
    assert "%" not in " ".join(said)


def test_a_period_that_ends_with_the_early_weeks_is_not_compared_with_itself():
    found = screen(counts(500), report_after_weeks=5)
    assert found.answers[1].sentences == found.answers[2].sentences
    assert "no change to read" in found.answers[1].sentences[0]


def test_cohorts_that_shrink_fast_are_given_no_false_level():
    # The ratio is 0.2 up to week 25 and 1 afterwards, when few are left. Scaled by the year's
    # Mantel–Haenszel ratio, both levels would read about half of that.
    people = np.round(10**7 * 0.93 ** np.minimum(T, 52)).astype(int)
    own = np.round(people * np.where(T < 26, 2e-4, 1e-3)).astype(int)
    found = screen(steady_counts([(1940, 0, people, people // 1000), (1940, 3, people, own)]))
    said = " ".join(found.answers[1].sentences)
    assert not re.search(RATIO, said)
    period = (24 * 0.2 + 27) / 51
    readings = [ratio(text)[0] for text in re.findall(CHANGE, said)]
    assert readings == pytest.approx([period / 0.2, period], abs=0.01)


def test_rounding_never_hides_on_which_side_of_1_an_interval_lies():
    said = screen(counts(100_300, 100_000)).answers[0].sentences[0]
    assert ratio(re.search(RATIO, said)[0])[1] > 1


def test_the_weekly_figure_marks_each_level_over_its_own_weeks():
    weekly, kcor = screen(counts(np.select([T < 6, T <= 52], [400, 500], 800))).figures
    marks = [c.get_segments()[0] for c in weekly.axes[0].collections if hasattr(c, "get_segments")]
    expected = [
        [[1.5, 0.492], [52.5, 0.492]],
        [[1.5, 0.4], [5.5, 0.4]],
        [[52.5, 0.8], [148.5, 0.8]],
    ]
    assert np.array(marks) == pytest.approx(np.array(expected), abs=0.001)
    assert weekly.axes[0].lines[0].get_ydata()[[30, 100]] == pytest.approx([0.5, 0.8])
    key = weekly.legends[0].get_texts()[0].get_text()
    assert key.startswith("Early weeks\n28 Jun–25 Jul 2021\n0.40 (")
    assert kcor.axes[0].lines[0].get_ydata()[[5, 52]] == pytest.approx([1, 1.23], abs=0.001)


def test_at_most_three_cautions_are_shown():
    people = np.round(10**7 * 0.99**T).astype(int)
    cohorts = [(1940, 0, people, 1000), (1940, 3, people, np.where(MIDDLE, 2000, 1000))]
    cohorts += [(1950, 0, 10**7, 1000), (1950, 3, 10**7, 1000)]
    cohorts += [(None, 0, 10**6, np.where(T > 52, 500, 0))]
    table = steady_counts(cohorts)
    table = pd.concat([table.assign(dosed_since=table.at_risk // 2 * (table.week > "2022"))])
    study = load_study(table, PARAMS)
    notes = list(study.results(study.stratum(label="standardized")).cautions.note)
    assert len(notes) > 3
    assert screen_of(study).warnings == notes[:3]


def test_the_title_names_the_study_or_else_its_data(tmp_path):
    counts(700).to_csv(tmp_path / "north.csv", index=False)
    assert report_title(load_study(tmp_path / "north.csv", STEADY)).endswith(" in north.csv")
    assert report_title(load_study(None, {"title": "Our <study>"})) == "Our <study>"
