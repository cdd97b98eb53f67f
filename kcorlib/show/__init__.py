"""Sentences, tables and figures for notebooks to display. Nothing here estimates anything.

A notebook imports the modules of this folder, or those of `classical/` and `competing/`. The other
folders hold the first screen, a paper's methods, and what the pages have in common.
"""
