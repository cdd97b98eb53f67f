"""Which files an input names, and their SHA-256. Light to import."""

import glob
import hashlib
import os
import re
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path
from typing import TypeVar

from kcorlib.base.errors import InputError
from kcorlib.base.hashing import file_sha256

T = TypeVar("T")

SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".txt", ".parquet", ".xlsx", ".gz", ".xz", ".bz2", ".zip"),
    *(".dta", ".sav", ".zsav", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata"),
)


def is_clutter(name: str) -> bool:
    """Whether a file is one that systems and people leave beside data."""
    return name.lower().startswith((".", "~$", "_success", "readme", "license", "licence"))


def is_shard(name: str) -> bool:
    return name.lower().endswith(SUFFIXES) and not is_clutter(name)


def input_files(data: str | Path) -> list[Path]:
    """A file, the data files in a folder, or the matches of a pattern, in order of name."""
    path = Path(data).expanduser()
    if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
        return [path]
    if os.path.isdir(path):  # noqa: PTH112
        files = [file for file in path.iterdir() if file.is_file() and is_shard(file.name)]
        problem = f"the folder holds no data file ({', '.join(SUFFIXES)}). Check the path."
    elif any(mark in str(path) for mark in "*?["):
        matches = map(Path, glob.glob(str(path), recursive=True))  # noqa: PTH207
        files = [file for file in matches if file.is_file() and not is_clutter(file.name)]
        problem = "no file matches this pattern. Check the path."
    elif os.path.exists(path):  # noqa: PTH110
        files, problem = [], "this is a pipe or a device. Save the data to a file first."
    else:
        files, problem = [], "cannot be read: there is no such file. Check the path."
    if not files:
        raise InputError(f"{data}: {problem}")
    return sorted(files)


def short_names(files: list[Path]) -> list[str]:
    """Each file's name, with as much of its path as tells it from the others."""
    folder = os.path.commonpath([file.absolute().parent for file in files])
    return [file.absolute().relative_to(folder).as_posix() for file in files]


def file_name(table: str) -> str:
    """A table's name, without the sheet or the R object that it is within its file."""
    return re.split(", (?:sheet|object) '", table)[0]


def names_file(pattern: str, name: str) -> bool:
    """Whether a key of the params file, a name or a pattern, stands for this file or sheet."""
    path, pattern = "/" + file_name(name).lower(), pattern.lower()
    return path.endswith(f"/{pattern}") or fnmatchcase(path, f"*/{pattern}")


def for_file(by_file: Mapping[str, T], name: str) -> T | None:
    """The value of the first key that stands for this file."""
    return next((value for pattern, value in by_file.items() if names_file(pattern, name)), None)


def joint_sha256(digests: list[str]) -> str:
    """One file's own digest, or the digest of several files' digests."""
    if len(digests) == 1:
        return digests[0]
    return hashlib.sha256("\n".join(sorted(digests)).encode()).hexdigest()


def input_sha256(data: str | Path) -> str:
    """The SHA-256 of a file, or of the files of a folder or a pattern."""
    return joint_sha256([file_sha256(path) for path in input_files(data)])
