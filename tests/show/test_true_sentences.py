"""Every sentence of the first screen, on real, awkward and simulated counts."""

import re

import pytest

from kcorlib import load_study
from kcorlib.cohorts.simulated.scenarios import SCENARIOS
from kcorlib.show import overview, sentences
from kcorlib.show.opening.comparison import leading
from tests.helpers import QUICK
from tests.show.screens import assert_true, ratio, screen_of, sentences_of

PARAMS = QUICK | {"replicates": 79, "methods": "gamma"}
AWKWARD = [
    *("censoring", "growing_harm", "no_deaths", "opposite_bands", "placebo_frail_wave"),
    *("real_harm_called_bias", "statin", "two_causes", "waves_in_baselines"),
]


def check_index(study):
    row = leading(overview.headlines(study))
    stratum = study.stratum(row.enrollment, row.label)
    assert_true(study, stratum, (row.dose, row.reference_dose), screen_of(study))


@pytest.fixture(scope="module")
def awkward(reference):
    folder = reference / "awkward" / "71e5aee" / "sentences"
    return {name: load_study(None, folder / name / "kcor.yml") for name in AWKWARD}


@pytest.mark.parametrize("name", AWKWARD)
def test_on_each_awkward_input(awkward, name):
    check_index(awkward[name])


@pytest.mark.parametrize("name", SCENARIOS)
def test_in_each_scenario(name):
    check_index(load_study(None, PARAMS | {"scenario": name, "strata": ["standardized"]}))


def test_on_every_czech_page(reference):
    study = load_study(reference / "czech" / "counts.csv", PARAMS)
    check_index(study)
    rows = overview.headlines(study)
    for stratum in study.strata:
        row = leading(rows[(rows.enrollment == stratum.enrollment) & (rows.label == stratum.label)])
        assert_true(study, stratum, (row.dose, row.reference_dose), screen_of(study, stratum))


def below(study):
    return repr(sentences.assumptions(study, study.strata[0]))


def test_a_placebo_s_range_stands_beside_the_condition_that_it_breaks(awkward):
    study = awkward["placebo_frail_wave"]
    assert "range" not in " ".join(sentences_of(screen_of(study)))
    assert re.search("span 0.7. to 0.8.*hit both cohorts in proportion", below(study), re.S)


def test_a_growing_harm_is_not_ruled_out(awkward):
    study = awkward["growing_harm"]
    assert study.table("population").if_effect[0] == pytest.approx(0.97, abs=0.005)
    assert "too close for this test to tell" in below(study)


def test_a_real_harm_is_not_called_bias_alone(awkward):
    screen = screen_of(awkward["real_harm_called_bias"])
    assert screen.answers[2].sentences[-1].endswith("which bias or a real effect can cause.")


def test_each_cause_has_its_own_ratio(awkward):
    said = screen_of(awkward["two_causes"]).answers[3].sentences[0]
    covid, cardiac, other = (ratio(text) for text in re.findall(r"[\d.]+ \(.+?\)", said))
    # The cohorts differ by `other`, and the causes by a further 0.2 and 2.6.
    assert [covid[0] / other[0], cardiac[0] / other[0]] == pytest.approx([0.2, 2.6], rel=0.06)


def test_with_no_kcor_there_is_no_prediction(awkward):
    assert awkward["no_deaths"].table("population").if_effect.isna().all()
    assert "There is no prediction for an effect" in below(awkward["no_deaths"])
