"""Runs the methods and the checks over every stratum, into tables."""

from kcorlib.study.study import TABLES, Study, load_study

__all__ = ["TABLES", "Study", "load_study"]
