from importlib import import_module
from typing import Any

from kcorlib.study.study import TABLES, Study

__all__ = ["TABLES", "Study"]


def __getattr__(name: str) -> Any:
    """Released programs may import `load_study` from here."""
    if name != "load_study":
        raise AttributeError(f"module 'kcorlib.study' has no attribute {name!r}")
    return import_module("kcorlib.loading").load_study
