"""A report that is one notebook."""

from pathlib import Path

from kcorlib.base.settings import Settings
from kcorlib.run import output
from kcorlib.run.launcher import Launcher
from kcorlib.run.preflight import open_run
from kcorlib.run.record import locate_input, say
from kcorlib.run.sources import Notebook


def notebook_report(
    notebook: str,
    title: str,
    params: Settings,
    data: str | None,
    params_file: str | None,
    out: Path | None,
    simulated: bool = False,
) -> Path:
    """Run a notebook into `index.html`, and return that path.

    The notebook's parameters are `data`, `params` and `out`. It writes its tables as
    `out/tables/*.csv`; an `InputError` that it raises reaches the user as bad input.
    """
    data, sha256 = locate_input(data, params_file)
    out = out or output.default_out(data, notebook)
    source = Notebook.named(notebook)
    source.check_parameters_cell()
    if not (run := open_run(params, params_file, data, sha256, out, [source])):
        return out / "index.html"
    output.check_free(out, ["index.html"])

    from kcorlib.base.spreadsheets import read_written, write_workbook
    from kcorlib.run.kernels import Kernels
    from kcorlib.run.pages.export import export_cells, write_page
    from kcorlib.run.pages.site import Site, download_links
    from kcorlib.run.plan import Page

    say(f"Running {notebook}.ipynb")
    with output.staged(out, run.fingerprints) as stage:
        parameters = {"data": data, "params": run.record["params"], "out": str(stage)}
        with Launcher() as launcher, Kernels(launcher, 1, out) as kernels:
            (outputs,) = kernels.map(lambda task: kernels.run(task, parameters), [source])
        run.note_imports(kernels.imports)
        run.write_record(stage)
        if tables := {path.stem: read_written(path) for path in sorted(stage.glob("tables/*.csv"))}:
            write_workbook(tables, stage / "tables.xlsx")
        page = Page("index.html", title, [notebook])
        cells = export_cells(source.node(outputs), source.path)
        name = run.record["input"]["name"] or ("simulated" if simulated else "the built-in example")
        site = Site([page], name, simulated, notebooks={notebook: source}, record=run.record)
        write_page(stage, site.layout(page, {notebook: cells}, download_links(stage)))
        for warning in dict.fromkeys(cells.warnings + cells.dead_links(stage / page.path)):
            say(f"Warning: {warning}")
    return out / "index.html"
