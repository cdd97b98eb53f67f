"""What a run was: `run.json`, and how a repeat departs from it."""

import os
import platform
import sys
from collections.abc import Iterator
from contextlib import chdir
from importlib.metadata import packages_distributions, version
from pathlib import Path
from typing import Any

from kcorlib.base.hashing import file_sha256
from kcorlib.base.settings import RUN_FORMAT, Settings, read_params_file
from kcorlib.base.words import listing
from kcorlib.project.files import data_named_in, path_from
from kcorlib.project.imports import Imports
from kcorlib.project.notebooks import PACKAGE, own_folder, running_folder
from kcorlib.readers.ahead import sha256_reading_ahead
from kcorlib.readers.opening.files import input_sha256
from kcorlib.readers.params import ReaderParams
from kcorlib.run.sources import digest

_PACKAGES = (
    "kcorlib numpy scipy pandas polars cvxpy highspy survival statsmodels matplotlib papermill "
    "ipykernel nbconvert"
)


def say(message: str) -> None:
    """Tell the user something. Standard output is kept for the path of the result."""
    sys.stderr.write(f"{message}\n")  # in one piece, since several threads speak
    sys.stderr.flush()


def run_record(
    params: Settings, data: str | None, sha256: str, out: Path, notebooks: dict[str, str]
) -> dict[str, Any]:
    """The contents of `run.json`. The input is located from there, so the two can move together."""
    location = path_from(data, out) if data else None
    return {
        "format_version": RUN_FORMAT,
        "input": {"name": Path(data or "").name, "sha256": sha256, "location": location},
        "params": params.model_dump(mode="json"),
        "notebooks": notebooks,
        "versions": {"python": platform.python_version()}
        | {package: version(package) for package in _PACKAGES.split()},
    }


def imports_record(imports: Imports) -> dict[str, dict[str, str]]:
    """For `run.json`: the version of each imported package, and the SHA-256 of other modules."""
    owners = packages_distributions() if imports else {}
    packages = {owner.lower() for name in imports for owner in owners.get(name, ())}
    files = sorted({Path(file) for file in imports.values() if Path(file).is_file()})
    return {
        "versions": {package: version(package) for package in sorted(packages)},
        "notebooks": {path_from(file, running_folder()): file_sha256(file) for file in files},
    }


def locate_input(
    data: str | None, params_file: str | None, counting: ReaderParams | None = None
) -> tuple[str | None, str]:
    """The input's path and SHA-256; no path stands for the command's built-in data.

    The input defaults to the one that the params file names. Where that is a `run.json`, the
    input is checked against it. With `counting`, a large input is counted while it is hashed.
    """
    recorded = read_params_file(Path(params_file))[1] if params_file else None
    data = data_named_in(params_file) if data is None else data
    if data is None:
        return None, ""

    data = str(Path(data).expanduser())
    sha256 = sha256_reading_ahead(data, counting) if counting else input_sha256(data)
    if recorded and recorded.get("sha256", sha256) != sha256:
        say(
            f"Warning: {data} differs from the input that {params_file} records "
            f"(SHA-256 {sha256[:12]}…, not {str(recorded.get('sha256'))[:12]}…), so this run does "
            "not repeat that one."
        )
    return os.path.normpath(Path(data).absolute()), sha256


def software_digest() -> str:
    """Changes with the library's code and templates, and with the version of any package."""
    kinds = (".py", ".j2", ".json", ".css", ".js")
    files = sorted(path for path in PACKAGE.rglob("*") if path.suffix in kinds)
    installed = sorted(
        {found.name for place in sys.path for found in Path(place).glob("*.dist-info")}
    )
    return digest([(path.name, file_sha256(path)) for path in files], installed)


def figure_settings() -> str:
    """Changes with the `matplotlibrc` that a notebook finds."""
    from matplotlib import matplotlib_fname

    with chdir(running_folder()):
        return file_sha256(Path(matplotlib_fname()))


def _has_sha256(path: Path, sha256: str) -> bool:
    return path.is_file() and file_sha256(path) == sha256


def differences(record: dict[str, Any], params_file: str | None) -> Iterator[str]:
    """If `params_file` is a `run.json`, how this run's packages and notebooks depart from it."""
    recorded = (read_params_file(Path(params_file))[1] if params_file else None) or {}
    changed = [
        f"{package} {version} (not {recorded['versions'][package]})"
        for package, version in record["versions"].items()
        if recorded.get("versions", {}).get(package, version) != version
    ]
    if changed:
        yield (
            f"Warning: package versions differ from those that {params_file} records: "
            f"{listing(changed)}. Estimates should agree but for rounding; intervals may move, "
            "since random draws change with NumPy."
        )
    then = recorded.get("notebooks", {})
    changed = [name for name, now in record["notebooks"].items() if then.get(name, now) != now]
    # An earlier release hashed a method's notebook with its outputs.
    if names := [name for name in changed if not _has_sha256(own_folder() / name, then[name])]:
        yield f"Warning: {listing(names)} changed after the run that {params_file} records."
