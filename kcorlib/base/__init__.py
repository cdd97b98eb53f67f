"""Errors, weeks, words, arrays, text and settings. Nothing here knows of KCOR."""
