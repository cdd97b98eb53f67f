"""`round_counts`: from an exact source to one that holds nothing but rounded counts.

A weekly curve gives its counts back by subtraction, so hiding cells in the output would protect
nothing. The counts are rounded first, and everything else is computed from them.
"""

import numpy as np
import pandas as pd

from kcorlib.base.arrays import Array
from kcorlib.base.errors import InputError
from kcorlib.base.rounding import by_running_total, nearest
from kcorlib.base.words import listing
from kcorlib.cohorts.draws import departures
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.rounded_records import rounded_tables
from kcorlib.readers.source import DOSED_SINCE, KEYS, Provenance, Source


def _round_cohort(counts: dict[str, Array], step: int) -> dict[str, Array]:
    """Round one cohort's size, and the running total of each way of leaving it."""
    causes = [name for name in counts if name.endswith("_deaths")]
    other = counts["deaths"] - sum(counts[name] for name in causes)
    leaving = departures(counts["deaths"], counts["at_risk"])
    exits = by_running_total(np.array([*(counts[name] for name in causes), other, leaving]), step)

    # Totals that were each rounded up can add to more people than there are. The last ones go.
    at_risk, alive = np.zeros(len(other), np.int64), int(nearest(counts["at_risk"][0], step))
    for t, week in enumerate(exits.T):
        at_risk[t] = alive
        for way, people in enumerate(week):
            week[way] = min(people, alive)
            alive -= week[way]
    rounded = {"at_risk": at_risk, "deaths": exits[:-1].sum(axis=0)}
    rounded |= dict(zip(causes, exits, strict=False))
    if DOSED_SINCE in counts:
        rounded[DOSED_SINCE] = np.minimum(nearest(counts[DOSED_SINCE], step), at_risk)
    return counts | rounded


def round_cohorts(table: pd.DataFrame, keys: list[str], time: str, step: int) -> pd.DataFrame:
    """Round each cohort of a table, which `keys` tell apart. One that rounds to nobody goes."""
    table = table.sort_values([*keys, time], ignore_index=True)
    columns = {name: table[name].to_numpy(copy=True) for name in table if name not in (*keys, time)}
    kept = np.zeros(len(table), bool)
    for rows in table.groupby(keys, dropna=False).indices.values():
        cohort = _round_cohort({name: values[rows] for name, values in columns.items()}, step)
        for name, values in cohort.items():
            columns[name][rows] = values
        kept[rows] = cohort["at_risk"].any()
    return table.assign(**columns)[kept].reset_index(drop=True)


def _cautions(params: Params) -> tuple[str, ...]:
    """What every page says. Whether a fault was found would tell of the exact counts."""
    how = (
        "Counts are rounded. Each cohort's size and running totals went to the nearest multiple "
        f"of {params.round_counts} before anything was computed, and the intervals allow for that."
    )
    if not params.allow:
        return (how,)
    faults = listing([f"‘{fault}’" for fault in params.allow])
    return how, f"The params let this run go on even if its input has the fault {faults}."


def _account(exact: Provenance, step: int) -> dict[str, int]:
    """The rows of records that were left out, rounded. Those used are in the cohorts' sizes.

    A count table's rows are not people, and their number would tell which cells were empty.
    """
    if not exact.of_records:
        return {}
    left_out = {why: int(nearest(n, step)) for why, n in exact.account.items() if why != "used"}
    return {why: rows for why, rows in left_out.items() if rows}


def exact_remarks(exact: Provenance) -> list[str]:
    """What reading the input revealed. It may go to the terminal, and nowhere else."""
    rows = ", ".join(f"{n:,} {why}" for why, n in exact.account.items())
    return [f"Rows: {rows}.", *exact.notes, *(f"Warning: {text}" for text in exact.warnings)]


def rounded(source: Source, params: Params) -> Source:
    """Only what is named here survives, so nothing that a reader adds later can leak."""
    step, exact = params.round_counts, source.provenance
    assert step
    unknown = exact.unknown_birth_counts
    if unknown is not None:
        unknown = round_cohorts(unknown, ["enrollment", "dose"], "week", step)
    provenance = Provenance(
        exact.name,
        exact.sha256,
        exact.layout,
        exact.simulated,
        _account(exact, step),
        unknown_birth_counts=unknown if unknown is not None and len(unknown) else None,
        cautions=_cautions(params),
    )
    counts = round_cohorts(source.counts, KEYS[:-1], "week", step)
    if counts.empty:
        raise InputError(f"round_counts: at {step}, every cohort rounds to nobody. Lower it.")
    return Source(counts, provenance).amended(**rounded_tables(exact, step))
