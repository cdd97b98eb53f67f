"""Whether counts describe fixed cohorts that are followed alike. Every layout ends here."""

from collections.abc import Sequence
from itertools import islice

import numpy as np
import pandas as pd

from kcorlib.base.weeks import parse_week, week_label
from kcorlib.base.words import counted, listing
from kcorlib.readers.checks.missing_deaths import FILE, Silence, about, silences, without_deaths
from kcorlib.readers.grid import CohortKey, Series, complete
from kcorlib.readers.row_account import Findings

_FEW_WEEKS = 4
_FEW_PEOPLE = 20
_SUDDEN_SHARE, _STEADY_SHARE, _STEADY_WEEKS = 0.1, 0.02, 10
"""Of a cohort at its largest: the joiners that are too many, and too many if it keeps growing."""


def _check_fixed(counts: pd.DataFrame, findings: Findings) -> None:
    """Stop where many people join a cohort. A number at risk that is rounded adds nobody."""
    opens = (counts.week == counts.enrollment).to_numpy()
    at_risk, cohort = counts.at_risk.to_numpy(), np.cumsum(opens) - 1
    joined = np.where(opens, 0, at_risk - np.roll(at_risk - counts.deaths.to_numpy(), 1))
    if not (joined > 0).any():
        return
    starts, net = np.flatnonzero(opens), pd.Series(joined).groupby(cohort).cumsum()
    gain = np.maximum.reduceat((net - net.groupby(cohort).cummin()).to_numpy(), starts)
    share = gain / np.maximum(np.maximum.reduceat(at_risk, starts), 1)
    growing = np.bincount(cohort, ~opens & (at_risk > np.roll(at_risk, 1)))
    limit = np.where(growing >= _STEADY_WEEKS, _STEADY_SHARE, _SUDDEN_SHARE)
    if (moving := (gain >= _FEW_PEOPLE) & (share >= limit)).any():
        worst = int(np.argmax(gain * moving))
        row = counts.iloc[starts[worst]]
        remedy = "KCOR needs cohorts that are fixed at enrollment: build them from records."
        if not growing[worst]:
            remedy = (
                "If the column holds each cohort's size at enrollment, name it `enrolled`. "
                "Person-years cannot be used."
            )
        findings.fault(
            "moving_groups",
            findings.name,
            f"these are not fixed cohorts. Dose {row.dose} of stratum "
            f"{f'{row.stratum} {row.sex}'.strip()}, enrolled {week_label(row.enrollment)}, begins "
            f"with {counted(row.at_risk, 'person', 'people')}, and its number at risk gains "
            f"{gain[worst]:,} on its survivors.",
            remedy,
        )


def _remedy(silence: Silence) -> str:
    before, after = week_label(silence.first - 1), week_label(silence.last + 1)
    if not silence.at_end:
        return (
            "Their deaths seem to be missing. Add them, or leave those people out with `where`. "
            f"With records, `enrollments` from {after} on also avoid those weeks."
        )
    if FILE in silence.who:
        name = silence.who[FILE].split(", sheet '")[0]
        return (
            "The file seems to end sooner than the others. Give its last week, as in "
            f"`follow_up_end: {{{name}: {before}}}`."
        )
    return (
        f"Their follow-up seems to end early. Set `follow_up_end: {before}`, or leave them out "
        "with `where`."
    )


def _check_followed(views: Sequence[Series], findings: Findings) -> None:
    """Stop where some people's deaths are missing. A few weeks that change little only warn."""
    ends = {enrollment: end for series in views for enrollment, end in series.ends.items()}
    found = [silence for series in views for silence in silences(series, findings.params)]
    for silence in found:
        brief = silence.last - silence.first < _FEW_WEEKS - 1
        end = min(ends[silence.enrollment], findings.params.last_week or np.inf)
        if not (brief and (silence.first > end - _FEW_WEEKS or not silence.who)):
            findings.fault("missing_deaths", findings.name, silence.words, _remedy(silence))
            return
    if found:
        findings.warnings.append(f"Deaths may be missing: {found[0].words}")
    # This only warns: the living and the dead may rightly be in different files.
    for who, expected in islice(without_deaths(views[0]), 1):
        findings.warnings.append(
            f"There are no deaths at all among {who}, where the others lead one to expect "
            f"{about(expected)}. Unless the input is split by who died, those deaths are missing "
            "and the ratios are wrong."
        )


def _without_overlap(counts: pd.DataFrame, findings: Findings) -> pd.DataFrame:
    """Keep causes, in the order of their columns, as long as they fit within all deaths."""
    rest, kept = counts.deaths, list[str]()
    for cause in [name for name in counts if name.endswith("_deaths")]:
        if not (weeks := int((counts[cause] > rest).sum())):
            rest, kept = rest - counts[cause], [*kept, cause]
            continue
        problem = f"{cause} is more than all deaths"
        if kept and (counts[cause] <= counts.deaths).all():
            problem = f"{listing([*kept, cause])} overlap: they add up to more than all deaths"
        findings.warnings.append(
            f"{problem} in {counted(weeks, 'week')} of a cohort. {cause} was left out, and its "
            "deaths count among the other causes. To choose the causes, name them under `causes` "
            "in `columns`."
        )
        counts = counts.drop(columns=cause)
    return counts


def checked_counts(
    series: Series, cohorts: Sequence[CohortKey], findings: Findings, parts: Sequence[Series] = ()
) -> pd.DataFrame:
    """The count table of `Source`, once its meaning is checked.

    `cohorts` has a key for each group of `series`. `parts` holds the same people grouped in other
    ways, such as by file.
    """
    counts, params = complete(findings.name, series, cohorts), findings.params
    used = counts.week <= (params.last_week or np.inf)
    if params.enrollments:
        used &= counts.enrollment.isin(map(parse_week, params.enrollments))
    _check_fixed(counts[used], findings)
    _check_followed([*parts, series], findings)
    return _without_overlap(counts, findings)
