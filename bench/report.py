"""The whole report on the Czech counts: against one process per notebook, repeated, and scaled."""

import json
import os
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd

from bench.measure import run, seconds, show
from kcorlib import load_study
from kcorlib.base.notebooks import PACKAGE, notebook_path
from kcorlib.run.report_pages import plan_pages

COUNTS = PACKAGE.parent.parent / "shared" / "reference" / "czech" / "counts.csv"
KCOR = [sys.executable, "-m", "kcorlib"]
JOBS = 2


def one_process_each(folder: Path) -> float:
    """The same estimates, computed once and shared, and then `papermill` for each notebook.

    This is charged for neither the HTML nor the tables, which the report is.
    """
    study, data = load_study(COUNTS), str(COUNTS)
    commands = [
        [
            sys.executable,
            "-m",
            "papermill",
            notebook_path(name),
            folder / f"{i}-{name}.ipynb",
            "-y",
            json.dumps({"data": data, "shared": str(folder)} | page.parameters),
        ]
        for i, page in enumerate(plan_pages(study))
        for name in page.notebooks
    ]
    show("notebooks in the report", len(commands))
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}

    def everything() -> None:
        list(study.compute(JOBS))
        study.share(folder, data)
        with ThreadPoolExecutor(JOBS) as pool:
            list(pool.map(lambda command: run(command, env=one_thread), commands))

    return seconds(everything)


def full_report(folder: Path) -> None:
    command = [*KCOR, "report", "--data", COUNTS, "--out", folder / "full", "--jobs", JOBS]
    full, repeat = run(command).seconds, run(command).seconds
    largest = max(page.stat().st_size for page in (folder / "full").rglob("*.html"))
    show("full report, seconds", full, at_most=120)
    show("largest page, MB", largest / 1e6, at_most=2)
    show("an unchanged repeat, over the full report", repeat / full, at_most=1 / 20)
    show(
        "one papermill process each, over the full report",
        one_process_each(folder) / full,
        at_least=5,
    )


def bare_tables(folder: Path) -> None:
    params = folder / "bare.yml"
    params.write_text("replicates: 0\nplacebo_splits: 0\nsensitivity: false\n")
    tables = [*KCOR, "tables", "--data", COUNTS, "--params", params, "--jobs", JOBS, "--out"]
    imports = [sys.executable, "-c", "import pandas, scipy.optimize, cvxpy"]
    pairs = [(run([*tables, folder / f"bare{i}"]).seconds, run(imports).seconds) for i in range(5)]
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
        usage.append(
            run([*KCOR, "report", "--data", data, "--out", folder / str(n), "--jobs", JOBS])
        )
        show(f"{n} strata: largest kernel, GB", usage[-1].child_peak_gb)
        show(f"{n} strata: main process, GB", usage[-1].peak_gb)
    few, many = usage
    show("ten times the strata: time", many.seconds / few.seconds, at_most=11)
    show("ten times the strata: a kernel's memory", many.child_peak_gb / few.child_peak_gb, 1.2)


def main() -> None:
    if not COUNTS.exists():
        print("  skipped: the Czech counts are not in ../shared/reference/czech")
        return
    with tempfile.TemporaryDirectory() as folder:
        for part in (bare_tables, full_report, many_strata):
            part(Path(folder))
