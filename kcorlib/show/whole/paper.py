"""The page for a paper: its methods, who was in the cohorts, and how many of them died."""

from typing import Any

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.weeks import week_label
from kcorlib.cohorts.draws import departures
from kcorlib.cohorts.strata import Stratum, by_enrollment
from kcorlib.readers.source import ALL_AGES
from kcorlib.show.common.elements import Group, Prose, Table, number, with_interval
from kcorlib.show.common.words import cause_name, day, pair_text
from kcorlib.show.stratum.tables import without_empty_notes
from kcorlib.show.whole.manuscript import Manuscript
from kcorlib.study import Study


def methods(study: Study) -> Prose:
    """Write a methods paragraph from the settings of `study`, followed by the works it cites."""
    text = Manuscript(study)
    return Prose([text.paragraph, *text.references])


def _enrolled_by(strata: list[Stratum], labels: list[str]) -> dict[str, Array]:
    """People at each dose, summed over the strata that share a label."""
    found: dict[str, Array] = {}
    for stratum, label in zip(strata, labels, strict=True):
        found[label] = found.get(label, 0) + stratum.counts["at_risk"][:, 0]
    return found if len(found) > 1 or labels[0].startswith("Born") else {}


def _sexes(study: Study, strata: list[Stratum]) -> dict[str, Array]:
    if strata[0].sex:
        return _enrolled_by(strata, [f"Sex {stratum.sex}" for stratum in strata])
    table = study.provenance.enrolled_by_sex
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


def cohorts(study: Study) -> Group:
    """Tabulate who is in each cohort of `study` at enrollment, and how their follow-up ended.

    Returns a table for each enrollment, with a column for each dose.
    """
    tables = []
    for week, strata in by_enrollment(study.all_strata).items():
        people = np.sum([stratum.counts["at_risk"][:, 0] for stratum in strata], axis=0)
        groups = [f"Born {s.birth_years}" if s.birth_years else s.name for s in strata]
        lines = _enrolled_by(strata, groups) | _sexes(study, strata) | _endings(strata)
        columns: dict[str, Any] = {"": ["People", *lines]}
        for i, dose in enumerate(strata[0].all_doses):
            if people[i]:
                cells = [f"{n[i]:,} ({n[i] / people[i]:.1%})" for n in lines.values()]
                columns[f"Dose {dose}"] = [f"{people[i]:,}", *cells]
        tables.append(Table(pd.DataFrame(columns), f"The cohorts enrolled in {week_label(week)}"))
    if study.all_strata[0].sex or study.provenance.enrolled_by_sex is not None:
        return Group(tables)
    why = (
        "rounded counts keep it only with by_sex"
        if study.params.round_counts
        else "no usable column gives it"
    )
    return Group([*tables, Prose([f"Sex is not given, because {why}."])])


def _kind(stratum: Stratum) -> str:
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
    rows: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for stratum in strata:
        for row in study.results(stratum).risks.itertuples():
            cells = {"Figures": _kind(stratum), "Doses": pair_text(row.dose, row.reference_dose)}
            names = {"risk": "Dose", "reference_risk": "Reference", "difference": "Difference"}
            for column, heading in names.items():
                values = (getattr(row, column + end) for end in ("", "_low", "_high"))
                cells[heading] = with_interval(*values, number)  # type: ignore[call-arg]
            rows.setdefault((stratum.enrollment, row.week), []).append(cells | {"Note": row.note})
    caption = "Deaths per 1,000 from {} to {}, with 95% intervals. They are no measure of effect"
    return Group([Table(without_empty_notes(part), caption.format(*k)) for k, part in rows.items()])
