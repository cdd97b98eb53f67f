"""Whether counts describe fixed cohorts that are followed alike. Every layout ends here."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from kcorlib.base.settings import as_yaml
from kcorlib.base.weeks import parse_week, week_label
from kcorlib.base.words import counted, listing
from kcorlib.readers.checks.baseline_columns import check_baseline_columns
from kcorlib.readers.checks.denominators import check_denominators
from kcorlib.readers.checks.missing_deaths import (
    Silence,
    about,
    chosen_enrollments,
    silences,
    without_deaths,
)
from kcorlib.readers.grid import CohortKey, Series, complete
from kcorlib.readers.opening.files import file_name
from kcorlib.readers.params import ReaderParams
from kcorlib.readers.row_account import Findings
from kcorlib.readers.sites import rounded_sites, site_warnings
from kcorlib.readers.source import FILE

_FEW_WEEKS = 4
_MOST_SHOWN = 4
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


def _ends_by_file(found: Sequence[Silence], params: ReaderParams) -> str:
    """The value of `follow_up_end` that adds these files' ends to those that it gives already."""
    ends = {file_name(one.who[FILE]): week_label(one.first - 1) for one in found}
    given = params.follow_up_end or {}
    others = given if isinstance(given, dict) else {"*": given}
    # The first key that fits a file counts, so these come before any pattern.
    return as_yaml(dict(sorted(ends.items())) | {k: v for k, v in others.items() if k not in ends})


def _remedy(found: Sequence[Silence], params: ReaderParams) -> str:
    """What settles silences that are all of one kind."""
    if not found[0].at_end:
        after = week_label(max(silence.last for silence in found) + 1)
        return (
            "Their deaths seem to be missing. Add them, or leave those people out with `where`. "
            f"With records, `enrollments` from {after} on serve only if whoever died in those "
            "weeks has no row at all: otherwise they count as alive for ever."
        )
    if FILE in found[0].who:
        which = "The file seems" if len(found) == 1 else "These files seem"
        return (
            f"{which} to end sooner than the others. Give each one's last week, as in "
            f"`follow_up_end: {_ends_by_file(found, params)}`."
        )
    before = week_label(min(silence.first for silence in found) - 1)
    return (
        f"Their follow-up seems to end early. Set `follow_up_end: {before}`, or leave them out "
        "with `where`."
    )


def _distinct(found: Sequence[Silence]) -> list[list[Silence]]:
    """The silences that need mending each on its own, gathered by kind.

    When a file ends, so do the bands and doses that it mostly holds. Such echoes share their weeks
    with an earlier silence of another kind, or concern its people in another enrollment.
    """
    kinds: dict[tuple[object, ...], list[Silence]] = {}
    for silence in found:
        kind = (silence.at_end, *silence.who)
        is_echo = any(
            other.first <= silence.last
            and silence.first <= other.last
            and (other.who.keys() != silence.who.keys() or other.who == silence.who)
            for group in kinds.values()
            for other in group
        )
        if not is_echo and silence.who not in [other.who for other in kinds.get(kind, [])]:
            kinds.setdefault(kind, []).append(silence)
    return list(kinds.values())


def _check_followed(views: Sequence[Series], findings: Findings) -> None:
    """Stop where some people's deaths are missing. A few weeks that change little only warn."""
    params = findings.params
    ends = {e: last for view in views for e, last in chosen_enrollments(view, params).items()}

    def is_slight(silence: Silence) -> bool:
        brief = silence.last - silence.first < _FEW_WEEKS - 1
        return brief and (silence.first > ends[silence.enrollment] - _FEW_WEEKS or not silence.who)

    found = [silence for series in views for silence in silences(series, params)]
    if grave := [silence for silence in found if not is_slight(silence)]:
        for alike in _distinct(grave):
            words = " Likewise, ".join(silence.words for silence in alike[:_MOST_SHOWN])
            if len(alike) > _MOST_SHOWN:
                words += f" The same holds for {len(alike) - _MOST_SHOWN:,} more."
            findings.fault("missing_deaths", findings.name, words, _remedy(alike, params))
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


def _without_sites(
    series: Series, cells: Sequence[CohortKey], column: int, sites: Collection[str]
) -> Series:
    """`column` is the place of a group's site within the `cell` of its key."""
    kept = np.array([key.cell[column] not in sites for key in cells])[series.group]
    return replace(series, events={name: kept * n for name, n in series.events.items()})


def checked_counts(
    series: Series,
    cohorts: Sequence[CohortKey],
    findings: Findings,
    parts: Sequence[Series] = (),
    cells: tuple[Series, Sequence[CohortKey]] | None = None,
) -> pd.DataFrame:
    """The count table of `Source`, once its meaning is checked.

    `cohorts` has a key for each group of `series`. `parts` holds the same people grouped in other
    ways, such as by file. Where `series` sums over the columns of `adjust_for`, `cells` has the
    groups and the keys that keep them.
    """
    params = findings.params
    counts = complete(findings.name, *(cells or (series, cohorts)), params.cell_columns)
    used = counts.week <= (params.last_week or np.inf)
    if params.enrollments:
        used &= counts.enrollment.isin(map(parse_week, params.enrollments))
    followed = counts if used.all() else counts[used]
    if not cells:  # those are counted from records, whom nobody joins
        _check_fixed(followed, findings)
    check_baseline_columns(followed, findings)
    steps, summed = rounded_sites(counts), set[str]()
    if steps and not cells:  # rounded deaths come in lumps, with weeks of none between them
        site = params.cell_columns.index(FILE)
        series = _without_sites(series, cohorts, site, steps)
        summed = {key.cell[site] for key, n_series in Counter(cohorts).items() if n_series > 1}
    findings.warnings += site_warnings(followed, steps, summed)
    # Either of these faults makes deaths seem to be missing as well.
    lost = check_denominators(series, cohorts, findings)
    if not (findings.stops and (lost or "stray_labels" in findings.faults)):
        _check_followed([*parts, series], findings)
    return _without_overlap(counts, findings)
