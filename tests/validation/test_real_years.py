"""A part of `real_years`, which is quick enough to run with the tests."""

from tests.validation.real_years import trials


def test_the_population_holds_1_in_every_season_and_nothing_is_found(reference):
    found = trials(reference / "weekly_deaths.csv", seed=3, replicates=39, every=5)
    assert found.groupby("season").holds_1.mean().min() >= 0.9
    assert found.one_sided.mean() <= 0.05
