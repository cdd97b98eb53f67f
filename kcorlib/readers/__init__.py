"""From users' files to a count table. Only this package knows file layouts.

Importing it is light: a run whose input has not changed needs no more than `input_sha256`.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from kcorlib.readers.files import input_sha256

if TYPE_CHECKING:
    import pandas as pd

    from kcorlib.params import Params
    from kcorlib.source import Source

__all__ = ["input_sha256", "read_source"]


def read_source(data: "str | Path | pd.DataFrame", params: "Params") -> "Source":
    """Counts from a file, a folder, a pattern or a DataFrame, in any layout of docs/inputs.md."""
    from kcorlib.readers import reading

    return reading.read_source(data, params)
