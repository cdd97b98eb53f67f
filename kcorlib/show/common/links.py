"""What the pages of a report are called, and which notebooks make them."""

import hashlib
import re
from typing import TYPE_CHECKING

from kcorlib.cohorts.params import Params

if TYPE_CHECKING:
    from kcorlib.study import Study

UNFOLDED = ("summary", "over_time", "readings", "products")
"""The notebooks that are open when a stratum's page is. The others are folded."""


def report_title(study: "Study") -> str:
    """The study's `title`, or else one that names its data."""
    params, provenance = study.params, study.provenance
    if params.title:
        return params.title
    by = "dose" if study.all_strata[0].counts_doses else params.exposure or "cohort"
    if params.scenario:
        return f"Mortality by {by} in a simulation: {params.scenario.lower()}"
    name = "simulated data" if provenance.name == "simulated" else provenance.name
    return f"Mortality by {by} in {name}"


def slug(text: str) -> str:
    """A file name for any text. Texts differ in theirs even where the disk ignores case."""
    safe = re.sub(r"[^a-z0-9]+", "-", text.lower())[:40].strip("-")
    if safe == text:
        return safe
    return f"{safe}_{hashlib.sha256(text.encode()).hexdigest()[:8]}".lstrip("_")


def stratum_page(enrollment: str, label: str) -> str:
    return f"strata/{enrollment}_{slug(label)}.html"


def stratum_notebooks(params: Params, standardized: bool) -> list[str]:
    """The notebooks of a stratum's page, in order."""
    names = ["summary", "readings", "products", "over_time"]
    names += (
        ["standardized", "kcor"] if standardized else ["data", *params.methods, "kcor", "placebo"]
    )
    names += ["sensitivity", "controls", "classical"]
    wanted = {
        "products": params.cohorts_by == "product",
        "placebo": params.placebo_splits > 0,
        "sensitivity": params.sensitivity,
        "classical": not standardized,
    }
    return [*(name for name in names if wanted.get(name, True)), *params.extra_notebooks]
