"""Tables whose blanks or codes could be misread: each stops and asks, and is then read rightly."""

import numpy as np
import pandas as pd
import pytest

from kcorlib import InputError
from kcorlib.classical.curves import mean_and_median
from kcorlib.classical.loading import load_sample
from kcorlib.competing import results
from kcorlib.competing.loading import load_cohort
from kcorlib.lifetimes.outcomes import read_outcomes
from kcorlib.lifetimes.params import PeopleParams
from kcorlib.lifetimes.rsurvival import dataset
from tests.helpers import ROOT

CAUSES = {"time": "time", "cause": "cause"}
EVENTS = {"time": "t", "event": "e"}


@pytest.fixture
def awkward(reference):
    return reference / "awkward" / "survival"


def aalen_johansen(cohort):
    return results._aalen_johansen(cohort, slice(None), cohort.times).set_index("cause").cif


@pytest.mark.parametrize("name", ["blank_cause.csv", "blank_cause_text.csv"])
@pytest.mark.parametrize("blank", ["", "NA", [""]])
def test_blank_causes(awkward, name, blank):
    with pytest.raises(InputError, match=r"column 'cause':.* empty in 15 rows.*--censored NA"):
        load_cohort(awkward / name, CAUSES)
    cohort = load_cohort(awkward / name, CAUSES | {"censored": blank, "at": 15})
    # cause[is.na(cause)] <- 0; timepoints(cuminc(time, cause), 15)
    assert list(aalen_johansen(cohort)) == pytest.approx([0.19407223, 0.11928079])
    (warning,) = cohort.warnings
    assert "only an empty cell is taken as censoring" in warning
    named = {"censored": blank, "event_value": cohort.sample.causes}
    assert load_cohort(awkward / name, CAUSES | named).warnings == ()


def test_flchain_with_its_sixteen_causes():
    table, params = dataset("flchain"), {"time": "futime", "cause": "chapter", "at": 4000}
    with pytest.raises(InputError, match="is empty in 5,705 rows"):
        load_cohort(table, params)
    cohort = load_cohort(table, params | {"censored": "", "cause_names": {"Skin": "skin"}})
    assert "the 7 rarest are taken together" in cohort.warnings[1]
    # timepoints(cuminc(futime, ifelse(is.na(chapter), "0", as.character(chapter))), 4000)
    found = aalen_johansen(cohort)[["Circulatory", "Skin"]]
    assert list(found) == pytest.approx([0.08986502904, 0.00056967497])


@pytest.mark.parametrize(
    ("codes", "params"),
    [
        ([1, None, 0, 1], {"censored": ""}),
        (["TRUE", None, "FALSE", "TRUE"], {"censored": ""}),
        (["dead", None, "lost", "dead"], {"censored": "lost,"}),
        ([0, None, 1, 0], {"censored": "", "event_value": 0}),
    ],
)
def test_blanks_join_the_other_marks_of_censoring(codes, params):
    sample = load_sample(pd.DataFrame({"t": [1, 2, 3, 4], "e": codes}), EVENTS | params)
    assert list(sample.follow.event) == [True, False, False, True]


def test_the_living_have_no_date(awkward):
    path = awkward / "blank_date.csv"
    params = {"entry": "dx", "time": "death_date", "event": "dead"}
    with pytest.raises(InputError, match=r"'death_date'.*20 of the 20 censored.*--closing-date"):
        load_sample(path, params)
    sample = load_sample(path, params | {"closing_date": "2020-01-01"})
    # end <- ifelse(death_date == "", "2020-01-01", death_date); survfit(Surv(end - dx, dead) ~ 1)
    assert (sample.people, mean_and_median(sample.groups)["median"][0]) == (60, 1015)


def test_the_closing_date_ends_all_follow_up_and_dates_no_event():
    dates = ["2020-01-11", None, "2020-03-01", None, "2020-01-21"]
    table = pd.DataFrame({"n": "2020-01-01", "t": dates, "e": [1, 0, 1, 1, 0]})
    params = EVENTS | {"entry": "n", "closing_date": "2020-01-31"}
    sample = load_sample(table, params)
    assert list(sample.follow.time) == [10, 30, 30, 20]
    assert list(sample.follow.event) == [True, False, False, False]
    assert "after the closing date, which count as censored on it: 1" in sample.warnings[0]
    with pytest.raises(InputError, match=r"'n'.*after the closing_date"):
        load_sample(table, params | {"closing_date": "2019-01-01"})
    with pytest.raises(InputError, match="does not hold dates, which closing_date needs"):
        load_sample(table.assign(n=0, t=5), params)
    with pytest.raises(InputError, match="is not a day"):
        load_sample(table, params | {"closing_date": "1/2/2020"})


def test_earlier_rows_do_not_hide_that_the_living_have_no_end():
    table = pd.DataFrame({"id": np.repeat(range(4), 3), "n": [0, 1, 2] * 4, "e": 0})
    table["t"] = table.n + 1.0
    table.loc[[2, 5], "e"], table.loc[[8, 11], "t"] = 1, np.nan
    with pytest.raises(InputError, match="2 of the 2 censored"):
        load_sample(table, EVENTS | {"entry": "n", "id": "id"})


@pytest.mark.parametrize(("lost", "kind"), [(0, "censored"), (1, "events")])
def test_a_covariate_that_most_of_one_kind_lack(lost, kind):
    table = pd.DataFrame({"t": np.arange(1, 41), "e": [0, 1] * 20, "x": np.arange(40.0) % 7})
    table["x"] = table.x.mask((table.e == lost) & (table.t > 10))
    params = EVENTS | {"covariates": "x"}
    with pytest.raises(InputError, match=f"column 'x'.*15 of the 20 {kind}"):
        load_sample(table, params)
    assert load_sample(table, params | {"drop_incomplete": True}).people == 25


def test_cnsr(awkward):
    params = {"time": "AVAL", "event": "CNSR", "covariates": "ARM"}
    with pytest.raises(InputError, match=r"'CNSR'.*--event-value 0"):
        load_sample(awkward / "cnsr.csv", params)
    for said in ({"event_value": 0}, {"censored": 1}):
        cox = load_sample(awkward / "cnsr.csv", params | said).model()
        # coxph(Surv(AVAL, CNSR == 0) ~ ARM)
        assert np.exp(cox.coef[0]) == pytest.approx(0.2358, abs=1e-4)


@pytest.mark.parametrize(
    "name",
    [
        *("OS_CNSR", "cens", "Censored", "isAlive", "survived", "event_free", "oscens", "OS_CEN"),
        *("PFSCEN", "relapse_free", "diseasefree", "no_relapse", "not_dead", "censura"),
    ],
)
def test_a_name_that_marks_no_event_stops_both_reports(name):
    table = pd.DataFrame({"t": [1, 2, 3], name: [1, 0, 1]})
    for load, key in ((load_sample, "event"), (load_cohort, "cause")):
        with pytest.raises(InputError, match="reverse the result"):
            load(table, {"time": "t", key: name})
        load(table, {"time": "t", key: name, "censored": 0})


@pytest.mark.parametrize(
    "name",
    [
        *("status", "uncensored", "not_alive", "survival_event", "census", "centre_death"),
        *("recent", "disease_free_survival_event", "no_of_deaths", "licensed"),
    ],
)
def test_other_names_do_not(name):
    table = pd.DataFrame({"t": [1, 2, 3], name: [1, 0, 1]})
    assert load_sample(table, {"time": "t", "event": name}).follow.events == 2


def test_a_labelled_status_needs_no_flag():
    path = ROOT / "tests" / "readers" / "packages" / "people.dta"
    sample = load_sample(path, {"time": "time", "event": "status"})
    assert list(sample.follow.event) == list(sample.table.status == "Dead")


def test_value_labels_are_read_as_their_codes_unless_1_is_alive():
    def events(labels, **params):
        column = pd.Series(["Dead", "Alive"], name="status")
        column.attrs["value_labels"] = {"status": dict(zip("01", labels, strict=True))}
        return read_outcomes(column, PeopleParams(**params), "file")[1]

    assert events(["Alive", "Dead"]) == events(["Dead", "Alive"], event_value=0) == ["Dead"]
    with pytest.raises(InputError, match="'Alive' suggests"):
        events(["Dead", "Alive"])


@pytest.mark.parametrize("command", ["survival", "competing-risks"])
def test_rounded_counts_are_refused_with_the_reason(kcor, command, tmp_path):
    (tmp_path / "p.yml").write_text("round_counts: 10\n")
    for asked in (["--round-counts", 10], ["--params", tmp_path / "p.yml"]):
        status, _, said = kcor(command, *asked, "--out", tmp_path / "out")
        assert status == 2
        assert "people's own times, which rounding of weekly counts does not protect" in said
