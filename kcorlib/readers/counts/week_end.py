"""Tables whose number at risk is counted at the end of each week, after its deaths."""

import polars as pl

from kcorlib.readers.counts.rows import Parts
from kcorlib.readers.row_account import Findings

_FEWEST_WEEKS = 5


def _looks_counted_at_end(rows: pl.DataFrame) -> bool:
    """Whether the number at risk falls by the deaths of its own week, and not of the week before.

    Only weeks whose deaths differ from the last one's can tell. With censoring neither fits
    exactly, but the wrong reading has people join the cohort where the right one has none.
    """
    size, deaths = pl.col("size"), pl.col("deaths")
    joining = rows.select(
        if_start=size - size.shift() + deaths.shift(),
        if_end=size - size.shift() + deaths,
        tells=~pl.col("opens") & (deaths != deaths.shift()),
    ).filter("tells")
    exact = (joining["if_end"] == 0).sum()
    rises_if_start, rises_if_end = ((joining[name] > 0).sum() for name in ("if_start", "if_end"))
    fits_exactly = exact >= max(_FEWEST_WEEKS, 0.9 * len(joining))
    return fits_exactly or rises_if_start >= max(_FEWEST_WEEKS, 10 * rises_if_end)


def at_week_start(rows: pl.DataFrame, parts: Parts, findings: Findings) -> pl.DataFrame:
    """The rows, in the order of their series and weeks, with `size` as at each week's start."""
    # The key describes a run's input, and not the counts that the run wrote.
    said = None if parts.first.is_written else findings.params.at_risk_counted
    if parts.first.enrolled or said == "start" or not (said or _looks_counted_at_end(rows)):
        return rows
    done = "so each week's deaths were added back to give the number at its start."
    title = parts.title("size")
    if said:
        findings.notes.append(f"'{title}' is counted at the week's end, {done}")
    else:
        findings.warnings.append(
            f"'{title}' falls by the deaths of its own week: it is counted at the week's end, "
            f"{done} Put `at_risk_counted: end` in the params file to confirm it, or `start` to "
            "take the column as it is."
        )
    return rows.with_columns(size=pl.col("size") + pl.col("deaths"))
