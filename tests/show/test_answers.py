"""What the first screen's sentences mean, on counts whose answers are known on paper.

Each test reads a number by its place in the sentence, so two that were swapped would fail.
"""

import re
from dataclasses import replace

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.show import overview, sentences
from kcorlib.show.common.links import report_title
from kcorlib.show.opening.answers import whole_population
from tests.helpers import QUICK, STEADY, steady_counts

T = np.arange(160)
MIDDLE = (T > 10) & (T < 40)
PARAMS = STEADY | {"methods": "none", "replicates": 39}
NUMBER = r"(\d+\.\d+)"


def counts(deaths, reference=1000):
    return steady_counts([(1940, 0, 10**7, reference), (1940, 3, 10**7, deaths)])


def screen(table, label=None, **params):
    study = load_study(table, PARAMS | params)
    stratum = study.stratum(label=label)
    return sentences.opening(study, stratum, study.results(stratum))


def numbers(pattern, sentence):
    match = re.search(pattern.replace("#", NUMBER), sentence)
    assert match, sentence
    return [float(text) for text in match.groups()]


def test_the_line_about_the_data():
    assert screen(counts(500)).paragraphs == [
        "This page follows 20,000,000 people born 1940–1949, grouped by their doses on 14 June "
        "2021, with 240,000 deaths by 7 July 2024.",
        "The answers compare dose 3 with dose 0, and give 95% intervals in brackets.",
        "Later doses are unknown: the data does not say who had another after enrollment.",
    ]


def test_each_cohort_has_its_own_deaths_per_1000():
    first, second = screen(counts(500)).answers[0].sentences
    found = numbers(
        "# per 1,000 at dose 3 died from June 2021 to June 2022, against # at dose 0", first
    )
    assert found == pytest.approx([1000 * (1 - (1 - r) ** 53) for r in (5e-5, 1e-4)], abs=0.006)
    assert "does not measure what the dose did" in second


def test_standardized_deaths_weight_each_band_by_all_its_people():
    cohorts = [(1940, 0, 10**5, 100), (1940, 1, 9 * 10**5, 450)]
    cohorts += [(1970, 0, 2 * 10**6, 200), (1970, 1, 10**6, 100)]
    pattern = "# per 1,000 at dose 1 .* against # at dose 0"

    def per_1000(weekly):
        return 1000 * (1 - (1 - np.array(weekly)) ** 53)

    adjusted, crude = (
        screen(steady_counts(cohorts), label).answers[0].sentences[0]
        for label in ("standardized", "all")
    )
    expected = per_1000([[5e-4, 1e-4], [1e-3, 1e-4]]) @ [0.25, 0.75]
    assert numbers(f"^Adjusted for age, {pattern}", adjusted) == pytest.approx(expected, rel=0.005)
    expected = per_1000([550 / 1.9e6, 300 / 2.1e6])
    assert numbers(f"^Unadjusted for age, {pattern}", crude) == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize(
    ("deaths", "words", "early", "late"),
    [
        (np.where(MIDDLE, 1500, 1000), "dose 3, relative to dose 0, was higher", 1.28, 1.28),
        (np.where(MIDDLE, 500, 1000), "dose 3, relative to dose 0, was lower", 0.72, 0.72),
        (np.where(T < 6, 500, 1000), "dose 3 rose or fell relative to dose 0", 1.92, 0.96),
        (np.where(T > 52, 500, 1000), "it depends on the baseline", 1, 2),
        (700, "no change was seen in mortality at dose 3 relative to dose 0", 1, 1),
    ],
)
def test_the_finding_its_range_and_its_two_readings(deaths, words, early, late):
    answer = screen(counts(deaths)).answers[1]
    finding, effect = answer.sentences
    assert words in finding
    assert finding.startswith("Among people born 1940–1949, ")
    assert not re.search("harm|benefit|protect|caus", finding + effect)
    assumption = "if health differences drifted one way and dose 3 did nothing in either baseline"
    low, high = numbers(f"{assumption}, it multiplied mortality by #–# against dose 0", effect)
    assert min(early, late) * 0.93 < low < min(early, late)
    assert max(early, late) < high < max(early, late) * 1.07
    figures = {name: numbers("# .# to #.", text) for name, text in answer.figures}
    assert figures["Against the early baseline"][0] == early
    assert figures["Against the late baseline"][0] == late
    # With no normalization, anchoring is the early reading.
    assert figures["Anchored KCOR"][0] == early
    plain = np.mean(np.broadcast_to(deaths, 160)[2:53]) / 1000
    assert figures["Plain KCOR (no normalization)"][0] == pytest.approx(plain, abs=0.005)
    assert all(low <= value <= high for value, low, high in figures.values())


def test_the_figure_puts_each_mark_at_its_own_reading():
    axes = screen(counts(np.where(T < 6, 500, 1000))).figure.figures[0].axes[0]
    marks = {line.get_label(): line for line in axes.lines}
    early, late = marks["Early baseline"], marks["Late baseline"]
    assert [early.get_xdata()[0], late.get_xdata()[0]] == pytest.approx([1.92, 0.96], abs=0.005)
    assert (early.get_markerfacecolor(), late.get_markerfacecolor()) == ("k", "white")


def test_what_cannot_be_judged_gives_its_reason_and_no_ratio():
    few, short = (
        " ".join(found.answers[1].sentences)
        for found in (screen(counts(7)), screen(counts(700), follow_up_end="2022-28"))
    )
    assert "deaths are too few" in few
    assert "dose 3 has 28 deaths in the early baseline" in few
    assert "deaths are too few" not in short
    assert "fewer than 10 quiet weeks" in short
    assert not re.search(r"\d\.\d", few + short)


def test_the_odds_of_a_marked_death_are_the_dose_s_over_the_reference_s():
    table = counts(1000).assign(covid_deaths=np.repeat([500, 200], 160))
    odds, marking = screen(table).answers[2].sentences
    pattern = r"deaths at dose 3 through June 2022 had # .#–#. times the odds of being marked "
    assert numbers(pattern + "‘covid’ as deaths at dose 0", odds)[0] == 0.25
    assert "may itself differ by dose" in marking
    assert screen(counts(1000)).answers[2].sentences == [
        "The data marks no cause of death, so it cannot say."
    ]


MOVED = np.where(T < 8, 500, 0)


@pytest.mark.parametrize(
    ("table", "observed", "verdict", "if_effect"),
    [
        (
            counts(1000 - MOVED, 1000 + MOVED),
            1,
            "fit selection alone, which predicts 1, and not",
            0.67,
        ),
        (
            counts(np.where(T < 8, 1000, 1400)),
            0.83,
            "KCOR implies, which predicts 0.83, and not",
            0.83,
        ),
        (counts(700), 1, "fit both selection alone", 1),
        (counts(1000 + MOVED, 1000 + MOVED), 1.5, "fit neither selection alone", 1),
    ],
)
def test_what_the_whole_population_fits(table, observed, verdict, if_effect):
    figure, reading = screen(table).answers[3].sentences
    pattern = "had # .#–#. times the expected deaths from 28 June 2021 to 25 July 2021"
    assert numbers(pattern, figure)[0] == observed
    assert verdict in reading
    assert numbers("that KCOR implies, which predicts #", reading) == [if_effect]


@pytest.mark.parametrize(
    ("ends", "if_effect", "words"),
    [
        ((0.81, 1.02), 0.80, "fit selection alone, which predicts 1, and narrowly miss the"),
        ((0.81, 1.02), 0.75, "fit selection alone, which predicts 1, and not the"),
        ((0.83, 0.99), 0.90, "narrowly miss selection alone, which predicts 1, and fit the"),
        ((0.83, 0.99), 0.70, "narrowly miss selection alone, which predicts 1, and do not fit"),
        ((0.83, 0.99), np.nan, "narrowly miss selection alone, which predicts 1."),
    ],
)
def test_a_prediction_just_outside_the_interval_is_not_said_to_be_ruled_out(ends, if_effect, words):
    study = load_study(counts(700), PARAMS)
    stratum = study.stratum()
    results = study.results(stratum)
    row = results.population.assign(observed=0.91, low=ends[0], high=ends[1], if_effect=if_effect)
    _, reading = whole_population(study, stratum, replace(results, population=row))
    assert words in reading
    assert len(reading.split()) <= 30


def test_rounding_never_hides_on_which_side_of_1_a_range_lies():
    found = screen(counts(np.where(MIDDLE, 100_900, 100_000), 100_000), allow=STEADY["allow"])
    finding, effect = found.answers[1].sentences
    assert "was higher" in finding
    assert numbers("by #–#", effect)[0] > 1


def sentences_of(found):
    texts = [*found.paragraphs, *(s for answer in found.answers for s in answer.sentences)]
    texts += [found.figure.caption, *found.afterwards, *found.warnings]
    return [part for text in texts for part in re.split(r"(?<=\.) ", text)]


def every_screen(study):
    yield overview.opening(study, overview.headlines(study))
    for stratum in study.strata:
        yield sentences.opening(study, stratum, study.results(stratum))


@pytest.mark.parametrize("deaths", [np.where(MIDDLE, 1500, 1000), 1000 - MOVED, 700, 7])
def test_no_sentence_has_more_than_30_words_and_each_figure_says_that_it_is_simulated(deaths):
    table = counts(deaths).assign(sex="F", simulated=True)
    table = table.assign(covid_deaths=table.deaths // 5)
    for found in every_screen(load_study(table, PARAMS | {"by_sex": True})):
        assert [s for s in sentences_of(found) if len(s.split()) > 30] == []
        quoted = [s for answer in found.answers for s in answer.sentences if re.search(r"\d", s)]
        assert len(quoted) >= 6
        assert [s for s in quoted if not s.startswith("Among simulated females")] == []


def test_no_sentence_on_the_czech_first_screens_has_more_than_30_words(reference):
    params = QUICK | {"replicates": 39, "methods": "gamma", "enrollments": "2022-06"}
    for found in every_screen(load_study(reference / "czech" / "counts.csv", params)):
        assert [s for s in sentences_of(found) if len(s.split()) > 30] == []


def test_people_with_no_birth_year_are_said_to_move_the_right_reading():
    cohorts = [(1940, 0, 10**7, 1000), (1940, 3, 10**7, 700)]
    cohorts += [(None, 0, 10**6, np.where(T > 52, 250, 0))]
    (warning,) = [w for w in screen(steady_counts(cohorts)).warnings if "birth year" in w]
    assert "dose 0's deaths is 0% up to the report week, but 20% in the late baseline" in warning
    assert warning.endswith("dose 3's late reading from 1.00 to about 1.25.")


def test_the_title_names_the_study_or_else_its_data(tmp_path):
    counts(700).to_csv(tmp_path / "north.csv", index=False)
    assert report_title(load_study(tmp_path / "north.csv", STEADY)).endswith(" in north.csv")
    assert report_title(load_study(None, {"title": "Our <study>"})) == "Our <study>"
