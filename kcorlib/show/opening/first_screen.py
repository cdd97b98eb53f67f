"""The top of the index and of each stratum's page: four answers beside a figure."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple

import pandas as pd

from kcorlib.base.words import counted
from kcorlib.cohorts.strata import Stratum
from kcorlib.methods import METHODS
from kcorlib.show.common.comparisons import NO_FINDING
from kcorlib.show.common.elements import Panels, Prose, with_interval
from kcorlib.show.common.words import day, dose_name, estimate
from kcorlib.show.opening import answers, later_doses
from kcorlib.study import Study
from kcorlib.trust.checks import OF_BIAS

# The look travels with the element, so that JupyterLab shows it as a page does.
_STYLE = """
.first-screen { display: flex; flex-wrap: wrap; gap: 0 1.6rem; align-items: start; }
.first-screen .answers { flex: 10 1 27rem; font-size: 15px; line-height: 1.4; }
.first-screen .answers p { margin: 0; max-width: none; }
.first-screen .answers .question { margin: .65rem 0 .1rem; font-weight: 700; }
.first-screen .beside { flex: 1 1 24rem; min-width: 0; }
.first-screen figure { margin: .65rem 0 0; }
.first-screen .figures { display: grid; grid-template-columns: auto 1fr; gap: 0 .7rem;
  margin: .3rem 0 0; font-size: 13px; color: #444d56; }
.first-screen .figures dt, .first-screen .figures dd { margin: 0; padding: 0; width: auto;
  float: none; font-weight: 400; }
p.scope { margin: .4rem 0 0; max-width: none; font-size: 14px; line-height: 1.4; color: #444d56; }
"""


class Answer(NamedTuple):
    question: str
    sentences: Sequence[str]
    figures: Sequence[tuple[str, str]] = ()
    """Names and values, set small under the sentences."""


@dataclass(frozen=True, repr=False)
class FirstScreen(Prose):
    """`paragraphs` say what the data is. `afterwards` and the warnings come below the answers."""

    answers: Sequence[Answer] = ()
    figure: Panels | None = None
    afterwards: Sequence[str] = ()

    def __repr__(self) -> str:
        lines = list(self.paragraphs)
        for answer in self.answers:
            lines += [answer.question, *answer.sentences, *map(": ".join, answer.figures)]
        return "\n".join([*lines, *self.afterwards, *self.warnings])

    def _repr_html_(self) -> str:
        html = ""
        for question, sentences, figures in self.answers:
            html += f'<p class="question">{escape(question)}</p>'
            html += f'<p class="answer">{escape(" ".join(sentences))}</p>'
            listed = "".join(f"<dt>{escape(k)}</dt><dd>{escape(v)}</dd>" for k, v in figures)
            html += f'<dl class="figures">{listed}</dl>' if listed else ""
        return (
            f'<style>{_STYLE}</style><div class="tex2jax_ignore mathjax_ignore">'
            f'<p class="scope">{escape(" ".join(self.paragraphs))}</p>'
            f'<div class="first-screen"><div class="answers">{html}</div>'
            f'<div class="beside">{(self.figure or Prose())._repr_html_()}</div></div></div>'
            f"{Prose(self.afterwards, self.warnings)._repr_html_()}"
        )


def leading(rows: pd.DataFrame) -> Any:
    """The row to open with. The rule looks at how much data there is, and never at the result."""
    order = rows.assign(supported=~rows.finding.isin(NO_FINDING), adjusted=~rows.unadjusted)
    order = order.sort_values(
        ["adjusted", "supported", "leads", "pooled", "fewer_deaths"], ascending=False, kind="stable"
    )
    return next(order.itertuples())


def people_and_deaths(study: Study, stratum: Stratum) -> str:
    design, counts = stratum.design, stratum.counts
    people, deaths = int(counts["at_risk"][:, 0].sum()), int(counts["deaths"].sum())
    last_day = day(design, design.n_weeks - 1, 6)
    return (
        f"This page follows {people:,} {answers.people(study, stratum)}, grouped by their doses on "
        f"{day(design, 0)}, with {counted(deaths, 'death')} by {last_day}."
    )


def _ratios(study: Study, row: Any) -> list[tuple[str, str]]:
    """The two readings, and KCOR's own two ratios with what to beware of in them."""
    figures = []
    if row.finding not in NO_FINDING:
        figures += [
            ("Against the early baseline", with_interval(row.early, row.early_low, row.early_high)),
            ("Against the late baseline", with_interval(row.late, row.late_low, row.late_high)),
        ]
    name = f"Plain KCOR ({METHODS[study.params.primary_method].title.lower()})"
    if pd.isna(row.kcor):
        return [*figures, (name, f"none, as {row.note}")]
    plain, anchored = estimate(row, "kcor"), estimate(row, "anchored")
    if row.left_out >= 0.05:
        plain += f"; KCOR omits bands with {row.left_out:.0%} of the people"
    if pd.isna(row.anchored):
        anchored = f"none: {row.note}"
    elif any(getattr(row, check) == "warn" for check in OF_BIAS):
        anchored += "; checks warn of bias"
    elif pd.isna(row.anchored_low):
        anchored += ", with no interval"
    return [*figures, (name, plain), ("Anchored KCOR", anchored)]


def first_screen(
    study: Study, row: Any, figure: Panels, afterwards: Sequence[str], warnings: Sequence[str]
) -> FirstScreen:
    """The answers for the comparison in `row`, which is one of `comparisons.comparison_rows`."""
    stratum, pair = study.stratum(row.enrollment, row.label), (row.dose, row.reference_dose)
    about = study, stratum, study.results(stratum)
    scope = [
        people_and_deaths(study, stratum),
        f"The answers compare {dose_name(pair[0])} with {dose_name(pair[1])}, and give 95% "
        "intervals in brackets.",
    ]
    scope += later_doses.sentences(study, stratum, pair)
    found = [
        Answer("How did deaths compare?", answers.deaths_compared(*about, pair)),
        Answer("Did that gap change?", answers.gap_changed(*about, pair), _ratios(study, row)),
        Answer("Did the causes differ?", answers.causes_differed(*about, pair)),
        Answer("Did deaths change in the whole population?", answers.whole_population(*about)),
    ]
    return FirstScreen(scope, warnings, found, figure, afterwards)
