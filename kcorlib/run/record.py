"""What a run was: `run.json`, and the fingerprints that tell whether it must be repeated."""

import hashlib
import json
import os
import platform
import sys
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path
from typing import Any

from kcorlib.base.hashing import file_sha256
from kcorlib.base.notebooks import PACKAGE, notebook_path
from kcorlib.base.project import data_named_in
from kcorlib.base.settings import RUN_FORMAT, Settings, read_params_file
from kcorlib.readers.files import input_sha256

_PACKAGES = (
    "kcorlib numpy scipy pandas polars cvxpy highspy survival matplotlib "
    "papermill nbconvert ipykernel"
)


def say(message: str) -> None:
    """Tell the user something. Standard output is kept for the path of the result."""
    print(message, file=sys.stderr, flush=True)


def run_record(params: Settings, data: str | None, sha256: str, out: Path) -> dict[str, Any]:
    """The contents of `run.json`. The input is located from there, so the two can move together."""
    try:
        location = Path(os.path.relpath(data, out)).as_posix() if data else None
    except ValueError:  # another drive
        location = data
    return {
        "format_version": RUN_FORMAT,
        "input": {"name": Path(data or "").name, "sha256": sha256, "location": location},
        "params": params.model_dump(mode="json"),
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


def fingerprints(record: dict[str, Any], notebooks: Iterable[str]) -> dict[str, str]:
    """A digest for each thing that a run depends on: its record, the library and each notebook."""
    digest = hashlib.sha256(json.dumps(record, sort_keys=True).encode())
    for path in sorted(p for p in PACKAGE.rglob("*") if p.suffix in (".py", ".j2", ".css", ".js")):
        digest.update(f"{path.name} {file_sha256(path)}".encode())
    return {"run": digest.hexdigest()} | {n: file_sha256(notebook_path(n)) for n in notebooks}
