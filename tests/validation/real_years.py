"""Real weekly deaths, split at random into two cohorts: a placebo that nobody simulated.

`python -m tests.validation.real_years` prints the figures that the docs give.
"""

import numpy as np
import pandas as pd

from kcorlib.base.weeks import week_of, windows_label
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.strata import Stratum
from kcorlib.study.observed import observe
from kcorlib.study.pair_sums import sum_up
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.population import population_row, usual_rate
from tests.helpers import ROOT, survivors

WINDOWS = {"default": (52, 148), "booster": (18, 114)}
"""The default quiet window, in weeks from the Czech enrollments of 2021-W24 and 2022-W06."""
SEASONS = ["winter", "spring", "summer", "autumn"]


def trial(weeks, start, window, rng, replicates):
    """One country's deaths from the row `start`, with 70% of its people at dose 1."""
    first, last = window
    deaths, enrollment = (
        weeks.deaths.to_numpy()[start:][: last + 1],
        week_of(weeks.date.iloc[start]),
    )
    people = 5200 * int(deaths.mean())  # so that 1% die in a year
    sizes = np.array([people - people * 7 // 10, people * 7 // 10])
    alive, split = sizes.copy(), np.zeros((2, len(deaths)), int)
    for t, died in enumerate(deaths):
        split[:, t] = rng.multivariate_hypergeometric(alive, died)
        alive -= split[:, t]
    quiet = windows_label([(enrollment + first, enrollment + last)])
    params = Params(quiet_window=quiet, replicates=replicates, seed=int(rng.integers(2**32)))
    counts = {"at_risk": survivors(sizes[:, None], split), "deaths": split}
    stratum = Stratum(
        "all", Design(enrollment, last + 1, params), ("0", "1"), counts, (("1", "0"),)
    )
    whole = population_row(stratum, usual_rate(stratum), {})
    findings = observe(stratum, {stratum: sum_up(Bootstrap(stratum, split))}).findings
    month = weeks.date.iloc[start + 4].month + (6 if weeks.country.iloc[0] == "Australia" else 0)
    return {
        "season": SEASONS[month % 12 // 3],
        "holds_1": whole["low"] <= 1 <= whole["high"],
        "one_sided": findings.finding[0] in ("higher", "lower"),
    }


def trials(path, seed, replicates=199, every=1):
    """A row for each country, window and month of starting; or for one in `every` of them."""
    rng, rows = np.random.default_rng(seed), []
    countries = pd.read_csv(path, parse_dates=["date"]).groupby("country")
    cases = [
        (number, weeks, name, start)
        for number, (_, weeks) in enumerate(countries)
        for name, (_, last) in WINDOWS.items()
        for start in np.flatnonzero(weeks.date.dt.day[:-last] <= 7)
    ]
    for number, weeks, name, start in cases[::every]:
        # The winter's allowance was chosen on the first, third, … countries in the alphabet.
        row = {"window": name, "held_out": number % 2 == 1}
        rows.append(row | trial(weeks, start, WINDOWS[name], rng, replicates))
    return pd.DataFrame(rows)


if __name__ == "__main__":
    found = trials(ROOT.parent / "shared" / "reference" / "weekly_deaths.csv", seed=1912)
    for keys in (["season"], ["held_out", "season"], ["window", "season"]):
        groups = found.groupby(keys)
        print(groups[["holds_1", "one_sided"]].mean().round(3).assign(cases=groups.size()))
    print(found[["holds_1", "one_sided"]].mean(), len(found))
