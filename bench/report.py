"""The whole report on the Czech counts: against the release, after an edit, and scaled."""

import json
import os
import shutil
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat
import pandas as pd

from bench.measure import Usage, run, seconds, show
from kcorlib import load_study
from kcorlib.base.notebooks import PACKAGE, notebook_path
from kcorlib.run.report_pages import plan_pages

RELEASE = "532675b"
COUNTS = PACKAGE.parent.parent / "shared" / "reference" / "czech" / "counts.csv"
JOBS = 2


def clone(target: Path, commit: str) -> Path:
    run(["git", "clone", "--no-checkout", PACKAGE.parent, target])
    run(["git", "checkout", "--detach", commit], cwd=target)
    return target


def kcor(place: Path, *arguments: object) -> Usage:
    """Run today's command in `place`, with a cache of its own there."""
    place.mkdir(exist_ok=True)
    cache = os.environ | {"KCOR_CACHE_DIR": str(place / "cache")}
    return run([sys.executable, "-m", "kcorlib", *arguments, "--jobs", JOBS], cwd=place, env=cache)


def first_reports(folder: Path) -> Path:
    """`make report` in a new clone of the release and of HEAD. Returns the release's clone.

    Neither finds anything in pip's cache or in ours, and each builds its own pinned environment.
    """
    times = []
    for name, commit in (("release", RELEASE), ("head", "HEAD")):
        cold = {"PIP_NO_CACHE_DIR": "1", "KCOR_CACHE_DIR": str(folder / name / "cache")}
        command = ["make", "report", f"PYTHON={Path(sys.base_prefix, 'bin', 'python3')}"]
        times.append(run(command, cwd=clone(folder / name, commit), env=os.environ | cold).seconds)
    show("a clone's first make report: the release, seconds", times[0])
    show("a clone's first make report, over the release's", times[1] / times[0], at_most=0.5)
    shutil.rmtree(folder / "head")
    return folder / "release"


def edit(path: Path, cell_type: str) -> None:
    notebook = nbformat.read(path, as_version=4)
    [cell for cell in notebook.cells if cell.cell_type == cell_type][-1].source += "\n\n# Edited"
    nbformat.write(notebook, path)


def full_report(folder: Path, release: Path) -> None:
    """Time the report against the release's, and then after edits."""
    report, project = ["report", "--data", COUNTS, "--out", "out"], folder / "project"
    environment = os.environ | {"KCOR_CACHE_DIR": str(release / "cache")}
    command = [release / ".venv" / "bin" / "kcor", *report, "--jobs", JOBS]
    before = run(command, cwd=release, env=environment).seconds
    run([sys.executable, "-m", "kcorlib", "init", project])
    full = kcor(project, *report).seconds
    largest = max(page.stat().st_size for page in (project / "out").rglob("*.html"))
    show("full report: the release, seconds", before)
    show("full report, seconds", full)
    show("full report, over the release's", full / before, at_most=0.6)
    show("largest page, MB", largest / 1e6, at_most=2)
    show("an unchanged repeat, over the full report", kcor(project, *report).seconds / full, 0.05)
    for name, cell_type in (("gamma", "markdown"), ("gamma", "code"), ("quantile", "code")):
        edit(project / "notebooks" / f"{name}.ipynb", cell_type)
        again = kcor(project, *report).seconds
        show(f"after an edit to {name}'s {cell_type}, over the full report", again / full, 0.25)
    tables = kcor(folder / "tables", "tables", *report[1:]).seconds
    show("tables, over the full report", tables / full)
    show("a report after them, likewise", kcor(folder / "tables", *report).seconds / full)


def one_process_each(folder: Path) -> None:
    """One enrollment's report, against the same estimates and then `papermill` for each notebook.

    That is charged for neither the HTML nor the tables, which the report is.
    """
    data, params = str(COUNTS), folder / "one.yml"
    params.write_text("enrollments: [2021-24]\n")
    ours = kcor(folder / "one", "report", "--data", data, "--params", params).seconds
    study, shared = load_study(data, params), {"params": str(params), "shared": str(folder)}
    commands = [
        [
            sys.executable,
            "-m",
            "papermill",
            notebook_path(name),
            folder / f"{i}-{name}.ipynb",
            "-y",
            json.dumps({"data": data} | shared | page.parameters),
        ]
        for i, page in enumerate(plan_pages(study))
        for name in page.notebooks
    ]
    show("notebooks in one enrollment's report", len(commands))
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def everything() -> None:
        list(study.compute(JOBS))
        study.share(folder, data)
        with ThreadPoolExecutor(JOBS) as pool:
            list(pool.map(lambda command: run(command, env=one_thread), commands))

    show("one papermill process each, over that report", seconds(everything) / ours, at_least=5)


def bare_tables(folder: Path) -> None:
    params = folder / "bare.yml"
    params.write_text("replicates: 0\nplacebo_splits: 0\nsensitivity: false\n")
    tables = ["tables", "--data", COUNTS, "--params", params]
    imports = [sys.executable, "-c", "import pandas, scipy.optimize, cvxpy"]
    pairs = [(kcor(folder / f"bare{i}", *tables).seconds, run(imports).seconds) for i in range(5)]
    ours, bare = map(min, zip(*pairs, strict=True))
    show("tables without resampling, seconds", ours)
    show("tables without resampling, over the bare imports", ours / bare, at_most=3)


def many_strata(folder: Path) -> None:
    """Copies of one real stratum under different labels, with every check on."""
    rows = pd.read_csv(COUNTS).query(
        "enrollment == '2021-24' and birth_year == 1940 and sex == 'F'"
    )
    usage = []
    for n in (6, 60):
        data = folder / f"strata{n}.csv"
        copies = [rows.drop(columns="birth_year").assign(stratum=f"s{i}") for i in range(n)]
        pd.concat(copies).to_csv(data, index=False)
        usage.append(kcor(folder / str(n), "report", "--data", data))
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
        folder = Path(name)
        bare_tables(folder)
        full_report(folder, first_reports(folder))
        many_strata(folder)
        one_process_each(folder)
