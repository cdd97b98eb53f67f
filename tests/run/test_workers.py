"""The threads that do a run's tasks. These tasks start no kernel."""

import threading

import pytest

from kcorlib.run.kernels import Kernels
from kcorlib.run.launcher import Launcher


@pytest.fixture
def launcher():
    with Launcher() as launcher:
        yield launcher


def test_tasks_run_side_by_side_and_while_more_are_coming(launcher, tmp_path):
    together = threading.Barrier(3, timeout=30)

    def tasks():
        yield from "ab"
        together.wait()

    with Kernels(launcher, 2, tmp_path) as kernels:
        assert sorted(kernels.map(lambda task: together.wait() * 0 + ord(task), tasks())) == [
            97,
            98,
        ]


def test_after_a_failure_no_task_begins_but_all_are_asked_for(launcher, tmp_path):
    asked, begun = [], []

    def work(task):
        begun.append(task)
        raise OSError("Too many open files")

    with (
        Kernels(launcher, 1, tmp_path) as kernels,
        pytest.raises(OSError, match="Too many open files"),
    ):
        list(kernels.map(work, (asked.append(task) or task for task in range(3))))
    assert (asked, begun) == ([0, 1, 2], [0])
