"""The tables and pages of products and of current dose, exact and rounded."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable

from kcorlib import InputError, load_study, rate_ratio
from kcorlib.cohorts.record_tables import RECORD_TABLES
from kcorlib.readers.records.since_dose import with_ratio
from kcorlib.show import current_dose, overview, products, since_dose
from kcorlib.show.common.elements import ratio, with_interval
from tests.helpers import QUICK, count_table
from tests.methods.notebooks import run_steps
from tests.validation import doses

EVERYTHING = QUICK | doses.PRODUCTS | {"current_dose": True, "since_dose": True}
EVERYTHING |= {"methods": ["none"], "replicates": 0}


@pytest.fixture(scope="module")
def people():
    return doses.records(np.random.default_rng(1), 40_000, frail_first=True)


@pytest.fixture(scope="module")
def exact(people):
    return load_study(people, EVERYTHING)


@pytest.fixture(scope="module")
def rounded(people):
    return load_study(people, EVERYTHING | {"round_counts": 10})


def test_products_equal_statsmodels_on_counts_made_from_the_people(people, exact):
    start = pd.Timestamp("2021-06-14")
    enrolled = people[people.day1.notna() & ~(people.died < start)]
    enrolled = enrolled.assign(month=enrolled.day1.dt.month, t=(enrolled.died - start).dt.days // 7)

    def pooled(rows, within):
        tables = []
        for _, cell in rows.groupby(within):
            t = [cell.t[cell.make1 == make].to_numpy() for make in "BA"]
            tables += [[[(x == w).sum(), (~(x <= w)).sum()] for x in t] for w in range(2, 53)]
        return StratifiedTable(np.transpose(tables, (1, 2, 0))).riskratio_pooled

    table = exact.table("products").set_index("stratum")
    assert set(zip(table.dose, table.reference_dose, strict=True)) == {("1 B", "1 A")}
    older = enrolled[enrolled.born == 1945]
    for label, rows in {"all": enrolled, "standardized": enrolled, "1940": older}.items():
        assert table.crude[label] == pytest.approx(pooled(rows, ["born", "sex"]))
        assert table.ratio[label] == pytest.approx(pooled(rows, ["born", "sex", "month"]))


def test_the_rate_ratio_of_the_british_doctors():
    # Doll and Hill's smokers (a, n) and others (b, m). In R, with R <- sum(a*m/(n+m)) and
    # S <- sum(b*n/(n+m)): R/S * exp(c(0,-1,1) * qnorm(.975) * sqrt(sum((a+b)*n*m/(n+m)^2)/R/S))
    a, n = [32, 104, 206, 186, 102], [52407, 43248, 28612, 12663, 5317]
    b, m = [2, 12, 28, 28, 31], [18790, 10673, 5710, 2585, 1462]
    smokers = pd.DataFrame({"deaths": a, "years": n, "age": range(5)})
    others = pd.DataFrame({"deaths": b, "years": m, "age": range(5)})
    ratio = rate_ratio(smokers, others[::-1], ["age"], time="years")
    assert list(ratio.values()) == pytest.approx([1.424682, 1.154703, 1.757784], rel=1e-5)
    crude = rate_ratio(smokers, others, [], time="years")["ratio"]
    assert crude == pytest.approx((sum(a) / sum(n)) / (sum(b) / sum(m)))


@pytest.mark.parametrize("kind", ["exact", "rounded"])
def test_a_stratum_s_notebook_and_the_index_give_the_table_s_numbers(request, kind):
    study = request.getfixturevalue(kind)
    row = study.table("products").set_index("stratum").loc["standardized"]
    expected = [ratio(row.crude), with_interval(row.ratio, row.low, row.high)]
    assert row.low < row.ratio < row.high
    (shown,) = run_steps("products", study, study.stratum(label="standardized"))
    for table in (shown.parts[0], products.headline_table(study, overview.headlines(study))):
        assert table.frame[["Any month", "Same month"]].to_numpy().tolist() == [expected]


def test_a_missing_ratio_says_why(people, rounded):
    (shown,) = run_steps("products", rounded, rounded.stratum(label="1970"))
    assert "too few deaths for rounded counts" in repr(shown)
    apart = people.assign(make1=np.where(people.day1.dt.month < 3, "A", "B"))[:8000]
    table = load_study(apart, EVERYTHING | {"reference_dose": "0"}).table("products")
    table = table[table.stratum == "all"]
    assert table.crude.notna().all()
    assert table.ratio.isna().all()
    assert dict(zip(table.reference_dose, table.note, strict=True)) == {
        "0": "the unvaccinated have no month of a last dose",
        "1 B": "the cohorts share no band, sex and month of the last dose",
    }


def test_a_count_table_is_told_that_records_are_needed():
    study = load_study(count_table({1940: 1e-3}), QUICK | {"current_dose": True})
    for name in ("current_dose", "products"):
        with pytest.raises(InputError, match="needs records"):
            study.table(name)
    assert "needs records" in repr(run_steps("products", study, study.stratum())[0])
    assert "needs records" in repr(run_steps("current_dose", study, study.stratum())[0])


def test_the_page_standardizes_and_shows_that_selection_remains(exact):
    _, figures, ratios, simulated = run_steps("current_dose", exact, exact.stratum())
    table = exact.table("current_dose").assign(band=lambda rows: rows.stratum.str[:4])
    weight = table.groupby("band").person_weeks.sum() / table.person_weeks.sum()
    july = table[table.week.between("2021-W26", "2021-W30") & (table.dose == "1")].groupby("band")
    by_hand = (weight * july.deaths.sum() / july.person_weeks.sum()).sum() * 365.2425 / 7 * 1e5
    lines = {line.get_label(): line.get_ydata() for line in figures.figures[0].axes[0].lines}
    assert lines["Dose 1"][1] == pytest.approx(by_hand)
    assert list(ratios.frame)[2:] == ["All deaths", "Marked deaths", "Other deaths"]
    (figure,) = simulated.figures
    assert figure.get_label().startswith("Simulated")
    at_random, selected = (line.get_xdata() for line in figure.axes[0].lines[:2])
    assert list(at_random) == pytest.approx([1] * 3, abs=0.12)
    assert max(selected[1:]) < 0.8


def test_every_count_from_records_is_rounded(exact, rounded):
    found, kept = rounded.provenance, exact.provenance
    assert found.enrolled_by_sex is None
    counts = {
        "since_dose": ["at_risk", "deaths", "expected"],
        "current_dose": ["person_weeks", "deaths", "covid_deaths"],
        "by_month": ["people"],
    }
    for name, columns in counts.items():
        table = getattr(found, name)
        assert ((table[columns] % 10 == 0) & (table[columns] >= 0)).all(axis=None)
        # Other exact counts with the same rounding, such as these, leave no other trace.
        pd.testing.assert_frame_equal(
            RECORD_TABLES[name].rounded(table, 10), table, check_dtype=False
        )
    now = found.current_dose
    assert ((now.person_weeks >= now.deaths) & (now.deaths >= now.covid_deaths)).all()
    totals = [
        t.groupby(["stratum", "dose", "recent"]).deaths.sum() for t in (now, kept.current_dose)
    ]
    assert totals[0].sub(totals[1], fill_value=0).abs().max() < 2 * 10  # two running totals
    sums = found.since_dose.groupby(found.since_dose.stratum == "all")[counts["since_dose"]].sum()
    assert sums.loc[True].tolist() == sums.loc[False].tolist()


def test_intervals_of_time_since_dose_widen_by_the_variance_of_rounding(rounded):
    counts = pd.DataFrame({"deaths": [10_000, 10], "expected": [10_000, 10]})
    found = with_ratio(counts, rounding=5_000)
    # Each of the two counts has 5,000 on top of the 10,000 of chance.
    assert found.ratio_high[0] - found.ratio_low[0] == pytest.approx(3.92 * 20_000**0.5 / 1e4, 0.01)
    assert found.loc[1, ["ratio", "ratio_low", "ratio_high"]].isna().all()
    table = since_dose.counts(rounded)
    variances = table.groupby("stratum").rounding_variance.max()
    assert list(variances[["1930", "all"]]) == pytest.approx([100 / 6, 5 * 100 / 6])
    assert since_dose.ratios(table).figures


def test_one_more_person_who_rounds_away_leaves_no_trace(people):
    loner = people[:1].assign(born=1925, sex="X", make1="Rare", day1=pd.Timestamp("2020-12-30"))
    loner = loner.assign(died=pd.Timestamp("2021-07-01"), day2=pd.NaT)
    params = EVERYTHING | {"round_counts": 10}
    few = people[:3000]
    without, with_ = (load_study(t, params).provenance for t in (few, pd.concat([loner, few])))
    for name in ("since_dose", "current_dose", "by_month"):
        pd.testing.assert_frame_equal(getattr(with_, name), getattr(without, name))


def test_simulated_tables_are_rounded_even_if_unasked_for():
    study = load_study(None, QUICK | {"round_counts": 10})
    assert (current_dose.counts(study)[["person_weeks", "deaths"]] % 10 == 0).all(axis=None)


def test_identical_products_given_at_different_times_read_one():
    found = doses.coverage(doses.product_trial, seed=3, datasets=8, n=30_000, steps=(0, 10))
    pooled = found.xs("all", level="what")
    assert pooled.crude[0] < 0.9
    assert list(pooled.ratio) == pytest.approx([1, 1], abs=0.08)
    assert found.holds.min() >= 0.85
