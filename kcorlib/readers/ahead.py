"""An input's SHA-256 for a run that is likely to read it next. Light to import."""

from pathlib import Path

from kcorlib.readers import cache
from kcorlib.readers.opening.files import input_files, input_sha256
from kcorlib.readers.params import ReaderParams

_LARGE_BYTES = 200_000_000
"""Only records are this large. A smaller input is hashed in a fraction of a second."""


def sha256_reading_ahead(data: str | Path, params: ReaderParams) -> str:
    """The SHA-256 of a file, a folder or a pattern, from its whole content.

    A large input that cannot be in the cache has to be parsed whatever its digest is. It is
    therefore parsed while it is hashed, and `read_source` later finds its counts in the cache.
    """
    size = sum(path.stat().st_size for path in input_files(data))
    if size < _LARGE_BYTES or cache.may_hold(size):
        return input_sha256(data)
    from kcorlib.readers.reading import read_source

    return read_source(data, params).provenance.sha256
