"""The SHA-256 of files."""

import hashlib
import os
import time
from pathlib import Path

from kcorlib.base.errors import InputError

_SETTLED_NS = 2_000_000_000
_digests: dict[tuple[int, ...], str] = {}


def stamp(path: Path) -> tuple[int, ...]:
    """What changes when a file is written to."""
    status = path.stat()
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def file_sha256(path: Path) -> str:
    """A file's digest, remembered within this process where that is safe.

    A program can put back a file's size and modification time, but not its POSIX change time.
    That clock ticks coarsely, so a file that has only just changed is not remembered.
    """
    try:
        key = stamp(path)
        if key in _digests:
            return _digests[key]
        settled = os.name == "posix" and time.time_ns() - key[-1] > _SETTLED_NS
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}. Check the path.") from None
    if settled:
        _digests[key] = digest
    return digest
