"""What is settled before a run begins: its record, what it depends on, and whether it is needed."""

import json
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from kcorlib.base.settings import Settings
from kcorlib.project.imports import Imports
from kcorlib.run import output
from kcorlib.run.copies import describe_copies
from kcorlib.run.record import (
    differences,
    figure_settings,
    imports_record,
    run_record,
    say,
    software_digest,
)
from kcorlib.run.sources import Notebook, digest, remarks


def _introduce(record: dict[str, Any], params_file: str | None, old: Collection[str] = ()) -> None:
    """Name the user's own code. The notebooks in `old` are an earlier release's, and not theirs."""
    for name, hashed in record["notebooks"].items():
        if name not in old:
            say(f"Using your {name}, SHA-256 {hashed[:12]}…")
    for message in differences(record, params_file):
        say(message)


@dataclass(frozen=True)
class Run:
    data: str | None
    params_file: str | None
    out: Path
    record: dict[str, Any]
    """The contents of `run.json`."""
    basis: str
    """A digest of what every result depends on: input, parameters, library and packages."""
    fingerprints: dict[str, str]
    """A digest of each thing that the output folder depends on."""

    def note_imports(self, imports: Imports) -> list[str]:
        """Record what the user's code has imported. Returns the files of their own modules."""
        imported = imports_record(imports)
        new = {
            part: {name: value for name, value in found.items() if name not in self.record[part]}
            for part, found in imported.items()
        }
        _introduce(new, self.params_file)
        for part, found in new.items():
            self.record[part] |= found
        return list(imported["notebooks"])

    def write_record(self, stage: Path) -> None:
        text = json.dumps(self.record, indent=2, ensure_ascii=False)
        (stage / "run.json").write_text(text + "\n", encoding="utf-8")


def open_run(
    params: Settings,
    params_file: str | None,
    data: str | None,
    sha256: str,
    out: Path,
    notebooks: list[Notebook],
    fresh: bool = False,
    pages: bool = True,
) -> Run | None:
    """The run that is to be made, or None if `out` is known to hold its results already."""
    edited = {notebook.path.name: notebook.sha256 for notebook in notebooks if notebook.edited}
    record = run_record(params, data, sha256, out, edited)
    _introduce(record, params_file, [each.path.name for each in notebooks if each.outdated])
    for message in describe_copies(notebooks):
        say(message)
    given = {"data": data, "params": params_file}
    for message in remarks(
        notebooks, given | dict.fromkeys(["enrollment", "label", "shared", "out"])
    ):
        say(message)
    source = record["input"]
    basis = digest(software_digest(), record["versions"], record["params"], source["name"], sha256)
    fingerprints = {"run": digest(basis, source["location"])}
    fingerprints |= {each.path.name: digest(each.sha256, each.edited) for each in notebooks}
    if pages:
        fingerprints["figures"] = figure_settings()
    # Nobody can list what a user's code reads, and a linked file is read as its page is written.
    unknown = any(notebook.own_code or notebook.names_files for notebook in notebooks)
    output.mend(out)
    if not (fresh or unknown) and output.is_current(out, fingerprints):
        say("Nothing has changed since the last run.")
        return None
    output.check_free(out, ["run.json"])
    return Run(data, params_file, out, record, basis, fingerprints)
