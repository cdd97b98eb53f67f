"""KCOR mortality comparisons between fixed cohorts.

KCOR is Steve Kirsch's method; this is an independent implementation.
Names load on first use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from kcorlib.errors import InputError
    from kcorlib.sin_table import kcor_sin
    from kcorlib.study import load_study

__all__ = ["InputError", "kcor_sin", "load_study"]

_HOMES = {"InputError": "errors", "kcor_sin": "sin_table", "load_study": "study"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'kcorlib' has no attribute {name!r}")
    return getattr(import_module(f"kcorlib.{_HOMES[name]}"), name)
