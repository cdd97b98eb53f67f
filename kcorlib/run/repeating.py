"""The folder `repeat/` of a report, from which a reader gets its tables without the registry."""

import json
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import yaml

from kcorlib.base.notebooks import running_folder
from kcorlib.base.project import PROJECT_PARAMS, REPEAT_FOLDER
from kcorlib.cohorts.params import Params
from kcorlib.readers.params import ReaderParams
from kcorlib.run.sources import Notebook

_ON_COUNTS = ("birth_years", "band_years", "by_sex", "cohorts_by", "reference_dose")
"""The readers' keys that still bear on the published counts. The rest have done their work."""

# These counts passed the checks as they were first read. Rounded, or summed from records, they can
# look like a fault that the original did not have.
_ALREADY_JUDGED = (
    *("dropped_rows", "lost_denominator", "missing_deaths"),
    *("moving_groups", "running_totals", "stray_labels"),
)


def repeat_params(params: Params) -> dict[str, Any]:
    """The params that give a run's tables from its own `tables/counts*.csv`."""
    done = (ReaderParams.model_fields.keys() - _ON_COUNTS) | {"scenario", "extra_notebooks"}
    keys = params.model_dump(mode="json", exclude=done, exclude_none=True)
    allow = [*_ALREADY_JUDGED, *(["totals"] if "totals" in params.allow else [])]
    return {"data": "../tables/counts*.csv", "allow": allow} | keys


def write_repeat(
    stage: Path, params: Params, methods: Iterable[Notebook], modules: Iterable[str]
) -> None:
    """Write the params, and a user's own `methods` with the `modules` beside them.

    A notebook is copied without its outputs, which may show exact counts.
    """
    folder = stage / REPEAT_FOLDER
    folder.mkdir(exist_ok=True)
    text = yaml.safe_dump(repeat_params(params), sort_keys=False, allow_unicode=True)
    heading = "# In this folder, `kcor tables` or `kcor report` repeats the analysis.\n"
    (folder / PROJECT_PARAMS).write_text(heading + text, encoding="utf-8")
    for method in methods:
        (folder / "notebooks").mkdir(exist_ok=True)
        content = json.dumps(method.node(), indent=1, ensure_ascii=False)
        (folder / "notebooks" / method.path.name).write_text(content + "\n", encoding="utf-8")
    for name in modules:
        target = (folder / "notebooks" / name).resolve()
        if target.is_relative_to(folder.resolve()):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(running_folder() / name, target)
