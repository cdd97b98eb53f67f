"""The page for a paper, and what the first screen says of later doses."""

import re

import numpy as np
import pytest

from kcorlib import load_study
from kcorlib.show import over_time, paper, sentences
from tests.helpers import QUICK, STEADY, steady_counts, survivors

T = np.arange(160)


def test_the_methods_paragraph_follows_the_settings_and_cites_only_what_was_used():
    usual = paper.methods(load_study(None, QUICK | {"strata": [1940], "methods": "none"}))
    keys = {"methods": "gamma, quantile", "skip_weeks": 3, "anchor_weeks": 6, "round_counts": 5}
    keys |= {"replicates": 39, "report_after_weeks": 40, "quiet_window": "2022-30:2024-10"}
    other = paper.methods(load_study(None, QUICK | keys | {"strata": "standardized"}))
    for phrase in (
        "The data were simulated",
        "birth year in 1930–1959 were eligible if alive at time zero, which was 14 June 2021",
        "mortality 40 weeks after time zero, leaving out the first 3 weeks",
        "over the next 6 weeks",
        "2022-W30 to 2024-W10",
        "nearest multiple of 5",
        "39 bootstrap resamples",
        "7 July 2024 at the latest",
        "kcorlib 0.",
    ):
        assert phrase in other.paragraphs[0]
    for author in ("Vaupel", "Koenker", "Efron"):
        assert (author in repr(usual), author in repr(other)) == (False, True)
    assert ("Cox" in repr(usual), "Cox" in repr(other)) == (True, False)
    for text, *references in (usual.paragraphs, other.paragraphs):
        cited = list(dict.fromkeys(re.findall(r"\[\d+\]", text)))
        assert cited == [reference.split()[0] for reference in references]
        assert references[0].startswith("[1] Kirsch")


def test_the_cohorts_by_age_sex_and_ending():
    leaving = np.where(T == 10, 100, 0)
    cohorts = [(1940, 0, survivors(3000, 2 + leaving), 2), (1950, 0, survivors(1000, 1 + 0 * T), 1)]
    cohorts += [(1940, 1, survivors(2000, 3 + 0 * T), 3)]
    table = steady_counts(cohorts).assign(sex=np.repeat(["F", "M", "M"], 160), covid_deaths=1)
    frame = paper.cohorts(load_study(table, QUICK | {"by_sex": True})).parts[0].frame
    assert dict(zip(frame[""], frame["Dose 0"], strict=True)) == {
        "People": "4,000",
        "Born 1940–1949": "3,000 (75.0%)",
        "Born 1950–1959": "1,000 (25.0%)",
        "Sex F": "3,000 (75.0%)",
        "Sex M": "1,000 (25.0%)",
        "Died": "480 (12.0%)",
        "… marked ‘covid’": "320 (8.0%)",
        "Left follow-up alive": "100 (2.5%)",
        "Alive on 7 July 2024": "3,420 (85.5%)",
    }


def test_deaths_per_1000_and_their_difference_have_binomial_intervals():
    cohorts = [(1940, dose, survivors(10_000, n + 0 * T), n) for dose, n in enumerate([20, 10])]
    study = load_study(steady_counts(cohorts), QUICK | {"methods": "none", "replicates": 1999})
    for row in study.table("risks").itertuples():
        assert (row.risk, row.reference_risk, row.difference) == pytest.approx((53, 106, -53))
        variances = [1e6 * p * (1 - p) / 10_000 for p in (0.053, 0.106)]
        widths = [row.risk_high - row.risk_low, row.difference_high - row.difference_low]
        assert widths == pytest.approx(3.92 * np.sqrt([variances[0], sum(variances)]), rel=0.08)
    (table,) = paper.deaths(study).parts
    assert "no measure of effect" in table.caption
    assert list(table.frame.Figures) == ["Standardized for age", "Crude"]
    assert table.frame.Difference[0].startswith("−53.0 (−")


def later_doses(dosed_since):
    table = steady_counts([(1940, 0, 10**6, 100), (1940, 2, 2 * 10**6, 100)])
    if dosed_since is not None:
        table["dosed_since"] = dosed_since
    study = load_study(table, STEADY | {"methods": "none"})
    stratum = study.stratum()
    opening = sentences.opening(study, stratum, study.results(stratum))
    return opening.paragraphs[2:], over_time.further_doses(stratum)


def test_the_first_screen_gives_each_cohort_s_later_doses_at_the_report_week():
    (shares, meaning), panels = later_doses(
        np.append(np.minimum(T, 80) * 5000, (T > 30) * 17 * 10**5)
    )
    assert (
        "85% of the living at dose 2 and 26% at dose 0 had had a further dose by June 2022"
        in shares
    )
    assert "blur an effect or add their own" in meaning
    lines = {line.get_label(): line.get_ydata() for line in panels.figures[0].axes[0].lines}
    assert (lines["Dose 0"][100], lines["Dose 2"][100]) == pytest.approx((40, 85))
    assert "hardly anybody" in later_doses(0)[0][0]
    (unknown,), instead = later_doses(None)
    assert "Later doses are unknown" in unknown == repr(instead)
