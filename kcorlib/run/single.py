"""The earlier name of `notebook_report`."""

from kcorlib.run.notebook_report import notebook_report

__all__ = ["notebook_report"]
