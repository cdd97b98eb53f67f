"""The whole report on the Czech counts: against the release, after an edit, and scaled."""

import os
import sys
import tempfile
from pathlib import Path

import nbformat
import pandas as pd

from bench.measure import Usage, run, show
from kcorlib.base.notebooks import PACKAGE

RELEASE = "a360c42"
COUNTS = PACKAGE.parent.parent / "shared" / "reference" / "czech" / "counts.csv"
JOBS = 2


def clone(target: Path, commit: str) -> Path:
    run(["git", "clone", "--no-checkout", PACKAGE.parent, target])
    run(["git", "checkout", "--detach", commit], cwd=target)
    return target


def in_clone(place: Path, *command: object) -> Usage:
    """Run a command in a clone, which has its own cache, and finds nothing in pip's."""
    own = {"PIP_NO_CACHE_DIR": "1", "KCOR_CACHE_DIR": str(place / "cache")}
    variables = {k: v for k, v in os.environ.items() if k != "PYTHONDONTWRITEBYTECODE"}
    return run(command, cwd=place, env=variables | own)


def report(place: Path, data: Path = COUNTS, *flags: object) -> Usage:
    kcor = place / ".venv" / "bin" / "kcor"
    return in_clone(place, kcor, "report", "--data", data, "--out", "out", "--jobs", JOBS, *flags)


def first_reports(release: Path, head: Path) -> None:
    """`make report` in each new clone, which builds its own pinned environment."""
    command = ["make", "report", f"PYTHON={Path(sys.base_prefix, 'bin', 'python3')}"]
    before, now = (in_clone(place, *command).seconds for place in (release, head))
    show("a clone's first make report: the release, seconds", before)
    show("a clone's first make report, over the release's", now / before, at_most=1.2)


def edit(path: Path, cell_type: str) -> None:
    notebook = nbformat.read(path, as_version=4)
    [cell for cell in notebook.cells if cell.cell_type == cell_type][-1].source += "\n\n# Edited"
    nbformat.write(notebook, path)


def full_report(release: Path, head: Path) -> None:
    """Time the report against the release's, and then after each edit alone."""
    before, full = report(release).seconds, report(head).seconds
    largest = max(page.stat().st_size for page in (head / "out").rglob("*.html"))
    show("full report: the release, seconds", before)
    show("full report, seconds", full)
    show("full report, over the release's", full / before, at_most=1.2)
    show("largest page, MB", largest / 1e6, at_most=2)
    show("an unchanged repeat, over the full report", report(head).seconds / full)
    edits = (("gamma", "markdown", 0.25), ("gamma", "code", 0.5), ("quantile", "code", 0.5))
    for name, cell_type, most in edits:
        path = head / "notebooks" / f"{name}.ipynb"
        original = path.read_bytes()
        edit(path, cell_type)
        again = report(head).seconds
        show(f"after an edit to {name}'s {cell_type}, over the full report", again / full, most)
        path.write_bytes(original)
    rounded = report(head, COUNTS, "--round-counts", 10).seconds
    show("rounded to 10, over the full report", rounded / full, at_most=1.2)


def many_strata(head: Path) -> None:
    """Copies of one real stratum under different labels, with every check on."""
    rows = pd.read_csv(COUNTS).query(
        "enrollment == '2021-24' and birth_year == 1940 and sex == 'F'"
    )
    usage = []
    for n in (3, 30):
        data = head / f"strata{n}.csv"
        copies = [rows.drop(columns="birth_year").assign(stratum=f"s{i}") for i in range(n)]
        pd.concat(copies).to_csv(data, index=False)
        usage.append(report(head, data))
        show(f"{n} strata: largest kernel, GB", usage[-1].child_peak_gb)
        show(f"{n} strata: main process, GB", usage[-1].peak_gb)
    few, many = usage
    show("ten times the strata: time", many.seconds / few.seconds, at_most=11)
    show("ten times the strata: a kernel's memory", many.child_peak_gb / few.child_peak_gb, 1.2)


def main() -> None:
    if not COUNTS.exists():
        print("  skipped: the Czech counts are not in ../shared/reference/czech")
        return
    with tempfile.TemporaryDirectory() as name:
        release, head = clone(Path(name, "release"), RELEASE), clone(Path(name, "head"), "HEAD")
        first_reports(release, head)
        full_report(release, head)
        many_strata(head)
