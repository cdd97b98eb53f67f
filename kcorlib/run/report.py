"""`kcor report` and `kcor tables`.

Heavy imports wait until a run is known to be needed, which keeps an unchanged repeat quick.
"""

import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from tqdm import tqdm

from kcorlib.base.project import project_params
from kcorlib.base.settings import load_settings
from kcorlib.cohorts.params import Params
from kcorlib.run import output
from kcorlib.run.names import default_out
from kcorlib.run.record import locate_input, say, write_record
from kcorlib.show.links import stratum_notebooks, stratum_page

if TYPE_CHECKING:
    from kcorlib.run.kernel import Kernel
    from kcorlib.run.pages import Link
    from kcorlib.study import Study


@dataclass(frozen=True)
class Page:
    path: str
    title: str
    notebooks: list[str]
    links: list["Link"]
    parameters: dict[str, str] = field(default_factory=dict)


def plan_pages(study: "Study") -> list[Page]:
    from kcorlib.run.pages import Link

    strata = study.strata
    pages = [
        Page("index.html", "KCOR report", ["overview"], [Link("The input data", "data.html")]),
        Page("data.html", "The input data", ["input"], [Link("All results", "index.html")]),
    ]
    for i, stratum in enumerate(strata):
        links = [Link("All results", "../index.html"), Link("The input data", "../data.html")]
        for word, j in (("Previous", i - 1), ("Next", i + 1)):
            if 0 <= j < len(strata):
                other = strata[j]
                name = other.group if other.enrollment == stratum.enrollment else other.title
                links.append(Link(f"{word}: {name}", f"../{stratum_page(*other.key)}"))
        parameters = {"enrollment": stratum.enrollment, "label": stratum.label}
        notebooks = stratum_notebooks(study.params, stratum.standardized)
        pages.append(Page(stratum_page(*stratum.key), stratum.title, notebooks, links, parameters))
    return pages


def progress(items: Iterable[Any], total: int, what: str) -> Iterable[Any]:
    return tqdm(items, what, total, bar_format="{desc}: {bar:24} {n}/{total} [{elapsed}]")


def _write_tables(study: "Study", stage: Path, jobs: int) -> dict[str, Any]:
    from threadpoolctl import threadpool_limits

    from kcorlib.base.spreadsheets import write_csv
    from kcorlib.study import TABLES
    from kcorlib.study.fit_table import log_lines

    with threadpool_limits(1):
        for _ in progress(study.compute(jobs), len(study.strata), "Estimates"):
            pass
    tables = {name: study.table(name) for name in TABLES}
    for name, table in tables.items():
        write_csv(table, stage / "tables" / f"{name}.csv")
    lines = [line for s in study.strata for line in log_lines(s, study.results(s).fits)]
    (stage / "KCOR_summary.log").write_text("".join(f"{s}\n" for s in lines), encoding="utf-8")
    return tables


def _write_pages(
    study: "Study", data: str | None, record: dict[str, Any], stage: Path, out: Path, jobs: int
) -> None:
    from kcorlib.run.kernel import on_kernels
    from kcorlib.run.pages import download_links, write_page

    downloads = download_links(stage)

    def make(kernel: "Kernel", page: Page) -> None:
        parameters = {"data": data, "params": record["params"], "shared": shared} | page.parameters
        about = f"the stratum '{page.title}'" if page.parameters else ""
        write_page(
            stage / page.path,
            [kernel.run(name, parameters, about) for name in page.notebooks],
            page.title,
            record,
            simulated=study.provenance.simulated,
            links=page.links,
            downloads=downloads if page.path == "index.html" else (),
        )

    pages = plan_pages(study)
    with tempfile.TemporaryDirectory(prefix="kcor-") as shared:
        study.share(Path(shared), data)
        with closing(on_kernels(make, pages, jobs, out)) as done:
            for _ in progress(done, len(pages), "Pages"):
                pass


def run(
    data: str | None,
    quiet_window: str | None,
    params_file: str | None,
    out: Path | None,
    jobs: int,
    pages: bool,
) -> Path:
    """Write the tables, and the pages if asked. Returns the index, or the folder of tables."""
    if params_file is None and (params_file := project_params()):
        say(f"Parameters are from {params_file}.")
    params = load_settings(Params, params_file, quiet_window=quiet_window)
    data, sha256 = locate_input(data, params_file)
    out = out or default_out(data or "simulated", params.quiet_window)
    result = out / ("index.html" if pages else "tables")
    notebooks = ["overview", "input", "standardized", *stratum_notebooks(params, False)]
    if not (opened := output.open_run(params, data, sha256, out, notebooks if pages else [])):
        return result
    record, fingerprints = opened

    from kcorlib.base.spreadsheets import write_workbook
    from kcorlib.study import TABLES, load_study

    output.check_free(out, [f"tables/{table}.csv" for table in TABLES])
    if pages:
        output.check_free(out, ["data.html", "tables.xlsx"])
    study = load_study(data, params)
    record["input"] |= {"name": study.provenance.name, "sha256": study.provenance.sha256}
    for warning in study.provenance.warnings:
        say(f"Warning: {warning}")
    with output.staged(out, fingerprints) as stage:
        tables = _write_tables(study, stage, jobs)
        write_record(record, stage)
        if pages:
            (stage / "tables.xlsx").touch()  # for the index to link to while it is being written
            with ThreadPoolExecutor(1) as beside:
                workbook = beside.submit(write_workbook, tables, stage / "tables.xlsx")
                _write_pages(study, data, record, stage, out, jobs)
                workbook.result()
    return result
