"""The folder `repeat/` of a report, which gives the report again wherever it is taken."""

import shutil
from collections.abc import Iterable, Mapping
from pathlib import Path

import yaml

from kcorlib.cohorts.params import Params
from kcorlib.cohorts.published import write_published
from kcorlib.project.files import PROJECT_PARAMS, REPEAT_FOLDER
from kcorlib.project.notebooks import running_folder
from kcorlib.run.checker_note import checker_note
from kcorlib.run.sources import Notebook
from kcorlib.study import Study

_COUNTS_FOLDER = "counts"


def write_counts(stage: Path, study: Study, versions: Mapping[str, str]) -> None:
    """Write the counts that the report follows from, and a note for whoever checks them."""
    folder = stage / REPEAT_FOLDER
    pooled = [stratum.label for stratum in study.all_strata if stratum.bands]
    tables = {name: study.table(name) for name in study.table_names if name.startswith("counts")}
    finest = {name: table[~table.stratum.isin(pooled)] for name, table in tables.items()}
    rows = write_published(folder / _COUNTS_FOLDER, finest, study.provenance, study.params)
    (folder / "README.txt").write_text(checker_note(study, rows, versions), encoding="utf-8")


def write_repeat(
    stage: Path, params: Params, methods: Iterable[Notebook], modules: Iterable[str]
) -> None:
    """Write the params, and a user's own `methods` with the `modules` beside them.

    The notebooks must be without their outputs, which may show exact counts.
    """
    folder = stage / REPEAT_FOLDER
    folder.mkdir(exist_ok=True)
    done = {"scenario", "extra_notebooks"}
    keys = params.model_dump(mode="json", exclude=done, exclude_none=True)
    text = yaml.safe_dump({"data": _COUNTS_FOLDER} | keys, sort_keys=False, allow_unicode=True)
    heading = "# In this folder, `kcor tables` or `kcor report` repeats the analysis.\n"
    (folder / PROJECT_PARAMS).write_text(heading + text, encoding="utf-8")
    for method in methods:
        (folder / "notebooks").mkdir(exist_ok=True)
        (folder / "notebooks" / method.path.name).write_bytes(method.content)
    for name in modules:
        target = (folder / "notebooks" / name).resolve()
        if target.is_relative_to(folder.resolve()):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(running_folder() / name, target)
