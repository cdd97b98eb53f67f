"""The tables of a stratum's page."""

from kcorlib import load_study
from kcorlib.show import tables
from tests.helpers import count_table


def test_the_reference_dose_comes_first_and_too_few_deaths_last():
    many, few = count_table({"x": 2e-3}), count_table({"x": 2e-3}, enrolled=500)
    counts = many.assign(dose=2 * many.dose).merge(few[few.dose == 1], how="outer")
    study = load_study(counts, {"methods": "none", "replicates": 39, "placebo_splits": 0})
    table = tables.ratios_at_report_week(study.stratum(), study.results(study.stratum()))
    assert list(table.frame.Doses) == ["2 against 0", "1 against 0"]
