"""Progress on standard error: a bar on a terminal, and a few plain lines anywhere else."""

import re
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")

PROGRESS_LINE = re.compile(r".+: \d+ of \d+ after \d+ s")


def progress(items: Iterable[T], total: int, what: str) -> Iterator[T]:
    """Yield the `total` items, each of which is a finished piece of work, and count them."""
    if sys.stderr.isatty():
        from tqdm import tqdm

        yield from tqdm(items, what, total, bar_format="{desc}: {bar:24} {n}/{total} [{elapsed}]")
        return
    start = last = time.monotonic()
    for done, item in enumerate(items, 1):
        now, new_quarter = time.monotonic(), 4 * done // total > 4 * (done - 1) // total
        if done == total or (new_quarter and now - last > 2):
            sys.stderr.write(f"{what}: {done} of {total} after {now - start:.0f} s\n")
            sys.stderr.flush()
            last = now
        yield item
