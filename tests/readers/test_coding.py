"""A coded column gives back each of its cells."""

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from kcorlib.readers.opening.table import coded

CELL = st.none() | st.text(" a1é", max_size=3) | st.just("longer than twelve bytes")


@settings(derandomize=True, deadline=None)
@given(st.lists(st.tuples(CELL, CELL), max_size=12), st.integers(0, 12))
def test_codes_and_values_give_the_trimmed_cells(rows, split):
    whole = pl.DataFrame(rows, schema={"0": pl.String, "1": pl.String}, orient="row")
    in_two_pieces = pl.concat([whole[:split], whole[split:]], rechunk=False)
    for i, column in enumerate(coded(in_two_pieces, ["x", "y"])):
        assert [column.texts[code] for code in column.codes] == [(r[i] or "").strip() for r in rows]
        assert (column.name, len(column.values)) == ("xy"[i], len({row[i] for row in rows}))
