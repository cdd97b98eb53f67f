"""The threads that hand out notebooks always end. These tasks never start their kernels."""

import sys
import threading
import time

import pytest

from kcorlib.run import kernel
from kcorlib.run.kernel import on_kernels


def outcome(program):
    """What `program` returns, in a list that is empty if it hangs."""
    returned = []
    thread = threading.Thread(target=lambda: returned.append(program()), daemon=True)
    thread.start()
    thread.join(30)
    return returned


@pytest.fixture
def long_turns():
    """A busy thread keeps the interpreter from the others, as it does on a loaded machine."""
    usual = sys.getswitchinterval()
    sys.setswitchinterval(1)
    yield
    sys.setswitchinterval(usual)


def keep_busy(seconds):
    end = time.perf_counter() + seconds
    while time.perf_counter() < end:
        pass


def test_a_worker_that_wakes_late_to_find_its_task_taken_still_ends(long_turns, tmp_path):
    def naps():
        yield 0.01
        time.sleep(0.005)  # one worker begins this nap
        keep_busy(0.015)  # it finishes, and is first in line for the interpreter
        yield 0
        keep_busy(0.06)  # the other wakes for the new task, and is second in line

    def program():
        runs = [on_kernels(lambda _, nap: time.sleep(nap), naps(), 2, tmp_path) for _ in range(10)]
        return [len(list(run)) for run in runs]

    assert outcome(program) == [[2] * 10]


def test_workers_that_cannot_open_an_event_loop_end_the_run_with_the_cause(tmp_path, monkeypatch):
    def fail():
        raise OSError("Too many open files")

    def program():
        with pytest.raises(OSError) as raised:
            list(on_kernels(lambda _, task: task, [1], 2, tmp_path))
        return str(raised.value)

    monkeypatch.setattr(kernel, "ensure_event_loop", fail)
    assert outcome(program) == ["Too many open files"]
