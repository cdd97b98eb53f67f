"""Sentences, tables and figures for notebooks to display. Nothing here estimates anything.

The folders say which part of a page each module serves. Notebooks import the modules by short
names, as in `from kcorlib.show import overview`, which `kcorlib.aliases` maps to these folders.
"""
