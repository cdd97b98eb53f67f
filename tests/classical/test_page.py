"""What the page says, against the design that was asked for."""

import numpy as np
import pandas as pd
import pytest

from kcorlib.classical import curves, diagnostics, effects, logrank, rates
from kcorlib.classical.loading import load_sample
from kcorlib.classical.sample import EVERYONE
from kcorlib.lifetimes.rsurvival import dataset
from kcorlib.show.classical import assessment, curve_figures, description, models, opening
from tests.classical.helpers import heart, sample_of, veteran


def summary(sample):
    tests = logrank.compare_groups(sample.follow, sample.group_codes)
    return repr(opening.summary(sample, tests, sample.model(), None))


@pytest.fixture(scope="module")
def rotterdam():
    params = {"time": "dtime", "event": "death", "group": "size", "covariates": "size"}
    return load_sample(dataset("rotterdam"), params)


def test_the_summary_tests_within_strata(reference):
    path = reference / "awkward" / "survival" / "strata_headline.csv"
    params = {"time": "time", "event": "status", "group": "arm", "strata": "site"}
    # survdiff(Surv(time, status) ~ arm + strata(site))
    assert "within strata of site, gives p = 1.000" in summary(load_sample(path, params))
    assert "it ignores site" in summary(load_sample(path, params | {"group": "site"}))


def test_the_summary_tests_with_clusters_weights_and_late_entry():
    columns = {"time": "futime", "event": "status", "group": "trt"}
    eyes = dataset("retinopathy").query("id < 400")
    # summary(coxph(Surv(futime, status) ~ trt + strata(laser), eyes, cluster = id))$robscore
    asked = load_sample(eyes, columns | {"cluster": "id", "strata": "laser"})
    assert "robust log-rank test" in summary(asked)
    assert "p = 0.011" in summary(asked)
    # survdiff(Surv(futime, status) ~ trt, eyes[rep(seq_len(nrow(eyes)), id %% 2 + 1), ])
    assert "p = 0.020" in summary(
        load_sample(eyes.assign(n=eyes.id % 2 + 1), columns | {"weight": "n"})
    )
    # coxph(Surv(start, stop, event) ~ surgery, heart, ties = "exact")$score
    assert "p = 0.035" in summary(heart(group="surgery", id="id"))


@pytest.mark.parametrize("key", ["id", "cluster"])
def test_the_summary_counts_people_and_follows_them_across_rows(key):
    text = summary(heart(**{key: "id"}))
    assert "103 people in 172 rows" in text
    assert "28 people end in censoring" in text
    # survfit(Surv(tapply(stop, id, max), 1 - tapply(event, id, max)) ~ 1)
    assert "is 916." in text


def life_tables(sample):
    tables = rates.life_tables({EVERYONE: sample.follow} | sample.groups)
    return tables, description.life_table(sample, tables)


def test_life_expectancy_is_not_extrapolated(rotterdam):
    nwtco = load_sample(dataset("nwtco"), {"time": "edrel", "event": "rel"})
    for sample in (rotterdam, nwtco):
        tables, shown = life_tables(sample)
        assert "No life expectancy is given" in repr(shown)
        for e in tables.drop_duplicates(["table", "group"]).query("group != '>50'").e:
            assert f"{e:,.0f}" not in repr(shown)


def test_life_expectancy_is_given_where_people_are_followed_to_the_end():
    _, shown = life_tables(veteran())
    assert "No life expectancy" not in repr(shown)
    # survival:::survmean(survfit(Surv(time, status) ~ 1, veteran), rmean = 999)
    assert shown.parts[-1].frame["Complete table"][0] == pytest.approx(132.8, rel=0.03)


def test_a_mean_from_one_death_has_its_warning_and_no_standard_error():
    entry, time = [0, *[3] * 12, *[0] * 4], [1, *range(4, 16), 2, 5, 9, 1234.5]
    params = {"entry": "n", "group": "g"}
    sample = sample_of(params, n=entry, t=time, e=[1] * 16 + [0], g=list("a" * 13 + "b" * 4))
    table = description.averages_table(sample, curves.mean_and_median(sample.groups))
    first, second = table.frame.to_dict("records")
    assert (
        str(first["Mean"]) == "1.00: the curve falls to 0 at its first event, with 1 person at risk"
    )
    assert np.isnan(first["SE of mean"])
    assert second["Difference in mean"] == "312"  # (2 + 5 + 9 + 1234.5) / 4 − 1, with no interval
    assert "up to time 1,234.5" in table.caption


def test_levels_are_in_reading_order_and_stored_terms_stay(rotterdam):
    frame = description.rates_table(rotterdam, rates.rates(rotterdam.groups)).frame
    assert list(frame.Group) == ["<=20", "20-50", ">50"]
    assert list(frame["Rate ratio"] == "reference") == [False, True, False]
    table = effects.coefficients(rotterdam, cox := rotterdam.model())
    assert list(table.term) == ["size=<=20", "size=>50"]
    shown = models.coefficient_table(rotterdam, cox, table).frame
    assert list(shown.Term) == ["size <=20", "size >50"]


def test_the_curves_have_numbers_at_risk_and_marks_for_censoring(rotterdam):
    texts = [text.get_text() for text in curve_figures.survival_curves(rotterdam).figures[0].texts]
    # summary(survfit(Surv(dtime, death) ~ size, rotterdam), 0:3 * 2000)$n.risk
    assert texts[texts.index("<=20") :][:5] == ["<=20", "1,387", "1,046", "225", "8"]
    small = sample_of(t=[1, 2, 3, 4], e=[1, 0, 1, 0])
    marks = curve_figures.survival_curves(small).figures[0].axes[0].collections[-1]
    assert marks.get_offsets().tolist() == [[2, 0.75], [4, 0.375]]


def test_many_groups_are_shared_among_panels():
    table = pd.DataFrame({"t": np.arange(1, 49), "e": 1, "g": list("abcdefghijkl") * 4})
    figures = curve_figures.survival_curves(sample_of({"group": "g"}, **table)).figures
    assert [len(figure.axes[0].lines) for figure in figures] == [6] * 4


def test_a_median_that_is_not_reached_keeps_its_lower_limit():
    sample = load_sample(dataset("ovarian"), {"time": "futime", "event": "fustat", "group": "rx"})
    frame = description.averages_table(sample, curves.mean_and_median(sample.groups)).frame
    # survfit(Surv(futime, fustat) ~ rx, ovarian, conf.type = "log-log")
    assert list(map(str, frame.Median)) == ["638 (156 or more)", "not reached (464 or more)"]


def test_a_columns_name_is_no_unit():
    table = pd.DataFrame({"death": [1, 2, 3], "e": 1})
    for unit, words in ((None, "units of time"), ("days", "days")):
        sample = load_sample(table, {"time": "death", "event": "e", "time_unit": unit})
        legend = description.rates_table(sample, rates.rates(sample.groups)).legend
        assert legend["Rate"].startswith(f"events per 1,000 {words} at risk")


def test_the_terms_that_are_drawn_are_the_worst_in_the_table():
    # Only the level h of eight has a hazard that changes with time.
    rng = np.random.default_rng(4)
    level = rng.choice(list("abcdefgh"), 800)
    time = rng.weibull(np.where(level == "h", 3, 1))
    sample = sample_of({"covariates": "g", "simulations": 200}, t=time, e=1, g=level)
    residuals = diagnostics.diagnose(sample, cox := sample.model())
    paths = diagnostics.cumulative_paths(sample, cox, residuals)
    for panels, doubt in (
        (assessment.path_plots(sample, residuals, paths), -paths.p),
        (
            assessment.schoenfeld_plots(sample, cox, residuals),
            diagnostics.rank_correlation(residuals).abs(),
        ),
    ):
        drawn = [figure.get_label().split(":")[0] for figure in panels.figures]
        assert (drawn[0], len(drawn)) == ("g=h", 6)
        assert doubt[drawn].min() >= doubt.drop(drawn).max()
