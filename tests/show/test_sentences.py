"""What the pages say of their numbers."""

import pytest

from kcorlib import load_study
from kcorlib.show import sentences
from tests.helpers import QUICK, count_table


@pytest.mark.parametrize(("quiet_end", "cautioned"), [("2024-16", False), ("2024-22", True)])
def test_a_stratum_s_page_cautions_of_incomplete_deaths_that_it_rests_on(quiet_end, cautioned):
    table = count_table({"x": 2e-3})[["dose", "week", "deaths"]].assign(enrolled=50_000)
    table.loc[table.week >= "2024-W20", "deaths"] = 0
    study = load_study(table, QUICK | {"quiet_window": f"2022-24:{quiet_end}"})
    opening = sentences.opening(study, study.stratum(), study.results(study.stratum()))
    assert ("Deaths are incomplete from 2024-W20" in repr(opening)) == cautioned
