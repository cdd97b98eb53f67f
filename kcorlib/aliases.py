"""Paths that keep working wherever their code moves. Importing one gives the module behind it."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "analysis": "study.across_strata",
    "classical.command": "run.commands.survival",
    "classical.followup": "lifetimes.followup",
    "comparison": "trust.comparison",
    "competing.command": "run.commands.competing_risks",
    "covariates": "lifetimes.covariates",
    "design": "cohorts.design",
    "errors": "base.errors",
    "fits": "study.fit_table",
    "measure": "study.within_stratum",
    "options": "run.commands.options",
    "params": "cohorts.params",
    "ratios": "methods.ratios",
    "readers.decoding": "base.decoding",
    "readers.limits": "base.limits",
    "readers.refusals": "lifetimes.refusals",
    "resample": "cohorts.draws",
    "residuals": "methods.residuals",
    "rsurvival": "lifetimes.rsurvival",
    "run.spreadsheets": "base.spreadsheets",
    "settings": "base.settings",
    "simulate": "cohorts.simulated.counts",
    "sin_table": "study.sin_table",
    "source": "readers.source",
    "standardize": "trust.standardize",
    "strata": "cohorts.strata",
    "truth": "validation.truth",
    "validation.command": "run.commands.validate",
    "validation.scenarios": "cohorts.simulated.scenarios",
    "weeks": "base.weeks",
}


class _Aliases:
    """A finder and loader, asked only for what the usual ones do not find."""

    def find_spec(self: Any, name: str, *_: object) -> ModuleSpec | None:
        package, _dot, path = name.partition(".")
        return ModuleSpec(name, self) if package == "kcorlib" and path in MOVED else None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        path = MOVED[module.__name__.removeprefix("kcorlib.")]
        sys.modules[module.__name__] = import_module(f"kcorlib.{path}")


def install() -> None:
    sys.meta_path.append(_Aliases())
