"""Labels of doses and groups: one spelling for each, and which dose is the unexposed one."""

import re
import unicodedata
from functools import lru_cache

from kcorlib.base.spreadsheets import unguard
from kcorlib.base.words import natural_order

_UNEXPOSED = re.compile(
    r"\b(un|no[nt]?|never) ?(vax|vacc|exposed|treated|immuni[sz]|jab|dose)"
    r"|^(none|no|never|false|zero( doses?)?|ref(erence)?|naive)$"
    r"|^(placebo|controls?|comparator)( (group|arm|cohort))?$"
    r"|^[^\d<>-]*0+([.,]0+)?( ?[^\d+>-]+)?$"
)
_INVISIBLE = re.compile("[\xad\u200b-\u200f\u2060\ufeff]")
_DASHES = re.compile("[\u2010-\u2015\u2212]")


def spelled(text: str) -> str:
    """One spelling for labels that look alike, such as 1 and 1.0."""
    text = unicodedata.normalize("NFKC", unguard(text))
    if re.fullmatch(r"-?\d{1,15}([.,]\d+|(\.\d+)?[eE]\+\d\d?)", text):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else text
    return text


@lru_cache(maxsize=200_000)
def label_key(text: str) -> str:
    """What is left of a label without its case, the width and form of its letters, and spacing.

    >>> {label_key(text) for text in ("Société  A-1", "ＳＯＣＩE\\u0301TÉ A–1\\u200b")}
    {'société a-1'}
    """
    return label_form(spelled(text.strip())).casefold()


def label_form(text: str) -> str:
    """A label without the differences that a reader would hardly see."""
    text = _INVISIBLE.sub("", unicodedata.normalize("NFKC", text))
    return " ".join(_DASHES.sub("-", text).split())


def is_unexposed(dose: str) -> bool:
    """Whether a label is one of the usual ways to say that a cohort had no dose.

    >>> [is_unexposed(dose) for dose in ("Not vaccinated", "dose_0", "placebo", "10", "0.5")]
    [True, True, True, False, False]
    """
    return bool(_UNEXPOSED.search(re.sub(r"[\s_]+|(?<=[a-z])-", " ", dose.lower())))


def dose_order(dose: str) -> tuple[bool, list[tuple[float, str]]]:
    """A sort key that puts the unexposed first, and then numbers in their order."""
    return not is_unexposed(dose), natural_order(re.sub(r"(?<=\d),(?=\d)", ".", dose))
