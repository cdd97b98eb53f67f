"""Failures that reach the user as one message, with no traceback."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches

_MOST_SHOWN = 12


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


def all_of(messages: Sequence[str]) -> str:
    """One message for every fault that a run has seen, so that one more run can mend them all.

    >>> all_of(["a is wrong.", "b is missing."])
    'There are 2 things to mend. (1) a is wrong. (2) b is missing.'
    """
    messages = list(dict.fromkeys(messages))
    if len(messages) == 1:
        return messages[0]
    numbered = " ".join(f"({i}) {message}" for i, message in enumerate(messages[:_MOST_SHOWN], 1))
    numbered += " The others are not shown." * (len(messages) > _MOST_SHOWN)
    return f"There are {len(messages)} things to mend. {numbered}"
