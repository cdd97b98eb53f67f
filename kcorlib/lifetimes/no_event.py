"""Names and labels that speak of censoring or survival, and so of no event."""

import re

_CENSORING = re.compile(
    r"(?<!un)(?<!not )(?<!non )"
    r"(cnsr|[cz]ens(or|ur|iert)|cens\b|\b(os|pfs|dfs|rfs|efs|ttp)?cen\b)|event ?free"
)
_SURVIVAL = re.compile(r"(?<!not )(alive|\bliving|surviv|\bsurv\b)")
_EVENT = re.compile(r"event|death|dead|died")
_FREE_OF = re.compile(r"free\b(?!.*event)")
_NEGATED = re.compile(r"\b(no|not|non|without) (?!of\b|alive|living|surv|cens)\w")

_STILL_FREE = re.compile(
    r"(still )?(alive|living|surviv|censor)|(cens|no|none|no event|not dead|\w+ ?free)$"
)
_LOST = re.compile(r"lost\b|ltfu$|withdr[ae]w|drop(ped)? ?out|emigrat|moved\b|unknown$|missing$")


def _words(text: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|[\W\d_]+", " ", text).lower().strip()


def names_no_event(name: str) -> bool:
    """Whether a 1 under this name may well mean that there was no event.

    >>> [names_no_event(name) for name in ("oscens", "relapse_free", "survival_event")]
    [True, True, False]
    """
    words = _words(name)
    if _SURVIVAL.search(words) and not _EVENT.search(words):
        return True
    return any(pattern.search(words) for pattern in (_CENSORING, _FREE_OF, _NEGATED))


def reads_as_event_free(label: str) -> bool:
    """Whether a label says that the person had no event. "Discharged alive" does not."""
    return bool(_STILL_FREE.match(_words(label)))


def reads_as_lost(label: str) -> bool:
    """Whether a label says that the person went out of sight."""
    return bool(_LOST.match(_words(label)))
