"""Failures that reach the user as one message, with no traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file or a setting cannot be used. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """The input was fine, but the run could not finish."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them where none is near."""
    choices = list(choices)
    if near := get_close_matches(word.lower(), choices, n=1):
        return f"Did you mean '{near[0]}'?"
    return f"Choose from: {', '.join(choices)}."
