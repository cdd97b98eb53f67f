"""`kcor report` and `kcor tables`.

Heavy imports wait until a run is known to be needed, which keeps an unchanged repeat quick.
"""

import json
from contextlib import nullcontext, suppress
from pathlib import Path

from kcorlib.base.errors import InputError
from kcorlib.base.settings import load_settings, read_params_file
from kcorlib.base.words import listing
from kcorlib.cohorts.params import METHOD_NAMES, Params
from kcorlib.project.enforced_rounding import enforcing_rounding
from kcorlib.project.files import REPEAT_FOLDER, project_params
from kcorlib.project.notebooks import own_folder
from kcorlib.run import output
from kcorlib.run.cache import Cache
from kcorlib.run.launcher import Launcher
from kcorlib.run.plan import notebook_names
from kcorlib.run.preflight import open_run
from kcorlib.run.record import locate_input, say
from kcorlib.run.sources import Notebook, is_bundled


def _report_notebooks(params: Params) -> dict[str, Notebook]:
    """Read the report's notebooks, and name any new ones beside them that it leaves out."""
    notebooks = {name: Notebook.named(name) for name in notebook_names(params)}
    for notebook in notebooks.values():
        notebook.check_parameters_cell()
    folder = own_folder()
    others = (path.name for path in folder.glob("*.ipynb") if path.stem not in notebooks)
    unused = sorted(name for name in others if not is_bundled(name))
    if unused and any(notebook.path.parent == folder for notebook in notebooks.values()):
        say(
            f"Not in the report: {listing(unused)}. To add a notebook, name it in "
            "`extra_notebooks` or `methods`."
        )
    return notebooks


def _slow_imports(params: Params) -> list[str]:
    """What kernels start with. Importing one must change nothing that a notebook could see."""
    solver = ["cvxpy"] if "quantile" in params.methods else []
    ours = ["kcorlib.show.common.style", "kcorlib.show.steps"]
    return ["matplotlib.backends.backend_svg", *solver, *ours]


def _without_outputs(notebook: Notebook) -> Notebook:
    """A method's notebook as `repeat/` gets it. This is what is run, and what `run.json` hashes."""
    content = json.dumps(notebook.node(), indent=1, ensure_ascii=False, sort_keys=True) + "\n"
    return Notebook(notebook.path, content.encode())


def _warn_of_earlier_report(out: Path | None, step: object) -> None:
    """A failed run loses nothing, so the folder that was to be rounded may hold exact counts."""
    if not (step and out and (earlier := output.earlier_params(out)) is not None):
        return
    if str(earlier_step := earlier.get("round_counts")) != str(step):
        how = f"rounded to {earlier_step}" if earlier_step else "not known to be rounded"
        say(
            f"Warning: this run failed, and {out} still holds an earlier run's results, whose "
            f"counts are {how}. Do not publish that folder in place of this run's."
        )


def run(
    data: str | None,
    quiet_window: str | None,
    params_file: str | None,
    out: Path | None,
    jobs: int,
    pages: bool,
    fresh: bool = False,
    round_counts: str | None = None,
) -> Path:
    """Write the tables, and the pages if asked. Returns the index, or the folder of tables."""
    if params_file is None and (params_file := project_params()):
        say(f"Using the parameters in {params_file}")
    try:
        params = load_settings(
            Params, params_file, quiet_window=quiet_window, round_counts=round_counts
        )
        return _write(data, params, params_file, out, jobs, pages, fresh)
    except BaseException:
        _warn_of_earlier_report(out, round_counts or _step_named_in(params_file))
        raise


def _step_named_in(params_file: str | None) -> object:
    """The file's `round_counts`, even if another of its keys is at fault."""
    with suppress(InputError):
        return params_file and read_params_file(Path(params_file))[0].get("round_counts")
    return None


def _write(
    data: str | None,
    params: Params,
    params_file: str | None,
    out: Path | None,
    jobs: int,
    pages: bool,
    fresh: bool,
) -> Path:
    data, sha256 = locate_input(data, params_file, params)
    scenario = "" if data else params.scenario or ""
    rounding = f"rounded-{params.round_counts}" if params.round_counts else ""
    out = out or output.default_out(data or "simulated", scenario, params.quiet_window, rounding)
    result = out / ("index.html" if pages else "tables")
    own = [name for name in params.methods if name not in METHOD_NAMES]
    methods = [_without_outputs(Notebook.named(name)) for name in own]
    notebooks = _report_notebooks(params) if pages else {}
    notebooks |= {method.name: method for method in methods}
    opened = open_run(
        params, params_file, data, sha256, out, list(notebooks.values()), fresh, pages
    )
    if not opened:
        return result

    # The kernels' imports begin first, and go on beside this process's own.
    with enforcing_rounding(params.round_counts):
        launcher = Launcher(_slow_imports(params)) if pages else None
    with launcher or nullcontext(), Cache(fresh) as cache:
        from kcorlib.run.estimates import Estimates
        from kcorlib.run.repeating import write_counts

        estimates = Estimates(opened, params, cache, methods)
        if data and "quiet_window" not in params.model_fields_set:
            say(
                f"No quiet window was given. The default, {params.quiet_window}, was chosen for "
                "Czechia. The report's data page shows whether it is quiet in your data."
            )
        output.check_free(out, [f"tables/{name}.csv" for name in estimates.study.table_names])
        with (
            enforcing_rounding(params.round_counts),
            output.staged(out, opened.fingerprints) as stage,
        ):
            if launcher:
                from kcorlib.run.report_pages import write_report

                write_report(opened, estimates, notebooks, cache, launcher, stage, jobs)
            else:
                list(estimates.follow(estimates.study.compute(jobs)))
                estimates.write(stage)
                opened.write_record(stage)
            write_counts(stage, estimates.study, opened.record["versions"])
    if params.round_counts and (others := output.not_written(out)):
        say(
            f"Warning: {out} also holds {listing(others)}, which this run did not write. Nothing "
            "there is known to be rounded, so look before you publish the folder."
        )
    if params.round_counts:
        say(f"Only {out / REPEAT_FOLDER} needs to be checked and released. See its README.txt.")
    return result
