"""Count tables that give each cohort columns of its own, and have a row for each week."""

import re
from collections.abc import Sequence
from itertools import takewhile

from kcorlib.base.words import listing
from kcorlib.readers.opening.table import InputTable, normalized
from kcorlib.readers.params import Columns, named_columns

_WORDS = {"deaths": "deaths|dead|died", "at_risk": "at_risk|atrisk|alive", "enrolled": "enrolled"}


def _by_cohort(header: Sequence[str], words: str) -> dict[str, str]:
    """The columns that are named like `vax_dead` or `dead_vax`, by the rest of their name."""
    named = re.compile(rf"(.+)_(?:{words})|(?:{words})_(.+)")
    found = {title: named.fullmatch(normalized(title)) for title in header}
    return {match[1] or match[2]: title for title, match in found.items() if match}


def recognised(table: InputTable) -> dict[str, Columns]:
    """By cohort, the columns of a wide table that its header shows. Empty for any other table."""
    if {"dose", "cohortid"}.intersection(table.keys):
        return {}
    deaths = _by_cohort(table.header, _WORDS["deaths"])
    for size in ("at_risk", "enrolled"):
        sizes = _by_cohort(table.header, _WORDS[size])
        if len(sizes) < 2 or not sizes.keys() <= deaths.keys():
            continue
        # `vax_covid_deaths` is a cause, if every cohort has such a column.
        first = f"{next(iter(sizes))}_"
        rests = [name.removeprefix(first) for name in deaths if name.startswith(first)]
        causes = [rest for rest in rests if all(f"{c}_{rest}" in deaths for c in sizes)]
        return {
            cohort: Columns.model_validate(
                {
                    "deaths": deaths[cohort],
                    size: title,
                    "causes": {cause: deaths[f"{cohort}_{cause}"] for cause in causes},
                }
            )
            for cohort, title in sizes.items()
        }
    return {}


def _n_shared(names: Sequence[list[str]]) -> int:
    """How many first words these names have in common."""
    return len(list(takewhile(lambda words: len(set(words)) == 1, zip(*names, strict=False))))


def _labels(names: Sequence[str]) -> list[str]:
    """What tells column names apart: each without the words that all begin or end with."""
    words = [normalized(name).split("_") for name in names]
    start, end = _n_shared(words), _n_shared([one[::-1] for one in words])
    labels = ["_".join(one[start : len(one) - end]) for one in words]
    return labels if all(labels) else list(names)


def cohort_columns(table: InputTable, columns: Columns) -> dict[str, Columns]:
    """For a wide table, each cohort's label and its mapping. For any other, nothing."""
    size = "enrolled" if columns.enrolled else "at_risk"
    given = {"deaths": columns.deaths, size: getattr(columns, size)}
    if isinstance(columns.deaths, str) or columns.dose:
        return {}
    if columns.deaths is None and (given[size] or columns.causes):
        return {}  # these name one column for all rows, which the header's pairs would override
    if columns.deaths is None:
        return {
            cohort: columns.model_copy(update=own.model_dump(exclude_unset=True))
            for cohort, own in recognised(table).items()
        }
    labelled = [list(names) for names in given.values() if isinstance(names, dict)]
    cohorts = labelled[0] if labelled else _labels(named_columns(columns.deaths))

    def own(names: object, i: int) -> str:
        return names[cohorts[i]] if isinstance(names, dict) else named_columns(names)[i]

    return {
        cohort: columns.model_copy(
            update={role: own(names, i) for role, names in given.items()}
            | {"causes": {cause: own(names, i) for cause, names in (columns.causes or {}).items()}}
        )
        for i, cohort in enumerate(cohorts)
    }


def described(cohorts: dict[str, Columns]) -> str:
    """A note for the data page on how a wide table was read."""
    pairs = [
        f"{cohort} has '{own.deaths}' and '{own.at_risk or own.enrolled}'"
        for cohort, own in cohorts.items()
    ]
    return (
        f"Each cohort has its own columns: {listing(pairs)}. A row is counted here once for each "
        "cohort."
    )
