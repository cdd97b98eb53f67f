"""Running the notebooks of the KCOR report's pages, or finding their outputs in the cache."""

import json
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain
from pathlib import Path

from kcorlib.base.progress import progress
from kcorlib.base.spreadsheets import write_workbook
from kcorlib.run.cache import Cache
from kcorlib.run.estimates import Estimates
from kcorlib.run.kernels import Kernels, Relay, subject
from kcorlib.run.launcher import Launcher
from kcorlib.run.output import check_free
from kcorlib.run.pages.cells import Cells
from kcorlib.run.pages.export import export_cells, write_page
from kcorlib.run.pages.site import Site, download_links
from kcorlib.run.plan import Page, plan_pages
from kcorlib.run.preflight import Run
from kcorlib.run.record import say
from kcorlib.run.sources import Notebook, Outputs, digest
from kcorlib.show.common.links import report_title, stratum_page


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
    launcher: Launcher,
    stage: Path,
    jobs: int,
) -> None:
    """Write the tables and the pages. A stratum's notebooks run as soon as it has its results."""
    study, pages = estimates.study, plan_pages(estimates.study)
    check_free(run.out, ["tables.xlsx", *(page.path for page in pages)])
    source, title = study.provenance, report_title(study)
    site = Site(pages, source.name, source.simulated, title, source.cautions, notebooks, run.record)

    def ready_pages() -> Iterator[Page]:
        by_path = {page.path: page for page in pages}
        for stratum in estimates.follow(study.sharing(launcher.shared, run.data, jobs)):
            yield by_path.pop(stratum_page(*stratum.key))
        # The files that the index links to are written before its notebook is even asked for.
        write_workbook(estimates.write(stage), stage / "tables.xlsx")
        run.write_record(stage)
        yield from by_path.values()

    def outputs_of(notebook: Notebook, page: Page) -> Outputs:
        about = f"the stratum '{page.title}'" if page.parameters else ""
        # A long cell is slow to run, and only a user's code may look up a key that has its default.
        params = study.params.model_dump(mode="json", exclude_defaults=not notebook.own_code)
        parameters = {"data": run.data, "params": params} | page.parameters
        key = digest(run.basis, run.fingerprints["figures"], notebook.digests["code"], parameters)
        reusable = estimates.reusable and not notebook.own_code
        if reusable and (kept := cache.load(key)):
            outputs = json.loads(kept)
            _repeat_warnings(outputs, subject(notebook, about))
            return outputs
        outputs = kernels.run(notebook, parameters | {"shared": str(launcher.shared)}, about)
        if reusable:
            cache.store(key, json.dumps(outputs).encode())
        return outputs

    def write(page: Page) -> list[tuple[Page, Cells]]:
        """Write a page, and return its parts."""
        parts = [notebooks[name] for name in dict.fromkeys(page.notebooks)]
        ours = {part: outputs_of(part, page) for part in parts if not part.own_code}
        cells: dict[str, Cells] = {}
        # A user's notebook may write an image, which must be read before it is written again.
        with kernels.alone() if len(ours) < len(parts) else nullcontext():
            for part in parts:
                outputs = ours[part] if part in ours else outputs_of(part, page)
                cells[part.name] = export_cells(part.node(outputs), part.path)
        downloads = download_links(stage) if page is pages[0] else ()
        write_page(stage, site.layout(page, cells, downloads))
        return [(page, part) for part in cells.values()]

    with Kernels(launcher, jobs, run.out) as kernels:
        written = list(progress(kernels.map(write, ready_pages()), len(pages), "Pages"))
    warnings: set[str] = set()
    for page, part in chain.from_iterable(written):
        warnings.update(part.warnings, part.dead_links(stage / page.path))
    for warning in sorted(warnings):
        say(f"Warning: {warning}")
    run.note_imports(kernels.imports)
    run.write_record(stage)
