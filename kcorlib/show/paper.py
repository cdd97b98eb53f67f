"""The page for a paper: its methods, who was in the cohorts, and its main results."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import WEEKS_PER_YEAR, week_label
from kcorlib.base.words import listing
from kcorlib.cohorts.draws import departures
from kcorlib.cohorts.strata import Pair, Stratum, by_enrollment
from kcorlib.methods import METHODS
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.common.elements import MISSING, Group, Prose, Table, number, with_interval
from kcorlib.show.common.words import (
    RATIO_LEGEND,
    RATIOS,
    cause_name,
    cohort_heading,
    cohort_title,
    day,
    pair_text,
    pairs_heading,
)
from kcorlib.show.manuscript.sections import manuscript
from kcorlib.show.tables import without_empty_notes
from kcorlib.study import Study
from kcorlib.trust.checks import OF_BIAS
from kcorlib.trust.intervals import tail_size

_RESULTS_LEGEND = {
    "Rate ratio": "the first cohort's death rate over the second's in the main period, within week "
    "and any band. Cohorts can differ in health, so it is no measure of effect.",
    "Against early weeks": "the ratio in the main period over that in the anchor weeks.",
    "Against late weeks": "the same over that in the later quiet weeks.",
    **RATIO_LEGEND,
    "Checks failed": "of those on KCOR's model. Bias and a real effect can both fail them.",
    "Cautions": "where the data shows a result to be fragile. cautions.csv gives each figure.",
}


@dataclass(frozen=True, repr=False)
class _Methods(Prose):
    """Its first paragraph is the whole text, which is shown by `sections`. References follow."""

    sections: Mapping[str, str] = field(default_factory=dict)

    def _parts(self) -> dict[str, Prose]:
        parts = {heading: Prose([text]) for heading, text in self.sections.items()}
        return parts | ({"References": Prose(self.paragraphs[1:])} if self.paragraphs[1:] else {})

    def __repr__(self) -> str:
        return "\n".join(f"{heading}\n{text!r}" for heading, text in self._parts().items())

    def _repr_html_(self) -> str:
        parts = self._parts().items()
        return "".join(f"<h3>{escape(heading)}</h3>{text._repr_html_()}" for heading, text in parts)


def methods(study: Study) -> Prose:
    """Write a paper's methods from what `study` did, followed by the works that they cite."""
    sections, references = manuscript(study)
    return _Methods([" ".join(sections.values()), *references], sections=sections)


def _rows_left_out(study: Study) -> Table:
    account = study.provenance.account
    lines = [(f"Left out: {why}", rows) for why, rows in account.items() if why != "used"]
    if not study.params.round_counts:
        lines = [("In the input", sum(account.values())), *lines, ("Used", account.get("used", 0))]
    return Table(pd.DataFrame(lines, columns=["", "Rows"]), "From the input's rows to the cohorts")


def flow(study: Study) -> Group:
    """Tabulate the flow of people from the input of `study` to the cohorts that are compared.

    Returns a table with a column for each enrollment, after one of the rows of any records.
    """
    columns, source, params = {}, study.provenance, study.params
    for week, strata in by_enrollment(study.all_strata).items():
        unknown = sum(
            people for enrollment, _, people in source.unknown_birth if enrollment == week
        )
        enrolled = sum(int(stratum.counts["at_risk"][:, 0].sum()) for stratum in strata)
        compared = sum(int(stratum.at_risk[:, 0].sum()) for stratum in strata)
        columns[week_label(week)] = {
            "Alive at time zero": enrolled + unknown,
            "Left out: no birth year": unknown,
            "In a cohort": enrolled,
            "Left out: in a cohort that is not compared": enrolled - compared,
            "Compared": compared,
        }
    people = pd.DataFrame(columns).rename_axis("").reset_index()
    if not (banded := bool(study.all_strata[0].birth_years)):
        people = people[~people[""].isin(["Left out: no birth year", "In a cohort"])]

    absent = []
    if banded:
        absent.append("anybody born outside {}–{}".format(*params.birth_years))
    if source.of_records or params.where:
        absent.append("anybody whose rows were left out for another reason")
    if params.round_counts:
        absent.append(f"groups of fewer than {params.round_counts}")
    notes = [f"The people alive at time zero do not include {', or '.join(absent)}."]
    tables = [_rows_left_out(study)] if source.of_records else []
    tables.append(Table(people, "People at each enrollment"))
    return Group([*tables, Prose(notes if absent else [])])


def _enrolled_by(strata: list[Stratum], labels: list[str]) -> dict[str, Array]:
    """People at each dose, summed over the strata that share a label."""
    found: dict[str, Array] = {}
    for stratum, label in zip(strata, labels, strict=True):
        found[label] = found.get(label, 0) + stratum.counts["at_risk"][:, 0]
    return found if len(found) > 1 or labels[0].startswith("Born") else {}


def _sexes(study: Study, strata: list[Stratum]) -> dict[str, Array]:
    if strata[0].sex:
        return _enrolled_by(strata, [f"Sex {stratum.sex}" for stratum in strata])
    table = study.provenance.tables.get("enrolled_by_sex")
    if table is None:
        return {}
    table = table[table.enrollment == strata[0].design.enrollment]
    people = table.pivot_table("people", "sex", "dose", "sum", fill_value=0)
    people = people.reindex(columns=strata[0].all_doses, fill_value=0)
    return {f"Sex {sex or 'not recorded'}": row.to_numpy() for sex, row in people.iterrows()}


def _endings(strata: list[Stratum]) -> dict[str, Array]:
    """How follow-up ended at each dose."""
    design, causes = strata[0].design, strata[0].causes
    total = {c: np.sum([s.counts[c] for s in strata], axis=0) for c in strata[0].counts}
    leaving = np.array(
        [list(map(departures, s.counts["deaths"], s.counts["at_risk"])) for s in strata]
    )
    found = {"Died": total["deaths"].sum(axis=1)}
    found |= {f"… marked {cause_name(c)}": total[c].sum(axis=1) for c in causes}
    found["Left follow-up alive"] = np.maximum(leaving, 0).sum(axis=(0, 2))
    if (leaving < 0).any():
        found["Joined after time zero"] = np.maximum(-leaving, 0).sum(axis=(0, 2))
    alive = total["at_risk"][:, -1] - total["deaths"][:, -1]
    return found | {f"Alive on {day(design, design.n_weeks - 1, 6)}": alive}


def _person_years(strata: list[Stratum]) -> dict[str, Array]:
    """Whoever is at risk at a week's start counts for that week."""
    design = strata[0].design
    years = np.sum([stratum.counts["at_risk"] for stratum in strata], axis=0) / WEEKS_PER_YEAR
    return {
        f"Person-years to {day(design, last, 6)}": years[:, : last + 1].sum(axis=1)
        for last in (design.report, design.n_weeks - 1)
    }


def cohorts(study: Study) -> Group:
    """Tabulate who is in each cohort of `study` at enrollment, and how their follow-up ended.

    Returns a table for each enrollment, with a column for each cohort.
    """
    tables = []
    for week, strata in by_enrollment(study.all_strata).items():
        people = np.sum([stratum.counts["at_risk"][:, 0] for stratum in strata], axis=0)
        groups = [f"Born {s.birth_years}" if s.birth_years else s.name for s in strata]
        lines = _enrolled_by(strata, groups) | _sexes(study, strata) | _endings(strata)
        years = _person_years(strata)
        columns: dict[str, Any] = {"": ["People", *lines, *years]}
        for i, dose in enumerate(strata[0].all_doses):
            if people[i]:
                cells = [f"{n[i]:,} ({n[i] / people[i]:.1%})" for n in lines.values()]
                cells += [f"{time[i]:,.0f}" for time in years.values()]
                columns[cohort_title(strata[0], dose)] = [f"{people[i]:,}", *cells]
        tables.append(Table(pd.DataFrame(columns), f"The cohorts enrolled in {week_label(week)}"))
    notes, step = [], study.params.round_counts
    if not study.all_strata[0].sex and "enrolled_by_sex" not in study.provenance.tables:
        why = "rounded counts keep it only with by_sex" if step else "no usable column gives it"
        notes.append(f"Sex is not given, because {why}.")
    if step:
        notes.append(f"A group that falls below {step} people counts as leaving follow-up alive.")
    return Group([*tables, Prose(notes)])


def _kind(stratum: Stratum) -> str:
    if columns := stratum.design.params.adjust_for:
        return f"{stratum.group}, within {listing(columns)}"
    if not stratum.bands and stratum.name != ALL_AGES:
        return stratum.group
    kind = "Standardized for age" if stratum.standardized else "Crude"
    return f"{kind}, sex {stratum.sex}" if stratum.sex else kind


def deaths(study: Study) -> Group:
    """Tabulate deaths per 1,000 by the report week in `study`, and the cohorts' differences.

    Returns a table for each enrollment. It holds the crude and the age-standardized figures, or
    every stratum's where the report has neither.
    """
    strata = [stratum for stratum in study.strata if stratum.bands] or study.strata
    if study.params.adjust_for:  # all ages then has the standardized figures too
        strata = [stratum for stratum in strata if stratum.standardized] or strata
    rows: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for stratum in strata:
        for row in study.results(stratum).risks.itertuples():
            pair = pair_text(row.dose, row.reference_dose)
            cells = {"Figures": _kind(stratum), pairs_heading(stratum): pair}
            names = {"risk": cohort_heading(stratum), "reference_risk": "Reference"}
            for column, heading in (names | {"difference": "Difference"}).items():
                values = (getattr(row, column + end) for end in ("", "_low", "_high"))
                cells[heading] = with_interval(*values, number)  # type: ignore[call-arg]
            rows.setdefault((stratum.enrollment, row.week), []).append(cells | {"Note": row.note})
    caption = "Deaths per 1,000 from {} to {}, with 95% intervals. They are no measure of effect"
    return Group([Table(without_empty_notes(part), caption.format(*k)) for k, part in rows.items()])


def _result_cells(study: Study, stratum: Stratum, pair: Pair) -> list[dict[str, str]]:
    """A pair's cells in the table of what was observed, and in that of KCOR."""
    results, params = study.results(stratum), study.params

    def of_pair(table: pd.DataFrame) -> pd.DataFrame:
        table = table[(table.dose == pair[0]) & (table.reference_dose == pair[1])]
        return table[table.method == params.primary_method] if "method" in table else table

    def cell(value: float, low: float, high: float) -> str:
        """A figure that lacks the interval that the others have is not fit to be quoted."""
        unsteady = tail_size(params.replicates) and pd.isna(low)
        return MISSING if unsteady else with_interval(value, low, high)

    early, late = of_pair(results.readings).iloc[:2].itertuples()
    rate = next(of_pair(results.rate_ratios).itertuples())
    rows = {"Rate ratio": rate, "Against early weeks": early, "Against late weeks": late}
    observed = {name: cell(row.ratio, row.low, row.high) for name, row in rows.items()}
    cautions = [kind.replace("_", " ") for kind in of_pair(results.cautions).caution]
    observed["Cautions"] = ", ".join(cautions)

    kcor = of_pair(results.kcor).iloc[stratum.design.report]
    fitted = {
        name: cell(*kcor[[ratio, f"{ratio}_low", f"{ratio}_high"]])
        for ratio, name in RATIOS.items()
    }
    checks = of_pair(results.checks)
    verdicts = checks.verdict[checks.check.isin(OF_BIAS) & (checks.verdict != "not_run")]
    fitted["Checks failed"] = f"{(verdicts == 'warn').sum()} of {len(verdicts)}"
    return [observed, fitted]


def results(study: Study) -> Group:
    """Tabulate the main results of `study` at the report week.

    Returns a table of the rate ratio and its changes, and one of the primary KCOR. They hold each
    enrollment's age-standardized stratum, or every stratum where the report has none.
    """
    strata = [stratum for stratum in study.strata if stratum.standardized] or study.strata
    observed, fitted = [], []
    for stratum in strata:
        for pair in stratum.pairs:
            keys = {"Enrolled": stratum.enrollment, "Stratum": stratum.group}
            keys[pairs_heading(stratum)] = pair_text(*pair)
            seen, kcor = _result_cells(study, stratum, pair)
            observed.append(keys | seen)
            fitted.append(keys | kcor)
    method = METHODS[study.params.primary_method].title
    columns = listing(study.params.adjust_for) if study.params.adjust_for else ""
    captions = {
        "Ratios of death rates" + (f" within {columns}" if columns else ""): observed,
        f"KCOR ({method})" + (f", summed over {columns}" if columns else ""): fitted,
    }
    # Where all rows are of one stratum, the caption names it.
    groups = {stratum.group for stratum in strata}
    whose, alike = (f": {groups.pop()}", ["Stratum"]) if len(groups) == 1 else ("", [])
    intervals = ", with 95% intervals" if tail_size(study.params.replicates) else ""
    tables = [
        Table(pd.DataFrame(rows).drop(columns=alike), caption + intervals + whose, _RESULTS_LEGEND)
        for caption, rows in captions.items()
    ]
    if not any(MISSING in row.values() for row in observed + fitted):
        return Group(tables)
    why = (
        "A dash means that there is no estimate, or none with an interval. rate_ratios.csv, "
        "readings.csv and kcor.csv say why."
    )
    return Group([*tables, Prose([why])])
