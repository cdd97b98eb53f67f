"""The whole report on the Czech counts: against the release, after an edit, and scaled."""

import os
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd

from bench.measure import ROUNDS, Usage, run, show, show_median
from kcorlib.project.notebooks import PACKAGE

RELEASE = "71e5aee"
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


def in_turns(what: str, timed: Callable[[str], float], at_most: float | None) -> None:
    """Time the release and then this commit, round after round."""
    before, now = np.transpose([(timed(RELEASE), timed("HEAD")) for _ in range(ROUNDS)])
    show_median(f"{what}: the release, seconds", before)
    show_median(f"{what}, seconds", now)
    show_median(f"{what}, over the release's", now / before, at_most)


def first_report(folder: Path, commit: str) -> float:
    """`make report` in a new clone, which builds its own pinned environment."""
    shutil.rmtree(folder / commit, ignore_errors=True)
    os.sync()  # or the disk is still writing the last clone's environment
    python = Path(sys.base_prefix, "bin", "python3")
    return in_clone(clone(folder / commit, commit), "make", "report", f"PYTHON={python}").seconds


def full_report(folder: Path, commit: str) -> float:
    for earlier in ("cache", "out"):
        shutil.rmtree(folder / commit / earlier, ignore_errors=True)
    return report(folder / commit).seconds


def edit(path: Path, cell_type: str) -> None:
    notebook = nbformat.read(path, as_version=4)
    [cell for cell in notebook.cells if cell.cell_type == cell_type][-1].source += "\n\n# Edited"
    nbformat.write(notebook, path)


def after_changes(head: Path) -> None:
    """Time each edit alone, and rounding, against the full report."""
    full = full_report(head.parent, head.name)
    largest = max(page.stat().st_size for page in (head / "out").rglob("*.html"))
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
        in_turns("a clone's first make report", partial(first_report, Path(name)), None)
        in_turns("full report", partial(full_report, Path(name)), 0.9)
        after_changes(Path(name, "HEAD"))
        many_strata(Path(name, "HEAD"))
