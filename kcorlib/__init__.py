"""KCOR mortality comparisons between fixed cohorts.

KCOR is Steve Kirsch's method; this is an independent implementation.
Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kcorlib import aliases

if TYPE_CHECKING:
    from kcorlib.base.errors import InputError
    from kcorlib.loading import load_study
    from kcorlib.study.sin_table import kcor_sin
    from kcorlib.trust.mantel_haenszel import rate_ratio

__all__ = ["InputError", "kcor_sin", "load_study", "rate_ratio"]

_HOMES = {
    "InputError": "base.errors",
    "kcor_sin": "study.sin_table",
    "load_study": "loading",
    "rate_ratio": "trust.mantel_haenszel",
}

aliases.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kcorlib' has no attribute {name!r}")
    return getattr(import_module(f"kcorlib.{_HOMES[name]}"), name)
