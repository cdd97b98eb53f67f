"""The steps with which every run opens: its record, what to tell the user, and whether to go on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kcorlib.base.settings import Settings
from kcorlib.run import output
from kcorlib.run.record import differences, library_digest, run_record, say
from kcorlib.run.sources import Notebook, digest, own_files, remarks


@dataclass(frozen=True)
class Run:
    data: str | None
    out: Path
    record: dict[str, Any]
    """The contents of `run.json`."""
    basis: str
    """A digest of what every result depends on: input, parameters, library and packages."""
    fingerprints: dict[str, str]
    """A digest of each thing that the output folder depends on."""


def open_run(
    params: Settings,
    params_file: str | None,
    data: str | None,
    sha256: str,
    out: Path,
    notebooks: list[Notebook],
    fresh: bool = False,
) -> Run | None:
    """The run that is to be made, or None if `out` holds its results already."""
    record = run_record(params, data, sha256, out, own_files(notebooks))
    for name, hashed in record["notebooks"].items():
        say(f"Using your {name}, SHA-256 {hashed[:12]}…")
    given = {"data": data, "params": params_file}
    given |= dict.fromkeys(["enrollment", "label", "shared", "out"])
    for message in (*remarks(notebooks, given), *differences(record, params_file)):
        say(message)
    source = record["input"]
    basis = digest(library_digest(), record["versions"], record["params"], source["name"], sha256)
    fingerprints = {"run": digest(basis, source["location"])}
    fingerprints |= {notebook.path.name: notebook.page_digest() for notebook in notebooks}
    output.mend(out)
    if not fresh and output.is_current(out, fingerprints):
        say("Nothing has changed since the last run.")
        return None
    output.check_free(out, ["run.json"])
    return Run(data, out, record, basis, fingerprints)
