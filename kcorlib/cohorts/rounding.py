"""`round_counts`: from an exact source to one that holds nothing but rounded counts.

A weekly curve gives its counts back by subtraction, so hiding cells in the output would protect
nothing. The counts are rounded first, and everything else is computed from them.
"""

from kcorlib.base.errors import InputError
from kcorlib.base.rounding import head_count
from kcorlib.base.words import listing
from kcorlib.cohorts.params import Params
from kcorlib.cohorts.record_tables import rounded_tables
from kcorlib.cohorts.rounded_cells import round_cells
from kcorlib.cohorts.simulated.counts import TRUTH
from kcorlib.readers.source import KEYS, Provenance, Source


def _cautions(params: Params) -> tuple[str, ...]:
    """What every page says. Whether a fault was found would tell of the exact counts."""
    step = params.round_counts
    how = (
        f"Counts were rounded to multiples of {step} before anything was computed, and the "
        f"intervals allow for that. A 0 can stand for some deaths, and a {step} for fewer."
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
    account = {why: int(head_count(rows, step)) for why, rows in exact.account.items()}
    return {why: rows for why, rows in account.items() if rows and why != "used"}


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
        unknown = round_cells(unknown, ["enrollment", "dose"], "week", step)
    provenance = Provenance(
        exact.name,
        exact.sha256,
        exact.layout,
        exact.simulated,
        _account(exact, step),
        unknown_birth_counts=unknown if unknown is not None and len(unknown) else None,
        cautions=_cautions(params),
        tables=rounded_tables(exact.tables, step),
    )
    *cohort, week = KEYS
    cohort += params.cell_columns
    counts = round_cells(source.counts.drop(columns=TRUTH, errors="ignore"), cohort, week, step)
    if counts.empty:
        raise InputError(f"round_counts: every cohort has fewer than {step} people. Lower it.")
    if TRUTH in source.counts:  # what a simulation was drawn from is no count
        counts = counts.merge(source.counts[[*KEYS, TRUTH]], on=KEYS)
    return Source(counts, provenance)
