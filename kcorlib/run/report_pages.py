"""The pages of the KCOR report: which there are, and running their notebooks."""

import json
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from kcorlib.base.progress import progress
from kcorlib.base.spreadsheets import write_workbook
from kcorlib.run.cache import Cache
from kcorlib.run.cells import Outputs
from kcorlib.run.estimates import Estimates
from kcorlib.run.kernel import Kernel, Relay, on_kernels, subject
from kcorlib.run.opening import Run
from kcorlib.run.output import check_free
from kcorlib.run.pages import Link, Page, Site, download_links
from kcorlib.run.record import write_record
from kcorlib.run.sources import Notebook, digest
from kcorlib.show.links import UNFOLDED, stratum_notebooks, stratum_page
from kcorlib.study import Study


def plan_pages(study: Study) -> list[Page]:
    """The index, the other pages about the whole study, and then a page for each stratum."""
    whole = {
        "overview": Link("All results", "index.html"),
        "input": Link("The input data", "data.html"),
    }
    if "since_dose" in study.table_names:
        whole["since_dose"] = Link("Time since a dose", "since_dose.html")
    pages = []
    for name, link in whole.items():
        title = "KCOR report" if name == "overview" else link.text
        pages.append(Page(link.href, title, [name], [to for to in whole.values() if to != link]))
    strata = study.strata
    unfolded = {*UNFOLDED, *study.params.extra_notebooks}
    for i, stratum in enumerate(strata):
        links = [Link(link.text, f"../{link.href}") for link in whole.values()]
        for word, j in (("Previous", i - 1), ("Next", i + 1)):
            if 0 <= j < len(strata):
                other = strata[j]
                name = other.group if other.enrollment == stratum.enrollment else other.title
                links.append(Link(f"{word}: {name}", f"../{stratum_page(*other.key)}"))
        parameters = {"enrollment": stratum.enrollment, "label": stratum.label}
        notebooks = stratum_notebooks(study.params, stratum.standardized)
        path, folded = stratum_page(*stratum.key), set(notebooks) - unfolded
        pages.append(Page(path, stratum.title, notebooks, links, parameters, folded))
    return pages


def _repeat_warnings(outputs: Outputs, what: str) -> None:
    for cell in outputs:
        for output in cell:
            if output.get("name") == "stderr":
                Relay(what).write(output["text"])


def write_report(
    run: Run,
    estimates: Estimates,
    notebooks: dict[str, Notebook],
    cache: Cache,
    stage: Path,
    jobs: int,
) -> None:
    """Write the tables and the pages. A stratum's notebooks run as soon as it has its results."""
    study, pages = estimates.study, plan_pages(estimates.study)
    check_free(run.out, ["tables.xlsx", *(page.path for page in pages)])
    provenance = study.provenance
    site = Site(stage, pages, notebooks, run.record, provenance.simulated, provenance.cautions)
    code = {name: notebook.code_digest() for name, notebook in notebooks.items()}

    def tasks() -> Iterator[tuple[Page, str]]:
        by_path = {page.path: page for page in pages}
        for stratum in estimates.follow(study.sharing(Path(shared), run.data, jobs)):
            page = by_path.pop(stratum_page(*stratum.key))
            yield from ((page, name) for name in page.notebooks)
        # The files that the index links to are written before its notebook is even asked for.
        write_workbook(estimates.write(stage), stage / "tables.xlsx")
        write_record(run.record, stage)
        yield from ((page, name) for page in by_path.values() for name in page.notebooks)

    def execute(kernel: Kernel, task: tuple[Page, str]) -> tuple[Page, str, Outputs]:
        page, name = task
        notebook, about = notebooks[name], f"the stratum '{page.title}'" if page.parameters else ""
        parameters = {"data": run.data, "params": run.record["params"]} | page.parameters
        key = digest(estimates.key, code[name], parameters)
        if kept := cache.load(key):
            outputs = json.loads(kept)
            _repeat_warnings(outputs, subject(notebook, about))
            return page, name, outputs
        outputs = kernel.run(notebook, parameters | {"shared": shared}, about)
        if estimates.can_be_kept() and notebook.code_digest() == code[name]:
            cache.store(key, json.dumps(outputs).encode())
        return page, name, outputs

    def written(executed: Iterator[tuple[Page, str, Outputs]]) -> Iterator[Page]:
        waiting: dict[str, dict[str, Outputs]] = defaultdict(dict)
        for page, name, outputs in executed:
            waiting[page.path][name] = outputs
            if len(waiting[page.path]) == len(set(page.notebooks)):
                downloads = download_links(stage) if page is pages[0] else ()
                site.write(page, waiting.pop(page.path), downloads)
                yield page

    with tempfile.TemporaryDirectory(prefix="kcor-") as shared:
        running = on_kernels(execute, tasks(), jobs, run.out, early=not estimates.reused)
        with closing(running) as executed:
            list(progress(written(executed), len(pages), "Pages"))
