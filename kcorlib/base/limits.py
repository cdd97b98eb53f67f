"""Sizes past which an input is refused. Each is far above real use, and the docs list them."""

LINE_BYTES = 1_000_000
COLUMNS = 5_000
TITLE_ROWS = 100
"""The header must be among this many first rows that are not empty."""
ROWS_IN_MEMORY = 20_000_000
"""Of a table that is loaded whole. Record files stream, and have no such limit."""
WEEKS = 2_600
STRATA = 5_000
DOSES = 100
SEXES = 20
PRODUCTS = 1_000
VALUES = 2_000
"""Of one column of `adjust_for`."""
CELLS = 10_000
"""Bands times the combinations of those values that somebody has."""
CAUSES = 50
"""That are marked in records."""
GRID_ROWS = 20_000_000
"""Cohorts times weeks."""
UNPACKED_BYTES = 1_000_000_000
SHEET_CELLS = 100_000_000
PARAMS_BYTES = 1_000_000
