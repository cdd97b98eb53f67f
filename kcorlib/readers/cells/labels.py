"""Labels of doses and groups: one spelling for each, and which dose is the unexposed one."""

import re
import unicodedata

from kcorlib.base.spreadsheets import unguard
from kcorlib.base.words import natural_order

_UNEXPOSED = re.compile(
    r"\b(un|no[nt]?|never) ?(vax|vacc|exposed|treated|immuni[sz]|jab|dose)"
    r"|^(none|no|never|false|zero( doses?)?|ref(erence)?|naive)$"
    r"|^(placebo|controls?|comparator)( (group|arm|cohort))?$"
    r"|^[^\d<>-]*0+([.,]0+)?( ?[^\d+>-]+)?$"
)


def spelled(text: str) -> str:
    """One spelling for labels that look alike, such as 1 and 1.0."""
    text = unicodedata.normalize("NFKC", unguard(text))
    if re.fullmatch(r"-?\d{1,15}([.,]\d+|(\.\d+)?[eE]\+\d\d?)", text):
        number = float(text.replace(",", "."))
        return str(int(number)) if number.is_integer() else text
    return text


def is_unexposed(dose: str) -> bool:
    """Whether a label is one of the usual ways to say that a cohort had no dose.

    >>> [is_unexposed(dose) for dose in ("Not vaccinated", "dose_0", "placebo", "10", "0.5")]
    [True, True, True, False, False]
    """
    return bool(_UNEXPOSED.search(re.sub(r"[\s_]+|(?<=[a-z])-", " ", dose.lower())))


def dose_order(dose: str) -> tuple[bool, list[tuple[float, str]]]:
    """A sort key that puts the unexposed first, and then numbers in their order."""
    return not is_unexposed(dose), natural_order(re.sub(r"(?<=\d),(?=\d)", ".", dose))
