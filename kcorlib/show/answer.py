"""The sentences that open a page: a finding, with the assumption that it rests on."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import pandas as pd

from kcorlib.base.weeks import monday
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.comparisons import NO_FINDING
from kcorlib.show.elements import Panels, Prose, ratio
from kcorlib.show.words import estimate
from kcorlib.study import Study
from kcorlib.trust.checks import OF_BIAS


@dataclass(frozen=True, repr=False)
class Answer(Prose):
    """The first paragraph is set large, and a figure comes before the warnings."""

    figure: Panels | None = None
    afterwards: Sequence[str] = ()

    def __repr__(self) -> str:
        return "\n".join([*self.paragraphs, *self.afterwards, *self.warnings])

    def _repr_html_(self) -> str:
        finding, *others = self.paragraphs
        look = (
            'class="finding tex2jax_ignore mathjax_ignore" style="font-size:1.13em;max-width:none"'
        )
        parts = [Prose(others), self.figure or Prose(), Prose(self.afterwards, self.warnings)]
        return f"<p {look}>{escape(finding)}</p>" + "".join(part._repr_html_() for part in parts)


def leading(rows: pd.DataFrame) -> Any:
    """The row to open with. The rule looks at how much data there is, and never at the result."""
    order = rows.assign(supported=~rows.finding.isin(NO_FINDING), adjusted=~rows.unadjusted)
    order = order.sort_values(
        ["adjusted", "supported", "leads", "pooled", "fewer_deaths"], ascending=False, kind="stable"
    )
    return next(order.itertuples())


def _who(study: Study, stratum: Stratum, row: Any) -> str:
    """The opening words, which must hold whatever a quotation would mislead without."""
    sex = f" of sex {stratum.sex}" if stratum.sex else ""
    if stratum.birth_year is not None:
        who = f"among people born {stratum.group.removeprefix('Born ')}"
    elif stratum.standardized:
        who = f"among people{sex} of all ages, adjusted for age"
        if row.left_out >= 0.05:
            who += f" but without age bands that hold {row.left_out:.0%} of them"
    elif stratum.name == ALL_AGES:
        who = f"among people{sex} of all ages, not adjusted for age"
    else:
        who = f"in the group ‘{stratum.group}’"
    return f"In simulated data, {who}" if study.provenance.simulated else who[0].upper() + who[1:]


def finding(study: Study, stratum: Stratum, row: Any) -> str:
    """One comparison's finding and its assumption, in two sentences that can be quoted alone."""
    who, start = _who(study, stratum, row), monday(stratum.design.enrollment)
    what = f"mortality at dose {row.dose}, compared with dose {row.reference_dose},"
    when = f"in the {row.t} weeks from {start.day} {start:%B %Y}"
    if row.finding in NO_FINDING:
        why = (
            "there are too few deaths to" if row.finding == "too_few_deaths" else "the data cannot"
        )
        return f"{who}, {why} show whether {what} changed {when}: {row.finding_note}."
    found = {
        "depends_on_baseline": (
            f"the data cannot settle whether {what} rose or fell {when}, as that depends on the "
            "baseline"
        ),
        "no_change_seen": f"no change was seen in {what} {when}",
    }.get(row.finding, f"{what} was {row.finding} {when} than in either of two baselines")
    readings = (
        f"the ratio of their death rates was {ratio(row.early)} times its level in the first "
        f"weeks, and {ratio(row.late)} times its level in later quiet weeks"
    )
    span = f"a factor of between {ratio(row.range_low)} and {ratio(row.range_high)} (1 is none)"
    assumption = (
        "differences in health moved that ratio one way only, and the dose did nothing in either "
        "baseline"
    )
    effect = f"Any effect of the dose is {span}, provided that {assumption}"
    if row.finding in ("higher", "lower"):
        effect = f"That is an effect of the dose, by {span}, only if {assumption}"
    if row.finding == "no_change_seen":
        effect += "; an effect that is the same from the first week on would not be seen"
    return f"{who}, {found}: {readings}. {effect}."


def kcor_ratios(study: Study, row: Any) -> str:
    """KCOR's own figures for a comparison."""
    method = METHODS[study.params.primary_method].title
    if pd.isna(row.kcor):
        return f"KCOR ({method}) gives no ratio for it: {row.note}."
    text = f"KCOR ({method}) gives a plain ratio of {estimate(row, 'kcor')}"
    if pd.isna(row.anchored):
        return f"{text}, which cannot be anchored: {row.note}."
    text += f" and, anchored to the first weeks, {estimate(row, 'anchored')}."
    if pd.isna(row.anchored_low):
        text += f" There is {row.note}." if row.note.startswith("no interval") else ""
    if any(getattr(row, name) == "warn" for name in OF_BIAS):
        text += " Checks warn that the anchored ratio may be wrong."
    return text
