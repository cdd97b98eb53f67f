"""From users' files to a count table. Only this package knows file layouts."""

import hashlib
from pathlib import Path

import pandas as pd

from kcorlib.errors import InputError
from kcorlib.params import Params
from kcorlib.readers.count_table import read_count_table
from kcorlib.source import Provenance, Source


def input_sha256(data: str | Path) -> str:
    try:
        with Path(data).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{data}: cannot be read: {error.strerror}. Check the path.") from None


def read_source(data: str | Path | pd.DataFrame, params: Params) -> Source:
    if isinstance(data, pd.DataFrame):
        name, table = "DataFrame", data.astype("string").fillna("")
        sha256 = hashlib.sha256(table.to_csv(index=False).encode()).hexdigest()
    else:
        name, sha256 = Path(data).name, input_sha256(data)
        table = pd.read_csv(data, dtype=str, keep_default_na=False)
    counts, account = read_count_table(table, name, params)
    return Source(counts, Provenance(name, sha256, "count table", "simulated" in table, account))
