"""The table `cautions`, and the finding `mixed`."""

import re

import numpy as np
import pytest

from kcorlib import load_study
from tests.helpers import QUICK, STEADY, steady_counts
from tests.show.screens import CHANGE, ratio
from tests.validation import cautions

T = np.arange(160)
MIDDLE = (T > 15) & (T < 45)
PARAMS = STEADY | {"methods": "none", "replicates": 199}


def band(year, deaths, reference=10_000, people=10**8):
    return [(year, 0, people, reference), (year, 1, people, deaths)]


def results(cohorts, label="standardized", params=(), **columns):
    study = load_study(steady_counts(cohorts).assign(**columns), PARAMS | dict(params))
    return study.results(study.stratum(label=label))


def notes(results):
    return dict(zip(results.cautions.caution, results.cautions.note, strict=True))


def figures(note):
    return pytest.approx([ratio(text)[0] for text in re.findall(CHANGE, note)], abs=0.006)


def in_middle(factor):
    """Deaths whose reading against either baseline is `factor`."""
    return np.where(MIDDLE, round(10_000 * (1 + (factor - 1) * 51 / 29)), 10_000)


@pytest.mark.parametrize(
    ("factors", "finding", "raised"),
    [
        ((1.2, 0.8), "mixed", True),
        ((1.3, 1.1), "higher", True),
        ((1.3, 1.0), "higher", True),
        ((1.25, 1.2), "higher", False),
    ],
)
def test_bands_that_differ(factors, finding, raised):
    cohorts = band(1940, in_middle(factors[0])) + band(1950, in_middle(factors[1]))
    pooled = results(cohorts)
    assert pooled.findings.finding[0] == finding
    assert ("bands_differ" in notes(pooled)) == raised
    if raised:
        note = notes(pooled)["bands_differ"]
        assert [factors[1], factors[0]] == figures(note)
        assert re.search("1950–1959 births.*1940–1949 births", note)
    assert notes(results(cohorts, 1940)) == {}


def test_bands_that_differ_by_chance_draw_none():
    cohorts = band(1940, np.where(MIDDLE, 14, 10), 10) + band(1950, 10, 10)
    assert notes(results(cohorts)) == {}


def test_a_wave_s_deaths_are_taken_out_of_the_baseline_and_left_in_the_year():
    wave = np.where(T < 6, 5000, 0)
    found = results(band(1940, 10_000, 10_000 + wave), covid_deaths=np.append(wave, 0 * wave))
    assert found.readings.ratio[0] == pytest.approx(1.5 * 51 / 53, rel=1e-3)
    assert notes(found)["wave_in_baseline"].startswith("Without ‘covid’ deaths in the early weeks")
    assert figures(notes(found)["wave_in_baseline"]) == [51 / 53]


def test_loud_weeks_are_taken_out_of_the_late_baseline():
    found = results(band(1940, 10_000, np.where((T >= 80) & (T < 88), 30_000, 10_000)))
    assert found.readings.ratio[1] == pytest.approx(112 / 96, rel=1e-3)
    assert "the waves in the late weeks" in notes(found)["wave_in_baseline"]
    assert figures(notes(found)["wave_in_baseline"]) == [1]


def test_loud_anchor_weeks_are_named_though_they_move_nothing():
    deaths = np.where(T < 5, 15_000, 10_000)
    assert notes(results(band(1940, deaths, deaths))) == {
        "wave_in_baseline": "In 3 of the 4 early weeks, everybody’s deaths or a cause’s stood "
        "above their usual course."
    }


def test_a_steady_cause_is_no_wave():
    assert notes(results(band(1940, 10_000), cancer_deaths=np.repeat([1000, 4000], 160))) == {}


def test_a_setting_that_turns_the_finding_has_the_range_of_a_run_with_it():
    cohorts = band(1940, np.select([T < 12, T < 17, T <= 52], [6000, 10_000, 8000], 10_000))
    as_run, other = results(cohorts), results(cohorts, params={"skip_weeks": 12}).findings.iloc[0]
    assert (as_run.findings.finding[0], other.finding) == ("depends_on_baseline", "lower")
    note = notes(as_run)["settings"]
    assert note.startswith("Skipping 12 weeks, not 2, the year’s ratio is lower than both")
    assert note.endswith(f"(range −{1 - other.range_low:.0%} to −{1 - other.range_high:.0%}).")


@pytest.mark.parametrize(("share", "raised"), [(0.19, False), (0.21, True)])
def test_a_fifth_who_leave_or_have_a_further_dose(share, raised):
    people = 10**8 - 10_000 * T
    leaving = people - np.where(T >= 30, int(share * 10**8), 0)
    cohorts = [(1940, 0, leaving, 10_000), (1940, 1, people, 10_000)]
    dosed = np.append(0 * people, (share * people * (T > 9)).astype(int))
    found = notes(results(cohorts, dosed_since=dosed))
    assert ("censoring" in found, "later_doses" in found) == (raised, raised)
    if raised:
        assert "0% of people with one dose and 21% with no dose left" in found["censoring"]
        assert "21% of people with one dose and 0% with no dose had" in found["later_doses"]


def test_people_with_no_birth_year_are_a_caution_for_all_ages_alone():
    def raised(deaths, label="all"):
        return notes(results([*band(1940, 7000), (None, 0, 10**7, deaths)], label))

    late = np.where(T > 52, 2500, 0)
    assert figures(raised(late)["unknown_births"]) == [1.25]
    assert raised(late)["unknown_births"].endswith("than late.")
    assert raised(late, 1940) == raised(2500) == {}


def test_the_czech_cautions(reference):
    params = QUICK | {"methods": "none", "replicates": 199, "strata": ["standardized"]}
    table = load_study(reference / "czech" / "counts.csv", params).table("cautions")
    note = table.query("reference_dose == '0'").set_index(["enrollment", "dose", "caution"]).note
    assert re.match("Skipping 12 weeks.* is lower", note["2021-W24", "2", "settings"])
    assert ("2021-W24", "2", "bands_differ") in note
    assert figures(note["2022-W06", "3", "wave_in_baseline"]) == [1.38]


@pytest.mark.parametrize(
    ("name", "finding", "caution"),
    [
        ("waves_in_baselines", "higher", "wave_in_baseline"),
        ("opposite_bands", "mixed", "bands_differ"),
        ("censoring", "depends_on_baseline", "censoring"),
    ],
)
def test_an_awkward_input_s_first_caution(reference, name, finding, caution):
    study = load_study(None, reference / "awkward" / "71e5aee" / "sentences" / name / "kcor.yml")
    assert study.table("findings").finding[0] == finding
    assert study.table("cautions").caution[0] == caution


@pytest.mark.parametrize("kind", cautions.BUILT_IN)
def test_each_kind_is_raised_where_it_is_built_in(kind):
    assert cautions.share_raised(kind, datasets=4, seed=1) == 1
