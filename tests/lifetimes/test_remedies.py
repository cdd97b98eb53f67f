"""Each remedy that a message offers is taken from its text and followed, and gives the truth."""

import io
import re
import shlex
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import yaml
from numpy.testing import assert_allclose

from kcorlib import InputError
from kcorlib.classical.curves import curve_table
from kcorlib.classical.diagnostics import diagnose
from kcorlib.classical.loading import load_sample
from kcorlib.classical.prediction import predicted_survival
from kcorlib.classical.selection import best_subsets, stepwise
from kcorlib.competing import predict
from kcorlib.competing.loading import load_cohort
from kcorlib.lifetimes.rsurvival import dataset
from kcorlib.run.commands import competing_risks, survival
from kcorlib.show.classical.predicted import predicted_curves
from kcorlib.show.competing import sentences

SURVIVAL = {"time": "t", "event": "status"}
_RNG = np.random.default_rng(7)
DAYS = _RNG.integers(1, 900, 80)
DIED = _RNG.random(80) < 0.55
SOME_ALIVE = ~DIED & (np.arange(80) < 12)
ENTERED = pd.Series(pd.Timestamp("2018-01-01") + pd.to_timedelta(_RNG.integers(0, 300, 80), "D"))


@dataclass
class Report:
    """One of the two commands, as far as the loading of its table."""

    name: str
    folder: object

    def load(self, table, params):
        """The follow-up, and the warnings as one text. `table` may be the bytes of a file."""
        path = self.folder / "people"
        if not isinstance(table, bytes):
            table = pd.DataFrame(table).to_csv(index=False).encode()
        path.write_bytes(table)
        params = {"time": "t"} | params
        outcome = params.pop("outcome", "status")
        if self.name == "survival":
            loaded = load_sample(path, params | {"event": outcome})
            return loaded.follow, " ".join(loaded.warnings)
        loaded = load_cohort(path, params | {"cause": outcome})
        return loaded.sample.follow, " ".join(loaded.warnings)

    def stop(self, table, params=None):
        with pytest.raises(InputError) as error:
            self.load(table, params or {})
        return str(error.value)

    def offered(self, message, *remedies):
        """The params that `remedies` give when they are pasted. The `message` must hold each."""
        params = {}
        for remedy in remedies:
            assert re.search(re.escape(remedy) + r"(?![\w-]|,\w)", message), message
            if not remedy.startswith("--"):
                params |= yaml.safe_load(remedy)
                continue
            command = (survival if self.name == "survival" else competing_risks).command
            flags = command.make_context(self.name, shlex.split(remedy)).params
            params |= {key: value for key, value in flags.items() if value is not None}
        return params


@pytest.fixture(params=["survival", "competing-risks"])
def report(request, tmp_path):
    return Report(request.param, tmp_path)


@pytest.fixture
def one_event(tmp_path):
    return Report("survival", tmp_path)


@pytest.fixture
def causes(tmp_path):
    return Report("competing-risks", tmp_path)


@pytest.fixture
def awkward(reference):
    return reference / "awkward" / "71e5aee" / "survival"


def coded(dead, alive, blanks=SOME_ALIVE, name="status"):
    status = pd.Series(np.where(DIED, dead, alive), dtype=object).mask(blanks)
    return pd.DataFrame({"t": DAYS, name: status})


def assert_true(follow):
    assert (list(follow.time), list(follow.event)) == (list(DAYS), list(DIED))


# What the values mean


@pytest.mark.parametrize(
    ("name", "value"), [("alive_dead_blank.csv", "Dead"), ("one_two_blank.csv", "2")]
)
def test_blanks_beside_two_values(one_event, awkward, name, value):
    params = {"time": "time", "event": "status", "covariates": "arm,age", "group": "arm"}
    with pytest.raises(InputError, match="--event-value") as error:
        load_sample(awkward / name, params)
    params |= one_event.offered(str(error.value), "--censored NA")
    for blank in (params["censored"], ""):
        with pytest.raises(InputError, match="--event-value"):
            load_sample(awkward / name, params | {"censored": blank})
    sample = load_sample(awkward / name, params | {"event_value": value})
    # coxph(Surv(time, status %in% "Dead") ~ arm + age)
    assert sample.follow.events == 143
    assert np.exp(sample.model().coef[0]) == pytest.approx(1.4912314283)


def test_lung_with_one_blank(one_event):
    table, params = dataset("lung"), {"time": "time", "event": "status", "covariates": "sex"}
    table["status"] = table.status.mask(table.index == 3)
    with pytest.raises(InputError) as error:
        load_sample(table, params)
    params |= one_event.offered(str(error.value), "--event-value 2", "--censored NA")
    sample = load_sample(table, params)
    # lung$status[3] <- NA; coxph(Surv(time, status %in% 2) ~ sex, lung)
    assert (sample.people, sample.follow.events) == (228, 165)
    assert np.exp(sample.model().coef[0]) == pytest.approx(0.5880028186)


@pytest.mark.parametrize("blank", ["", "NA", ["NA"]])
@pytest.mark.parametrize(
    ("dead", "alive", "name"),
    [
        *(("Dead", "Alive", "status"), ("muerto", "vivo", "status"), ("yes", "no", "status")),
        *((2, 1, "status"), (1, 2, "status"), (0, 1, "CNSR"), (1, 9, "status")),
    ],
)
def test_naming_the_blanks_never_makes_the_living_dead_in_silence(report, dead, alive, name, blank):
    params = {"censored": blank, "outcome": name}
    try:
        _, warnings = report.load(coded(dead, alive, name=name), params)
    except InputError:
        pass
    else:  # two causes and no other mark is a sound table too
        assert report.name == "competing-risks"
        assert "are causes. If one of them means that there was no event" in warnings
    follow, warnings = report.load(coded(dead, alive, name=name), params | {"event_value": dead})
    assert_true(follow)
    assert "event_value" not in warnings


@pytest.mark.parametrize("dead", [1, "Dead", 2, "TRUE"])
def test_blanks_for_all_the_living(report, dead):
    table = coded(dead, None, ~DIED)
    assert_true(report.load(table, report.offered(report.stop(table), "--censored NA"))[0])


def test_blanks_for_the_dead(report):
    table = coded(None, "Alive", DIED)
    assert "fill them in" in report.stop(table, {"censored": "NA"})
    table = coded(None, "Yes", DIED, "alive")
    assert "fill them in" in report.stop(table, {"censored": "NA", "outcome": "alive"})
    table = coded(None, 1, DIED, "censored")
    message = report.stop(table, {"censored": "NA", "outcome": "censored"})
    assert "fill them with 0" in message
    params = report.offered(message, "--event-value 0") | {"outcome": "censored"}
    assert_true(report.load(table.fillna(0), params)[0])


def test_a_flag_named_for_censoring_that_marks_events_and_is_otherwise_blank(report):
    table, params = coded(1, None, ~DIED, "cens"), {"outcome": "cens"}
    params |= report.offered(report.stop(table, params), "--event-value 1 --censored NA")
    assert_true(report.load(table, params)[0])


@pytest.mark.parametrize(
    ("alive", "remedy"),
    [
        ("well", "--censored well,NA"),
        ("at home", "--censored 'at home,NA'"),
        ("home, well", "censored: ['home, well', NA]"),
    ],
)
@pytest.mark.parametrize("few", [True, False])
def test_adding_blanks_keeps_the_mark_that_was_given(report, alive, remedy, few):
    table = coded("dead", alive, SOME_ALIVE if few else ~DIED & ~SOME_ALIVE)
    said = {"censored": alive}
    message = report.load(table, said)[1] if few else report.stop(table, said)
    assert_true(report.load(table, report.offered(message, remedy))[0])


def test_competing_risks_asks_about_labels_and_blanks_at_once(causes):
    table = coded("dead", "alive")
    assert_true(causes.load(table, causes.offered(causes.stop(table), "--censored alive,NA"))[0])
    table = coded("muerto", "vivo")
    assert "--censored alive,NA for both" in causes.stop(table)
    assert_true(causes.load(table, {"censored": "vivo,NA"})[0])
    table = coded(2, 1)
    assert_true(causes.load(table, causes.offered(causes.stop(table), "--censored 1,NA"))[0])
    table = coded(2, 1, DAYS < 0)
    assert "give that with --censored" in causes.load(table, {})[1]
    assert_true(causes.load(table, {"censored": 1})[0])


def test_a_second_label_for_the_living(one_event):
    table = coded("dead", np.where(SOME_ALIVE, "Lost to follow-up", "alive"), DAYS < 0)
    message = one_event.stop(table, {"censored": "alive"})
    remedy = "--censored 'alive,Lost to follow-up'"
    assert_true(one_event.load(table, one_event.offered(message, remedy))[0])
    table = coded(1, np.where(SOME_ALIVE, 9, 0), DAYS < 0)
    assert "'1' and '9' all count as the event" in one_event.load(table, {"censored": 0})[1]
    assert_true(one_event.load(table, {"event_value": 1})[0])


def test_a_code_that_event_value_leaves_to_be_censoring(report):
    table, params = coded(1, np.where(SOME_ALIVE, 9, 0), DAYS < 0), {"event_value": 1}
    _, warning = report.load(table, params)
    assert "'0' and '9' are all taken as censoring" in warning
    follow, warnings = report.load(table, params | report.offered(warning, "--censored 0,9"))
    assert_true(follow)
    assert "taken as censoring" not in warnings
    assert "If one means that the outcome is unknown, remove those rows" in warning
    follow, warnings = report.load(table[~SOME_ALIVE], params)
    assert list(follow.event) == list(DIED[~SOME_ALIVE])
    assert "taken as censoring" not in warnings


def test_a_second_label_for_the_dead(one_event):
    table = coded(np.where(DAYS % 5, "Dead", "Dead (cancer)"), "Not dead", DAYS < 0)
    _, warning = one_event.load(table, {"event_value": "Dead"})
    params = one_event.offered(warning, "--event-value 'Dead,Dead (cancer)'")
    follow, warning = one_event.load(table, params)
    assert_true(follow)
    assert warning == ""


def test_naming_the_blanks_makes_no_person_of_a_row_of_totals(report):
    table = coded("Dead", "Alive")
    table.loc[80, "t"] = DAYS.sum()
    assert "a row of totals" in report.stop(table, {"event_value": "Dead", "censored": "NA"})


def test_a_label_for_the_living_can_be_the_event(report):
    follow, _ = report.load(coded("alive at discharge", "dead", DAYS < 0), {"censored": "dead"})
    assert_true(follow)


def test_nobody_is_censored(report):
    table = {"t": DAYS, "status": "dead"}
    assert "as 0 if nobody is censored" in report.stop(table, {"censored": "alive"})
    assert report.load(table, {"censored": 0})[0].event.all()


def test_a_closing_date_settles_no_label(causes):
    table = coded("muerto", "vivo", DAYS < 0).assign(
        n=ENTERED, t=ENTERED + pd.to_timedelta(DAYS, "D")
    )
    assert "no row has '0'" in causes.stop(table, {"entry": "n", "closing_date": "2020-01-01"})


def test_blanks_do_not_hide_a_competing_event(causes):
    table = coded(np.where(DAYS % 2, 1, 2), 0)
    _, warnings = causes.load(table, {"event_value": 1, "censored": "NA"})
    assert "add it to --event-value" in warnings
    follow, warnings = causes.load(table, {"event_value": "1,2", "censored": "NA"})
    assert_true(follow)
    assert warnings == ""


@pytest.mark.parametrize(
    ("column", "said"),
    [("oscens", {}), ("OS_CEN", {}), ("relapse_free", {}), ("CNSR", {}), ("CNSR", {"censored": 1})],
)
def test_flags_for_censoring(report, awkward, column, said):
    table, params = pd.read_csv(awkward / "flags.csv"), {"time": "time", "outcome": column}
    remedy = report.offered(report.stop(table, params | said), "--event-value 0")
    # sum(CNSR == 0)
    assert report.load(table, params | remedy)[0].events == 143


def test_a_flag_that_is_only_named_for_censoring(report):
    table, params = coded(1, 0, DAYS < 0, "oscens"), {"outcome": "oscens"}
    params |= report.offered(report.stop(table, params), "--censored 0")
    assert_true(report.load(table, params)[0])


# Rows that lack a value


def test_the_living_have_neither_a_date_nor_a_status(report):
    closing = pd.Timestamp("2021-06-14")
    table = coded(1, None, ~DIED).assign(n=ENTERED)
    table["t"] = (ENTERED + pd.to_timedelta(DAYS, "D")).where(DIED)
    params = {"entry": "n"}
    params |= report.offered(report.stop(table, params), "--censored NA")
    assert "--closing-date" in report.stop(table, params)
    follow, _ = report.load(table, params | {"closing_date": f"{closing:%F}"})
    assert list(follow.time) == list(np.where(DIED, DAYS, (closing - ENTERED).dt.days))
    assert list(follow.event) == list(DIED)


def test_only_a_covariate_may_be_left_out(report):
    table = coded(1, 0, DAYS < 0).assign(x=np.where(DIED | SOME_ALIVE, DAYS % 7 / 10, np.nan))
    assert "leave the column out" not in report.stop(table, {"entry": "x"})
    message = report.stop(table, {"covariates": "x"})
    assert "leave the column out" in message
    assert_true(report.load(table, {})[0])
    params = report.offered(message, "drop_incomplete: true") | {"covariates": "x"}
    follow, warnings = report.load(table, params)
    assert len(follow) == (DIED | SOME_ALIVE).sum()
    assert f"{(~DIED & ~SOME_ALIVE).sum()} of the {(~DIED).sum()} censored" in warnings


def test_one_dropped_row_that_is_the_only_censored_one(awkward):
    params = {"time": "time", "event": "died", "covariates": "arm,wt"}
    sample = load_sample(awkward / "one_censored.csv", params)
    # coxph(Surv(time, died) ~ arm + wt)
    assert_allclose(np.exp(sample.model().coef), [0.85815563055, 1.03334749808])
    assert "0 of the 59 events and 1 of the 1 censored" in sample.warnings[0]


def test_one_blank_among_events_is_dropped_and_said(report):
    table = pd.DataFrame({"t": DAYS, "status": [None, *[1] * 79]})
    follow, warnings = report.load(table, {})
    assert len(follow) == 79
    assert len(report.load(table, report.offered(warnings, "--censored NA"))[0]) == 80


def test_blanks_that_fall_evenly(awkward):
    params = {"time": "time", "event": "ev", "covariates": "arm,marker"}
    sample = load_sample(awkward / "substudy.csv", params)
    # coxph(Surv(time, ev) ~ arm + marker)
    assert_allclose(np.exp(sample.model().coef), [1.67393335798, 0.92546862457])
    assert "81 of the 143 events and 84 of the 157 censored" in sample.warnings[0]


def test_blanks_at_random_seldom_stop_a_run():
    stops = 0
    for seed in range(100):
        rng = np.random.default_rng(seed)
        x = pd.Series(rng.normal(size=80)).mask(rng.random(80) < 0.7)
        try:
            load_sample(coded(1, 0, DAYS < 0).assign(x=x), SURVIVAL | {"covariates": "x"})
        except InputError:
            stops += 1
    assert stops <= 3


# Times, people and weights


@pytest.mark.parametrize("dated", [True, False])
def test_events_on_the_day_of_entry(report, dated):
    days = np.where(DIED & (DAYS < 100), 0, DAYS)
    entry = ENTERED if dated else pd.Series(np.arange(1.0, 81))
    step = pd.Timedelta(days=1) if dated else 1
    table = coded(1, 0, DAYS < 0).assign(n=entry, t=entry + days * step, born="2017-01-01")
    params = {"entry": "n", "origin": "born" if dated else None}
    remedy = "move their date on by a day" if dated else "add half a unit to their time"
    assert remedy in report.load(table, params)[1]
    table["t"] += (days == 0).astype(int) * (step if dated else 0.5)
    assert report.load(table, params)[0].events == DIED.sum()


def test_dates_need_an_entry_and_an_order(report):
    ends = ENTERED + pd.to_timedelta(DAYS, "D")
    table = coded(1, 0, DAYS < 0).assign(n="03/01/2018", t=ends)
    assert "--entry" in report.stop(table)
    params = report.offered(report.stop(table, {"entry": "n"}), "date_order: dmy")
    table = table[ends > "2018-01-03"]
    follow, _ = report.load(table, params | {"entry": "n"})
    assert list(follow.time) == list((table.t - pd.Timestamp("2018-01-03")).dt.days)


def test_the_start_that_is_offered_recovers_a_known_curve(report):
    rng = np.random.default_rng(3)
    entry = np.append(0, rng.uniform(1, 2, 1500))
    time = np.append(0.5, entry[1:] + rng.exponential(2, 1500))
    table, params = pd.DataFrame({"n": entry, "t": time, "status": 1}), {"entry": "n"}
    warning = report.load(table, params)[1]
    params |= report.offered(warning, re.search(r"--start [\d.]+\d", warning)[0])
    follow, warning = report.load(table, params)
    assert "nearly empty" not in warning
    curve = curve_table({"": follow}, [float(params["start"]) + 2]).iloc[0]
    assert abs(curve.survival - np.exp(-1)) < 3 * curve.se < 0.05


def test_rows_of_one_person(report):
    halves = coded(1, 0, DAYS < 0).assign(who=np.arange(80)).loc[np.arange(80).repeat(2)]
    first = np.arange(160) % 2 == 0
    halves["n"] = np.where(first, 0, halves.t / 2)
    halves = halves.assign(t=halves.t / (1 + first), status=halves.status.mask(first, 0))
    assert "--id" in report.load(halves, {"entry": "n"})[1]
    assert "--entry" in report.stop(halves, {"id": "who"})
    follow, _ = report.load(halves, {"entry": "n", "id": "who"})
    assert_true(follow[follow.last_rows])


def test_two_eyes_of_one_person():
    params = {"time": "futime", "event": "status", "covariates": "trt"}
    with pytest.raises(InputError, match="name this column with --cluster"):
        load_sample(dataset("retinopathy"), params | {"id": "id"})
    for said in ({"cluster": "id"}, {"cluster": "id", "id": "id"}):
        # coxph(Surv(futime, status) ~ trt, retinopathy, cluster = id)
        se = load_sample(dataset("retinopathy"), params | said).model().se
        assert se[0] == pytest.approx(0.1474608, rel=1e-5)


def test_the_kind_of_weight(report):
    table = coded(1, 0, DAYS < 0).assign(w=100)
    assert "--weight-type" in report.load(table, {"weight": "w"})[1]
    follow, warnings = report.load(table, {"weight": "w", "weight_type": "sampling"})
    assert (follow.events, follow.robust, "--weight-type" in warnings) == (DIED.sum(), True, False)


def test_a_row_of_totals(report):
    table = coded(1, 0, DAYS < 0).astype(int)
    assert "row 82: this is a row of totals" in report.stop(
        pd.concat([table, table.sum().to_frame().T])
    )
    assert_true(report.load(table, {})[0])


# How a file is saved


def test_the_encoding(report):
    content = coded("zemřel", "žije", DAYS < 0).to_csv(index=False).encode("cp1250")
    params = {"event_value": "zemřel"}
    assert "name its `encoding`" in report.stop(content, params | {"encoding": "ascii"})
    follow, warnings = report.load(content, params | {"encoding": "cp1250"})
    assert_true(follow)
    assert "encoding" not in warnings


def test_the_decimal_mark(report):
    table = coded(1, 0, DAYS < 0).assign(t=[f"1,{days:03}" for days in DAYS])
    content = table.to_csv(index=False, sep="\t").encode()
    follow, _ = report.load(content, report.offered(report.stop(content), "decimal: comma"))
    assert_allclose(follow.time, 1 + DAYS / 1000)


def test_the_sheet(report):
    with pd.ExcelWriter(book := io.BytesIO()) as writer:
        coded(0, 1, DAYS < 0).to_excel(writer, sheet_name="Draft", index=False)
        coded(1, 0, DAYS < 0).to_excel(writer, sheet_name="Final", index=False)
    assert "Name one with `sheet`" in report.stop(book.getvalue())
    assert_true(report.load(book.getvalue(), {"sheet": "Final"})[0])


def test_a_file_with_no_header_is_offered_no_key_that_would_be_refused(report):
    rows = coded(1, 0, DAYS < 0).to_csv(index=False, header=False).encode()
    assert report.stop(rows).endswith("Put a row of column names above it.")
    assert_true(report.load(b"t,status\n" + rows, {})[0])


# Settings that do not fit


@pytest.mark.parametrize(
    ("wrong", "words", "remedy"),
    [
        ({"time": None}, "column of .*times with --time", {"time": "t"}),
        ({"time": "zero"}, "Name the column of follow-up times", {"time": "t"}),
        ({"origin": "zero"}, "leave out `origin`", {"origin": None}),
        ({"weight_type": "frequency"}, "weight names no column", {"weight": "one"}),
        ({"start": 900}, "Check the times, the weights and `start`", {"start": 0}),
        ({"round_counts": 5}, "Leave the key out", {"round_counts": None}),
        ({"per": {"x": 2}}, "not among the covariates. Add it", {"covariates": "x"}),
        ({"cluster": "one"}, "make this column a covariate", {"cluster": None}),
        (
            {"time": "end", "entry": "n", "time_unit": "visits"},
            "Choose from: days",
            {"time_unit": "days"},
        ),
    ],
)
def test_a_setting_that_does_not_fit(report, wrong, words, remedy):
    table = coded(1, 0, DAYS < 0).assign(zero=0, one=1, x=DAYS % 7, n=ENTERED)
    table["end"] = ENTERED + pd.to_timedelta(DAYS, "D")
    assert re.search(words, report.stop(table, wrong))
    assert_true(report.load(table, wrong | remedy)[0])


@pytest.mark.parametrize(
    ("wrong", "words", "remedy"),
    [
        ({"life_table_step": 0.01}, "Raise it", {"life_table_step": 10}),
        ({"periods": [100, 950]}, "Move or drop a cut", {"periods": [100]}),
        ({"remove_p": 0.1}, "Raise remove_p", {"remove_p": 0.15}),
        ({"group": "one"}, "Choose another column, or none", {"group": None}),
        ({"covariates": "x", "strata": "x"}, "Leave it out of one", {"strata": None}),
    ],
)
def test_a_setting_of_survival_that_does_not_fit(one_event, wrong, words, remedy):
    table = coded(1, 0, DAYS < 0).assign(one=1, x=DAYS % 7)
    assert words in one_event.stop(table, wrong)
    assert_true(one_event.load(table, wrong | remedy)[0])


# Models


def test_keeping_some_of_too_many_covariates():
    rng = np.random.default_rng(4)
    table = pd.DataFrame(rng.normal(size=(300, 16))).add_prefix("x")
    params = SURVIVAL | {"covariates": list(table)}
    table = table.assign(t=rng.exponential(np.exp(-table.x15)), status=1)
    with pytest.raises(InputError, match="Name some under `keep`"):
        best_subsets(load_sample(table, params))
    subsets = best_subsets(load_sample(table, params | {"keep": params["covariates"][:14]}))
    assert "x15" in subsets.covariates[0]
    # The message offers stepwise selection too.
    assert "x15" in stepwise(load_sample(table, params | {"enter_p": 0.001})).terms


def test_times_within_the_range_that_is_offered():
    table, params = pd.DataFrame({"t": DAYS, "cause": 1}), {"time": "t", "cause": "cause"}
    with pytest.raises(InputError, match="Choose times within it") as error:
        load_cohort(table, params | {"at": [5000]})
    first, last = map(float, re.search(r"range, (\S+) to (\S+),", str(error.value)).groups())
    cohort = load_cohort(table, params | {"at": [(first + last) / 2]})
    (fitted,) = predict.incidence(cohort.fit("cause_specific"), "1", cohort.times).cif
    assert fitted == pytest.approx(np.mean(cohort.times[0] >= DAYS), abs=0.05)


def test_a_profile_names_one_of_too_many_strata():
    rng = np.random.default_rng(5)
    site, x = np.append(np.arange(300) % 60 + 1, [0] * 600), rng.normal(size=900)
    table = pd.DataFrame({"t": rng.exponential(np.exp(-x)), "status": 1, "x": x, "site": site})
    sample = load_sample(table, params := SURVIVAL | {"covariates": "x", "strata": "site"})
    assert "name it in `profiles`" in repr(predicted_curves(sample, sample.model()))
    sample = load_sample(table, params | {"profiles": {"site": 0, "x": 0}})
    curve = predicted_survival(sample, sample.model(), 1).iloc[0]
    assert abs(curve.survival - np.exp(-1)) < 3 * curve.se < 0.1


def test_a_rare_cause_that_is_kept_apart():
    causes = np.repeat(list("abcdefghijk0"), [9] * 9 + [3, 2, 14])
    table, params = pd.DataFrame({"t": np.arange(1, 101), "c": causes}), {"time": "t", "cause": "c"}
    assert "j and k. To keep one apart" in " ".join(load_cohort(table, params).warnings)
    sample = load_cohort(table, params | {"cause_names": {"k": "the rarest"}}).sample
    assert list(sample.exit[sample.cause == 1 + sample.causes.index("k")]) == [85, 86]


@pytest.fixture(scope="module")
def two_causes():
    """Each has the hazard 0.5, save that arm 0 has no events of the first."""
    rng = np.random.default_rng(6)
    table = pd.DataFrame({"arm": np.arange(900) % 3, "n": 1.0})
    first, second = rng.exponential(2, (2, 900))
    first[table.arm == 0] = np.inf
    return table.assign(t=1 + np.minimum(first, second), c=np.where(first < second, 1, 2))


def test_a_factor_whose_labels_are_numbers(two_causes):
    table = two_causes.astype({"arm": "category"})
    params = {"time": "t", "cause": "c", "entry": "n", "covariates": "arm"}
    setting = re.search("`(categorical: .*?)`", " ".join(load_cohort(table, params).warnings))[1]
    model = load_cohort(table, params | yaml.safe_load(setting)).fit("cause_specific")
    ratios = predict.coefficients(model, "2")
    assert list(ratios.term) == ["arm=1", "arm=2"]
    assert (ratios.coef.abs() < 3 * ratios.se).all()


def test_a_group_that_is_a_number_and_a_reference_with_no_events(two_causes):
    params = {"time": "t", "cause": "c", "entry": "n", "covariates": "arm", "group": "arm"}
    with pytest.raises(InputError, match="list this one in `categorical`"):
        load_cohort(two_causes, params)
    params["categorical"] = "arm"
    assert "one of them with `reference`" in " ".join(load_cohort(two_causes, params).warnings)
    model = load_cohort(two_causes, params | {"reference": {"arm": 1}}).fit("cause_specific")
    row = predict.coefficients(model, "1").set_index("term").loc["arm=2"]
    assert abs(row.coef) < 3 * row.se < 0.4


@pytest.mark.parametrize(
    ("wrong", "words", "remedy"),
    [
        ({"max_iterations": 1}, "a higher `max_iterations`", {"max_iterations": 100}),
        # No small table fails for its knots or smoothing alone, so these show only a true result.
        ({"max_iterations": 1}, "fewer `knots`", {"max_iterations": 100, "knots": 0}),
        ({"max_iterations": 1}, "a fixed `smoothing`", {"max_iterations": 100, "smoothing": 10}),
        ({"start": None}, "Set `start`", {"start": 1}),
    ],
)
def test_a_fit_that_fails(two_causes, wrong, words, remedy):
    early = pd.DataFrame({"arm": [1], "n": 0, "t": 0.5, "c": 1})
    table = pd.concat([two_causes.query("arm > 0"), early])
    params = {"time": "t", "cause": "c", "entry": "n", "start": 1} | wrong
    assert words in load_cohort(table, params).fit("subdistribution").failures["1"]
    model = load_cohort(table, params | remedy).fit("subdistribution")
    assert predict.incidence(model, "1", [2]).cif[0] == pytest.approx(
        (1 - np.exp(-1)) / 2, abs=0.05
    )


def test_the_reference_that_is_offered_turns_the_ratio_round():
    table = coded(1, 0, DAYS < 0).assign(arm=["drug", "placebo"] * 40)
    sample = load_sample(table, params := SURVIVAL | {"covariates": "arm"})
    turned = load_sample(table, params | yaml.safe_load(sample.warnings[0].split("`")[1]))
    assert (turned.coding.terms, turned.warnings) == (("arm=drug",), ())
    assert_allclose(turned.model().coef, -sample.model().coef)


@pytest.mark.parametrize("scale", ["rank", "km", "identity"])
def test_the_scales_that_are_offered_for_a_time_of_0(scale):
    table = pd.DataFrame({"t": [0, *DAYS[1:]], "status": 1 * DIED, "x": DAYS % 7})
    sample = load_sample(table, SURVIVAL | {"covariates": "x", "ph_transform": "log"})
    with pytest.raises(InputError, match=scale):
        diagnose(sample, sample.model())
    sample = load_sample(table, SURVIVAL | {"covariates": "x", "ph_transform": scale})
    assert diagnose(sample, sample.model()).proportional_hazards.p.notna().all()


def test_the_censoring_group_that_is_offered(reference):
    path = reference / "awkward" / "survival" / "censoring_by_group.csv"
    params = {"time": "time", "cause": "cause", "covariates": "era"}
    name = re.search(
        r"Add (\w+) to --censoring-group", " ".join(load_cohort(path, params).warnings)
    )
    cohort = load_cohort(path, params | {"censoring_group": name[1]})
    # crr(time, cause, era, cengroup = era)
    ratio = np.exp(predict.coefficients(cohort.fit("subdistribution"), "1").coef[0])
    assert ratio == pytest.approx(1.46, abs=0.05)
    assert "Follow-up differs" not in " ".join(cohort.warnings)


def test_the_resolution_that_is_offered_for_few_times():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"t": np.ceil(rng.exponential(2, 4000)).clip(max=6), "cause": 1})
    table.loc[table.t == 6, "cause"] = 0
    params = {"time": "t", "cause": "cause", "resolution": 0}
    assert "set `resolution` to their step" in repr(sentences.opening(load_cohort(table, params)))
    model = load_cohort(table, params | {"resolution": 1}).fit("cause_specific")
    assert predict.incidence(model, "1", [2]).cif[0] == pytest.approx(1 - np.exp(-1), abs=0.02)


def test_entry_as_a_covariate(awkward):
    params = {"time": "time", "cause": "cause", "entry": "entry", "covariates": "entry"}
    cohort = load_cohort(awkward / "entry_as_covariate.csv", params)
    row = predict.coefficients(cohort.fit("cause_specific"), "1").iloc[0]
    # coxph(Surv(entry, time, cause == 1) ~ entry)
    assert_allclose([row.coef, row.se], [0.14302758757, 0.081466381335], atol=0.01)
