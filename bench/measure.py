"""Timing, memory, and the line that sets a figure beside its target."""

import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import count
from statistics import median
from typing import Any

import psutil

ROUNDS = 5
"""How often two commands are timed in turn, where their ratio has a target."""


@dataclass(frozen=True)
class Usage:
    seconds: float
    peak_gb: float
    """The most resident memory that the process held, sampled every 20 ms."""
    child_peak_gb: float
    """The same for the largest of its children, sampled every 200 ms."""


def seconds(work: Callable[[], Any], repeats: int = 1) -> float:
    """The shortest of `repeats` runs."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run(command: Sequence[object], **options: Any) -> Usage:
    """Run a command to its end. If it fails, so does the benchmark."""
    with tempfile.TemporaryFile() as log:
        start, peak, child_peak = time.perf_counter(), 0, 0
        process = psutil.Popen([str(part) for part in command], stdout=log, stderr=log, **options)
        for tick in count():
            if process.poll() is not None:
                break
            with suppress(psutil.Error):
                peak = max(peak, process.memory_info().rss)
                if tick % 10 == 0:  # finding children takes enough time to slow the command
                    sizes = [child.memory_info().rss for child in process.children()]
                    child_peak = max([child_peak, *sizes])
            time.sleep(0.02)
        elapsed = time.perf_counter() - start
        if process.returncode:
            log.seek(0)
            print(log.read().decode(errors="replace")[-2000:])
            raise subprocess.CalledProcessError(process.returncode, process.args)
    return Usage(elapsed, peak / 1e9, child_peak / 1e9)


def show(
    what: str, value: float, at_most: float | None = None, at_least: float | None = None
) -> None:
    verdict = ""
    if at_most is not None:
        verdict = f"at most {at_most:g}: {'met' if value <= at_most else 'MISSED'}"
    if at_least is not None:
        verdict = f"at least {at_least:g}: {'met' if value >= at_least else 'MISSED'}"
    print(f"  {what:<68}{value:>9.3g}  {verdict}", flush=True)


def show_median(what: str, rounds: Sequence[float], at_most: float | None = None) -> None:
    """Judge by the middle round, since a shared machine's speed drifts from minute to minute."""
    show(what, median(rounds), at_most)
    print(f"    {len(rounds)} rounds, from {min(rounds):.3g} to {max(rounds):.3g}", flush=True)
