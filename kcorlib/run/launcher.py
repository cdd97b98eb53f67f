"""The processes of a run's kernels.

A kernel takes seconds to import the libraries, and each run of a user's notebook needs a new one.
So one process imports them, runs no notebook, and forks a copy of itself for each kernel. Where
forking is not safe, that process becomes the kernel, and another is started for the next.
"""

import gc
import json
import os
import shutil
import signal
import site
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn, Self

import psutil

from kcorlib.base.errors import RunError
from kcorlib.project.imports import imported
from kcorlib.project.kernel import SHARED_VARIABLE
from kcorlib.project.notebooks import running_folder

FORKS = sys.platform == "linux"

# Each kernel has a core to itself, so the libraries in it should start no threads.
_VARIABLES = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_VARIABLES["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
_VARIABLES |= {"JPY_PARENT_PID": "0", "JPY_INTERRUPT_EVENT": "0"}  # of a kernel that runs `!kcor`


def is_running(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def kill(process: psutil.Process) -> None:
    """End a process and all that it started."""
    with suppress(psutil.Error):
        for each in (*process.children(recursive=True), process):
            with suppress(psutil.Error):
                each.kill()
        process.wait(10)


class Launcher:
    """Starts kernels with `modules` imported, and the present environment. None outlives it."""

    def __init__(self, modules: Sequence[str] = ()) -> None:
        program = f"from {__name__} import serve; serve({os.getpid()}, {list(modules)}, {FORKS})"
        self._command = [sys.executable, "-P", "-c", program]
        self._folder = tempfile.TemporaryDirectory(prefix="kcor-")
        self.shared = Path(self._folder.name)
        """Where the run leaves its results for the kernels, and each kernel has a folder."""
        self._environment = os.environ | _VARIABLES | {SHARED_VARIABLE: str(self.shared)}
        self._started: list[tuple[Any, psutil.Process]] = []
        self._turn, self._ready, self._closed = threading.Lock(), False, False

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
        self._folder.cleanup()

    def start(self) -> None:
        """Begin the imports, unless they have begun."""
        if self._closed:
            raise RunError("The run has ended.")
        if not self._ready:
            server = subprocess.Popen(
                self._command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd=running_folder(),
                env=self._environment,
                start_new_session=True,  # Ctrl-C is for the run, which ends its kernels itself
            )
            self._started.append((server, psutil.Process(server.pid)))
            self._ready = True

    def launch(self, arguments: Sequence[str]) -> psutil.Process:
        """A new kernel, started with ipykernel's `arguments`."""
        with self._turn:
            self.start()
            (server, _), self._ready = self._started[-1], FORKS
            try:
                os.write(server.stdin.fileno(), f"{json.dumps(arguments)}\n".encode())
                return psutil.Process(int(server.stdout.readline()))
            except (OSError, ValueError, psutil.Error):
                raise RunError("A notebook kernel would not start.") from None

    def close(self) -> None:
        """End every kernel, from any thread. Whatever is running on one then fails."""
        self._closed = True
        with self._turn:
            for server, process in self._started:
                with suppress(psutil.Error):
                    for each in (*process.children(), process):
                        kill(each)
                server.stdin.close()
                server.stdout.close()
                server.wait()


# The rest of this module runs in the launched processes.


def _end_with(run: int, shared: str) -> NoReturn:
    """Wait for the process `run`. If it was killed, it could not remove its data from `shared`."""
    with suppress(psutil.Error):
        process = psutil.Process(run)
        while is_running(process):
            time.sleep(0.2)
    shutil.rmtree(shared, ignore_errors=True)
    os._exit(1)


def serve(run: int, modules: list[str], forks: bool) -> None:
    """Start a kernel for each line of input, and print its id. None outlives the process `run`."""
    shared = os.environ[SHARED_VARIABLE]
    answers, nowhere = os.dup(1), os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 1)
    gc.set_threshold(100_000)  # importing makes many objects and no garbage, and so does drawing
    from ipykernel.kernelapp import IPKernelApp

    for name in modules:
        import_module(name)
    gc.freeze()
    if forks:
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that no kernel is left a zombie
    while line := sys.stdin.readline():
        if not forks or os.fork() == 0:
            break
    else:
        _end_with(run, shared)
    if forks:
        signal.signal(signal.SIGCHLD, signal.SIG_DFL)
        import_module("numpy.random").seed()  # or every copy would draw the same numbers
    os.write(answers, b"%d\n" % os.getpid())
    os.close(answers)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 2)
    threading.Thread(target=_end_with, args=[run, shared], daemon=True).start()
    IPKernelApp.launch_instance(json.loads(line))


def enter(notebook: str, names: dict[str, object]) -> None:
    """Give a user's notebook, whose variables are `names`, what JupyterLab would."""
    os.environ["JPY_SESSION_NAME"] = names["__session__"] = notebook
    names["exit"] = names["quit"] = sys.exit  # IPython's own would pass for a kernel that died
    # IPython's place for it: after the standard library, and before installed packages.
    installed = [i for i, place in enumerate(sys.path) if place in site.getsitepackages()]
    sys.path.insert(min(installed, default=0), str(Path(notebook).parent))


def leave(file: str) -> None:
    """Write to `file` what the notebook has imported."""
    Path(file).write_text(json.dumps(imported()), encoding="utf-8")
