"""A report that is one notebook."""

from pathlib import Path

from kcorlib.base.settings import Settings
from kcorlib.run import output
from kcorlib.run.names import default_out
from kcorlib.run.record import locate_input, say, write_record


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
    out = out or default_out(data, notebook)
    if not (opened := output.open_run(params, data, sha256, out, [notebook])):
        return out / "index.html"
    record, fingerprints = opened

    from kcorlib.base.spreadsheets import read_written, write_workbook
    from kcorlib.run.kernel import on_kernels
    from kcorlib.run.pages import download_links, write_page

    say(f"Running {notebook}.ipynb")
    with output.staged(out, fingerprints) as stage:
        parameters = {"data": data, "params": record["params"], "out": str(stage)}
        executed = list(on_kernels(lambda k, name: k.run(name, parameters), [notebook], 1, out))
        write_record(record, stage)
        if tables := {path.stem: read_written(path) for path in sorted(stage.glob("tables/*.csv"))}:
            write_workbook(tables, stage / "tables.xlsx")
        links = download_links(stage)
        write_page(
            stage / "index.html", executed, title, record, simulated=simulated, downloads=links
        )
    return out / "index.html"
