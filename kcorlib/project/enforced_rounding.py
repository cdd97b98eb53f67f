"""While a rounded report runs, the user's code gets only rounded counts from kcorlib."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

_ROUND_VARIABLE = "KCOR_ROUND_COUNTS"


@contextmanager
def enforcing_rounding(step: int | None) -> Iterator[None]:
    """Within this, the processes that run a user's code get only rounded counts from kcorlib."""
    if not step or enforced_rounding():
        yield
        return
    os.environ[_ROUND_VARIABLE] = str(step)
    try:
        yield
    finally:
        del os.environ[_ROUND_VARIABLE]


def enforced_rounding() -> int | None:
    """The `round_counts` of the run that started this process, if it has one."""
    return int(os.environ.get(_ROUND_VARIABLE) or 0) or None
