"""What a run was: `run.json`, and how a repeat departs from it."""

import json
import os
import platform
import sys
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kcorlib.base.hashing import file_sha256
from kcorlib.base.notebooks import PACKAGE
from kcorlib.base.project import data_named_in
from kcorlib.base.settings import RUN_FORMAT, Settings, read_params_file
from kcorlib.base.words import listing
from kcorlib.readers.opening.files import input_sha256
from kcorlib.run.sources import digest

_PACKAGES = (
    "kcorlib numpy scipy pandas polars cvxpy highspy survival matplotlib papermill ipykernel"
)


def say(message: str) -> None:
    """Tell the user something. Standard output is kept for the path of the result."""
    sys.stderr.write(f"{message}\n")  # in one piece, since several threads speak
    sys.stderr.flush()


def run_record(
    params: Settings, data: str | None, sha256: str, out: Path, notebooks: dict[str, str]
) -> dict[str, Any]:
    """The contents of `run.json`. The input is located from there, so the two can move together."""
    try:
        location = Path(os.path.relpath(data, out)).as_posix() if data else None
    except ValueError:  # another drive
        location = data
    return {
        "format_version": RUN_FORMAT,
        "input": {"name": Path(data or "").name, "sha256": sha256, "location": location},
        "params": params.model_dump(mode="json"),
        "notebooks": notebooks,
        "versions": {"python": platform.python_version()}
        | {package: version(package) for package in _PACKAGES.split()},
    }


def write_record(record: dict[str, Any], stage: Path) -> None:
    text = json.dumps(record, indent=2, ensure_ascii=False)
    (stage / "run.json").write_text(text + "\n", encoding="utf-8")


def locate_input(data: str | None, params_file: str | None) -> tuple[str | None, str]:
    """The input's path and SHA-256; no path stands for the command's built-in data.

    The input defaults to the one that the params file names. Where that is a `run.json`, the
    input is checked against it.
    """
    recorded = read_params_file(Path(params_file))[1] if params_file else None
    data = data_named_in(params_file) if data is None else data
    if data is None:
        return None, ""

    data = str(Path(data).expanduser())
    sha256 = input_sha256(data)
    if recorded and recorded.get("sha256", sha256) != sha256:
        say(
            f"Warning: {data} differs from the input that {params_file} records "
            f"(SHA-256 {sha256[:12]}…, not {str(recorded.get('sha256'))[:12]}…), so this run does "
            "not repeat that one."
        )
    return os.path.normpath(Path(data).absolute()), sha256


def library_digest() -> str:
    """Changes with the library's code and templates."""
    files = sorted(p for p in PACKAGE.rglob("*") if p.suffix in (".py", ".j2", ".css", ".js"))
    return digest([(path.name, file_sha256(path)) for path in files])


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
    if names := [name for name, now in record["notebooks"].items() if then.get(name, now) != now]:
        yield f"Warning: {listing(names)} changed after the run that {params_file} records."
