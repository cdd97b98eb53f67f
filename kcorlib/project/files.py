"""The project's params file, and the input that a params file names."""

import glob
import os
from pathlib import Path

from kcorlib.base.errors import InputError
from kcorlib.base.settings import read_params_file
from kcorlib.project.notebooks import own_folder

PROJECT_PARAMS = "kcor.yml"
REPEAT_FOLDER = "repeat"
"""In an output folder, a project that repeats the run from its published counts."""


def path_from(path: str | Path, start: str | Path = ".") -> str:
    """The way to `path` from `start`, or its whole path if Windows has it on another drive."""
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:
        return Path(path).absolute().as_posix()


def project_params() -> str | None:
    """The project's params file, beside its `notebooks/`, if it has one."""
    path = own_folder().parent / PROJECT_PARAMS
    return path_from(path) if path.is_file() else None


def data_named_in(params: object) -> str | None:
    """The input that a params file or a `run.json` names, if `params` is the path of one."""
    recorded = read_params_file(Path(params))[1] if isinstance(params, str | Path) else None
    if not (recorded and recorded.get("location")):
        return None
    location = Path(recorded["location"]).expanduser()
    folder = Path(str(params)).absolute().parent
    if any(mark in str(location) for mark in "*?[") and not (folder / location).exists():
        folder = Path(glob.escape(str(folder)))  # its own brackets are no part of the pattern
    data = os.path.normpath(folder / location)
    if not any(mark in data for mark in "*?[") and not Path(data).exists():
        raise InputError(
            f"{params}: its input, {recorded.get('name')}, is not at {data}. Name it with --data, "
            "or with `data` in a notebook."
        )
    return data
