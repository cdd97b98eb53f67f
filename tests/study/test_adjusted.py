"""The figures of `adjust_for`, against statsmodels, algebra and worlds with a known truth."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable

from kcorlib import load_study
from kcorlib.base.spreadsheets import write_csv
from kcorlib.show import adjusted as page
from kcorlib.show import overview, paper, sentences, trust
from kcorlib.trust.cell_noise import replicated, term
from kcorlib.trust.rounding_noise import all_deaths
from kcorlib.trust.weekly import weekly_ratio
from tests.methods.notebooks import run_steps
from tests.readers import registry
from tests.validation import cells

PLAIN = registry.PARAMS | {"replicates": 400}
ADJUSTED = PLAIN | {"adjust_for": registry.WITHIN}


@pytest.fixture(scope="module")
def people():
    return registry.people(2, 40_000)


@pytest.fixture(scope="module")
def study(people):
    return load_study(people, ADJUSTED)


def row_of(study, table, label="standardized", **keys):
    rows = study.table(table)
    for key, value in (keys | {"stratum": label}).items():
        rows = rows[rows[key] == value]
    (row,) = rows.itertuples()
    return row


def weekly_tables(counts, first, second):
    """A 2 × 2 table of the columns `first` and `second` for each cell and week of the period."""
    rows = counts[(counts.stratum != "all") & counts.week.between("2021-W26", "2022-W24")]
    wide = rows.pivot(index=["stratum", *registry.WITHIN, "week"], columns="dose")
    tables = np.array([[wide[first][dose], wide[second][dose]] for dose in "10"], float)
    return StratifiedTable(tables[..., tables.sum(axis=(0, 1)) > 0])


@pytest.mark.parametrize("label", ["standardized", "all", "1930"])
def test_ratios_equal_statsmodels_on_the_same_cells(study, label):
    counts = study.table("counts")
    counts = counts[counts.stratum == label] if label == "1930" else counts
    counts = counts.assign(other=counts.deaths - counts.covid_deaths)
    for cause, column in {"all": "deaths", "covid": "covid_deaths", "other": "other"}.items():
        tables = weekly_tables(counts.assign(rest=counts.at_risk - counts[column]), column, "rest")
        row = row_of(study, "rate_ratios", label, period="report", cause=cause)
        assert row.ratio == pytest.approx(tables.riskratio_pooled, rel=1e-12)
    odds = weekly_tables(counts, "covid_deaths", "other")
    row = row_of(study, "readings", label, reading="other_causes")
    assert row.odds_ratio == pytest.approx(odds.oddsratio_pooled, rel=1e-12)
    width = np.diff(odds.logodds_pooled_confint()).item()
    assert np.log(row.odds_ratio_high / row.odds_ratio_low) == pytest.approx(width, rel=0.15)


def test_risks_are_standardized_over_the_cells_that_have_both_cohorts(people):
    lonely = people.assign(region=people.region.mask(people.dose1.isna() & (people.id < 300), "x"))
    enrolled = lonely[~(lonely.died < "2021-06-14")]
    enrolled = enrolled.assign(
        dosed=enrolled.dose1 < "2021-06-14", dead=enrolled.died < "2022-06-20"
    )
    by_cell = enrolled[enrolled.region != "x"].groupby(["born", *registry.WITHIN, "dosed"]).dead
    weights = by_cell.size().unstack().sum(axis=1)
    expected = 1000 * np.average(by_cell.mean().unstack(), axis=0, weights=weights)
    row = row_of(load_study(lonely, ADJUSTED | {"replicates": 0}), "risks")
    assert [row.reference_risk, row.risk] == pytest.approx(expected)
    assert f"leaves out {(enrolled.region == 'x').sum()} people" in row.note


def test_adjusting_removes_what_summing_invents(people, study):
    plain = load_study(people, PLAIN)
    for table, keys, figure in [
        ("rate_ratios", {"period": "report", "cause": "all"}, "rate_ratio"),
        ("readings", {"reading": "quiet_weeks"}, "quiet_weeks"),
    ]:
        summed, adjusted = row_of(plain, table, **keys), row_of(study, table, **keys)
        assert summed.high < 0.8 < adjusted.low < 1 < adjusted.high
        for within, row in {"bands": summed, "cells": adjusted}.items():
            shown = row_of(study, "adjusted", within=within, column="", figure=figure, cause="all")
            assert shown.estimate == pytest.approx(row.ratio)
            assert (shown.low, shown.high) == pytest.approx((row.low, row.high), rel=0.03)
    pd.testing.assert_frame_equal(study.table("kcor"), plain.table("kcor"))
    assert "adjusted" not in plain.table_names
    stratum = study.stratum(label="standardized")
    curve = weekly_ratio(stratum, ("1", "0"), all_deaths, 104)[0]
    assert np.exp(np.log(curve[20:30]).mean()) == pytest.approx(1, abs=0.12)  # in the wave


def test_a_value_s_figures_are_those_of_its_people_alone(people, study):
    alone = load_study(people[people.region == "south"], ADJUSTED | {"replicates": 0})
    shown = row_of(study, "adjusted", column="region", value="south", figure="quiet_weeks")
    assert shown.estimate == pytest.approx(row_of(alone, "readings", reading="quiet_weeks").ratio)


def test_the_pages_say_within_what(study):
    screen = repr(overview.opening(study, overview.headlines(study)))
    assert "compared within birth decades, sex, region and care_home." in screen
    assert "That is not adjusted for sex, region or care_home." in screen
    assert "can differ in unmeasured health" in screen
    assert "adjusted for sex, region and care_home" in repr(paper.methods(study))
    stratum = study.stratum(label="standardized")
    ratios = trust.rate_ratios(stratum, study.results(stratum))
    assert "within band, sex, region, care_home and week" in ratios.legend["The year"]
    table = study.table("adjusted")
    shown = page.side_by_side(study, table).parts[0].frame.set_index("").loc["Rate ratio"]
    ratios = table.query("stratum == 'all' and column == '' and figure == 'rate_ratio'")
    assert [cell[:4] for cell in shown] == [
        f"{r:.2f}" for r in ratios.query("cause == 'all'").estimate
    ]
    names = page.by_value(study, table).parts[2].frame[""].tolist()
    assert names[:4] == ["Pooled", "sex: F", "sex: M", "region: (empty)"]


def test_a_cell_of_one_person_is_warned_of_unless_it_is_rounded(people, study):
    def limits(study):
        return repr(sentences.afterwards(study, study.stratum(label="standardized")))

    records = people[:3000].assign(region=np.where(np.arange(3000) < 3, "isle", "main"))
    params = PLAIN | {"adjust_for": ["region"], "replicates": 0}
    assert "can be read off" in limits(load_study(records, params))
    assert "can be read off" not in limits(load_study(records, params | {"round_counts": 2}))
    assert "can be read off" not in limits(study)


def test_the_notebook_s_readings_are_the_library_s(study):
    stratum = study.stratum(label="standardized")
    shown = run_steps("readings", study, stratum)
    results = study.results(stratum)
    own = results.readings.pivot(index=["dose", "reference_dose"], columns="reading").ratio
    assert repr(shown[2]) == repr(trust.readings(stratum, results, own))
    assert repr(shown[2]) != repr(trust.readings(stratum, results, 1.01 * own))


def test_products_and_current_dose_are_compared_within_cells(people):
    # The frail are given A and the others B, but each product goes to a fifth of the other group.
    is_a = (people.care_home == "yes") ^ (people.id % 5 == 0)
    records = people.assign(make=np.where(is_a, "A", "B"))
    columns = registry.PARAMS["columns"] | {"products": ["make"]}
    params = PLAIN | {"columns": columns, "cohorts_by": "product", "current_dose": True}
    params |= {"replicates": 0, "pairs": ["1 B:1 A"]}
    assert row_of(load_study(records, params), "products").high < 0.8
    study = load_study(records, params | {"adjust_for": ["care_home"]})
    row = row_of(study, "products")
    assert row.low < 1 < row.high
    (shown,) = run_steps("products", study, study.stratum(label="standardized"))
    assert shown.parts[0].frame["Same month"][0].startswith(f"{row.ratio:.2f}")
    deaths = study.table("current_dose").groupby("care_home").deaths.sum().to_dict()
    assert deaths == records[records.died >= "2021-06-14"].care_home.value_counts().to_dict()


def test_opposite_values_are_mixed():
    counts = cells.table(cells.World(2, people=2_000_000), np.random.default_rng(5))
    in_year = (counts.week - counts.enrollment).between(8, 52) & (counts.dose == "1")
    deaths = (counts.deaths * np.where(counts.cell == "0", 1.5, 0.6)).round().astype(int)
    counts = counts.assign(deaths=deaths.where(in_year, counts.deaths)).drop(columns="wave_deaths")
    params = cells.Params(adjust_for=["cell"], replicates=400)
    tables = cells.observe(*cells.build_strata(counts, params), {})
    assert tables.findings.finding.tolist() == ["mixed"]
    assert tables.findings.note[0] == "higher for cell ‘0’, and lower for cell ‘1’"
    (note,) = tables.cautions.note[tables.cautions.caution == "bands_differ"]
    assert note.index("lower") < note.index("cell ‘1’") < note.index("higher")


def test_the_noise_free_figures_are_the_world_s():
    world = cells.World(6, ratio=0.5, protection=0.7)
    truth = cells.figures(cells.table(world), replicates=0).estimate["cells"]
    assert truth["rate_ratio"][["other", "wave"]].tolist() == pytest.approx([0.5, 0.3], rel=0.01)
    assert truth["odds_ratio", "all"] == pytest.approx(0.6, rel=1e-4)
    null = cells.figures(cells.table(cells.World(6)), replicates=0).estimate
    assert null["cells"][["anchor_weeks", "quiet_weeks"]].tolist() == pytest.approx([1, 1], 1e-5)
    assert null["bands", "quiet_weeks", "all"] < 0.95


def test_the_variance_of_a_product_of_counts_is_goodman_s():
    # For Poisson counts a and d, a d (a + d − 1) is unbiased for the variance of their product.
    a, d = np.array([1.0, 2, 30]), np.array([1.0, 5, 40])
    errors = term(a * d, a[:, None] ** -0.5, d[:, None] ** -0.5).errors
    assert (errors**2).sum(axis=1) == pytest.approx(a * d * (a + d - 1))


def test_a_sum_of_few_deaths_is_0_as_often_as_a_poisson_count():
    two = term(np.array([2.0]), np.array([[2**-0.5]]), np.zeros((1, 1)))
    (draws,) = replicated([two], 20_000, np.random.default_rng(0))
    assert (draws[1:] == 0).mean() == pytest.approx(np.exp(-2), abs=0.01)


def test_intervals_hold_the_truth_in_sparse_cells():
    world = cells.World(200, people=14_000, hazard=3e-3, ratio=0.5)
    holds = cells.coverage(world, datasets=30, seed=7, replicates=200).holds
    assert 0.91 <= holds.mean() <= 0.985


def test_three_rounded_sites_pool_to_the_analysis_of_all_their_records(tmp_path):
    sites = {"a": (10, "2023-23"), "b": (5, "2023-10"), "c": (None, "2023-23")}
    (records := tmp_path / "records").mkdir()
    for seed, (name, (step, end)) in enumerate(sites.items()):
        own = registry.people(10 + seed, 60_000)
        own.to_csv(records / f"{name}.csv", index=False)
        params = PLAIN | {"round_counts": step, "follow_up_end": end, "adjust_for": ["care_home"]}
        write_csv(load_study(own, params).table("counts"), tmp_path / "sites" / f"{name}.csv")
    within = {"adjust_for": ["file", "care_home"], "quiet_window": PLAIN["quiet_window"]}
    pooled = load_study(tmp_path / "sites", within | {"methods": ["none"], "sensitivity": False})
    ends = {f"{name}.csv": end for name, (_, end) in sites.items()}
    exact = load_study(records, PLAIN | within | {"follow_up_end": ends, "replicates": 1000})

    rounding, ending = pooled.provenance.warnings
    assert "multiples of 10 in a.csv and 5 in b.csv" in rounding
    assert "ends with 2023-W10 in b.csv" in ending
    assert "sites had rounded their counts" in repr(paper.methods(pooled))
    keys = ["column", "value", "figure", "cause"]
    ours, theirs = (
        one.table("adjusted")
        .query("stratum == 'all' and within == 'cells'")
        .set_index(keys)
        .sort_index()
        for one in (pooled, exact)
    )
    given = ours.low.dropna().index
    assert {("file", name) for name in ends} < {key[:2] for key in given}
    assert len(ours.loc["", ""].low.dropna()) >= 8
    ours, theirs = ours.loc[given], theirs.loc[given]
    assert ((ours.estimate - theirs.estimate).abs() < (theirs.high - theirs.low) / 2).all()
    widths = (ours.high - ours.low) / (theirs.high - theirs.low)
    assert widths["file", "a.csv", "anchor_weeks", "all"] > 1.05
    site_c = ours.loc["file", "c.csv"].estimate
    assert site_c.to_numpy() == pytest.approx(theirs.loc["file", "c.csv"].estimate.to_numpy())


def test_tiny_cohorts_do_not_bias_the_late_reading():
    world = cells.World(3000, people=120_000, uptake=0.88, hazard=3e-3)
    counts = cells.table(world, np.random.default_rng(3))
    (stratum,) = cells.build_strata(counts, cells.Params(adjust_for=["cell"]))
    assert stratum.cells.are_tiny
    assert not stratum.cells.take(np.arange(50)).are_tiny
    late = cells.figures(counts, replicates=200).loc["cells", "quiet_weeks", "all"]
    assert late.low < 1 < late.high
