"""The sums behind what is observed with no method, from one band's bootstrap. Bands' sums add."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kcorlib.base.arrays import Array
from kcorlib.cohorts.design import Design
from kcorlib.cohorts.strata import Pair, Stratum
from kcorlib.study.within_stratum import AS_RUN
from kcorlib.trust import rate_ratios, risks
from kcorlib.trust.baselines import (
    BaselineSums,
    Totals,
    baseline_sums,
    periods,
    pooled,
    span_totals,
)
from kcorlib.trust.bootstrap import Bootstrap
from kcorlib.trust.causes import ByCause, cause_label, cause_terms, draw_causes
from kcorlib.trust.sensitivity import other_baselines
from kcorlib.trust.waves import NO_WAVES, Waves

WITHOUT_LOUD = "without loud weeks"
WITHOUT_CAUSES = "without the causes that come in waves"


class PairSums(NamedTuple):
    """One pair's sums, for the estimate and each replicate."""

    baselines: dict[str, BaselineSums]
    """By the names of `weeks_to_compare`."""
    rates: dict[str, Array]
    causes: Array | None


class Sums(NamedTuple):
    """What is kept of a stratum's replicates, which are themselves too large to keep."""

    pairs: dict[Pair, PairSums]
    risks: Array


def added(bands: Sequence[PairSums]) -> PairSums:
    first, causes = bands[0], [band.causes for band in bands if band.causes is not None]
    return PairSums(
        {name: pooled([band.baselines[name] for band in bands]) for name in first.baselines},
        {cause: np.sum([band.rates[cause] for band in bands], axis=0) for cause in first.rates},
        np.sum(causes, axis=0) if causes else None,
    )


def weeks_to_compare(design: Design, waves: Waves) -> dict[str, Array]:
    """The `periods` as run, and then those under which the cautions read the data again."""
    weeks = {AS_RUN: periods(design)}
    if not design.params.replicates:  # with no intervals there is no finding to be fragile
        return weeks
    weeks |= {line: periods(other) for line, other in other_baselines(design).items()}
    if waves.weeks:
        report, *baselines = weeks[AS_RUN]
        weeks[WITHOUT_LOUD] = np.array([report, *(baselines & ~waves.loud(design))])
    return weeks | ({WITHOUT_CAUSES: weeks[AS_RUN]} if waves.causes else {})


def paired_totals(
    stratum: Stratum,
    deaths: Array,
    at_risk: Array,
    by_cause: ByCause | None,
    weeks: dict[str, Array],
    waves: Waves,
) -> dict[Pair, dict[str, tuple[Totals, Totals]]]:
    """For each pair and each of `weeks`, the totals up to the report week and in the baselines."""
    paired: dict[Pair, dict[str, tuple[Totals, Totals]]] = {pair: {} for pair in stratum.pairs}
    spans = np.concatenate(list(weeks.values()))
    for pair, totals in span_totals(stratum, deaths, at_risk, spans).items():
        for name, first in zip(weeks, range(0, len(spans), 3), strict=True):
            period, baselines = slice(first, first + 1), slice(first + 1, first + 3)
            paired[pair][name] = totals.of(period), totals.of(baselines)
    if by_cause and WITHOUT_CAUSES in weeks:
        steady = [died for cause, died in by_cause.causes.items() if cause not in waves.causes]
        calm = span_totals(stratum, sum(steady, by_cause.other), at_risk, weeks[AS_RUN][1:])
        for pair, baseline_totals in calm.items():
            paired[pair][WITHOUT_CAUSES] = paired[pair][AS_RUN][0], baseline_totals
    return paired


def by_outcome(deaths: Array, by_cause: ByCause | None) -> dict[str, Array]:
    """The deaths of each `cause` of the table `rate_ratios`."""
    outcomes = {rate_ratios.ALL_CAUSES: deaths}
    if by_cause:
        outcomes |= {cause_label(cause): died for cause, died in by_cause.causes.items()}
        outcomes[rate_ratios.OTHER] = by_cause.other
    return outcomes


def sum_up(bootstrap: Bootstrap, waves: Waves = NO_WAVES) -> Sums:
    stratum, (drawn_deaths, drawn_at_risk) = bootstrap.stratum, bootstrap.draws()
    deaths = np.concatenate([stratum.deaths[None], drawn_deaths])
    at_risk = np.concatenate([stratum.at_risk[None], drawn_at_risk])
    risk = risks.risk_by_report_week(deaths, at_risk, stratum.design)
    if stratum.bands:  # its other figures are pooled from those of its bands
        return Sums({}, risk)

    by_cause = draw_causes(stratum, drawn_deaths) if stratum.causes else None
    weeks = weeks_to_compare(stratum.design, waves)
    pairs = {}
    for pair, totals in paired_totals(stratum, deaths, at_risk, by_cause, weeks, waves).items():
        pairs[pair] = PairSums(
            {name: baseline_sums(*both) for name, both in totals.items()},
            rate_ratios.rate_sums(stratum, by_outcome(deaths, by_cause), at_risk, pair),
            np.sum(cause_terms(stratum, by_cause, pair), axis=-1) if by_cause else None,
        )
    return Sums(pairs, risk)
