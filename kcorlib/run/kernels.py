"""Running notebooks with papermill: ours on kernels that are reused, and a user's on new ones."""

import io
import json
import logging
import os
import re
import secrets
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import nbformat
from jupyter_client import AsyncKernelClient, write_connection_file
from jupyter_core.utils import ensure_event_loop, run_sync
from nbclient.exceptions import DeadKernelError
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import NotebookExecutionManager
from papermill.parameterize import parameterize_notebook

from kcorlib.base.errors import InputError, RunError
from kcorlib.base.progress import PROGRESS_LINE
from kcorlib.project.imports import Imports
from kcorlib.project.notebooks import has_tag
from kcorlib.run.launcher import Launcher, is_running, kill
from kcorlib.run.output import new_folder
from kcorlib.run.record import say
from kcorlib.run.sources import Notebook, Outputs

T = TypeVar("T")
R = TypeVar("R")

_SILENT = logging.getLogger("kcorlib.kernel")
_SILENT.addHandler(logging.NullHandler())
_SILENT.propagate = False
logging.getLogger("papermill").setLevel(logging.ERROR)

_START_SECONDS = 120


class Relay(io.TextIOBase):
    """Passes a notebook's warnings and progress on to the terminal as they come."""

    def __init__(self, what: str) -> None:
        self.what = what

    def write(self, text: str) -> int:
        if text.startswith("\r") or text.isspace():
            if sys.stderr.isatty():
                print(text, end="", file=sys.stderr, flush=True)
        elif PROGRESS_LINE.match(text):
            say(text.strip())
        elif "To exit: use" not in text:  # IPython's advice on sys.exit(), which fails the run
            say(f"{self.what} warns: {text.strip()}")
        return len(text)


def subject(notebook: Notebook, about: str) -> str:
    """How a message names a notebook that is run for `about`."""
    return f"The notebook {notebook.path.name}" + (f", for {about}," if about else "")


def _problem(executed: nbformat.NotebookNode) -> str:
    """What went wrong in a notebook, if anything did. Raises any `InputError` that it raised.

    Papermill's own verdict will not do: it passes an early exit, and fails an expected error.
    """
    for cell in executed.cells:
        errors = [output for output in cell.get("outputs", ()) if output.output_type == "error"]
        if not errors or has_tag(cell, "raises-exception"):
            continue
        name, message = errors[0].ename, errors[0].evalue.strip()
        if name == "InputError":
            raise InputError(message)
        if name == "SystemExit" and message in ("", "0"):
            return "called sys.exit() before its end"
        if name == "StdinNotImplementedError":
            return "asks for input, which nobody can give in a report"
        if name == "FileNotFoundError":
            message += ". As in JupyterLab, paths start from the folder of the notebooks"
        return f"failed with {name}: {message}"
    return "failed, and gave no reason" if executed.metadata.papermill["exception"] else ""


class NotebookError(RunError):
    def __init__(self, message: str, name: str, executed: nbformat.NotebookNode) -> None:
        super().__init__(re.sub(r"\.?\s*$", ".", message, count=1))
        self.name, self.executed = name, executed

    def kept(self, folder: Path) -> RunError:
        """Save the notebook as far as it ran, and say where."""
        path = new_folder(folder, "failed-") / f"{self.name}.ipynb"
        path.write_text(nbformat.v4.writes(self.executed), encoding="utf-8")
        return RunError(f"{self} The executed notebook is kept in {path}")


class Kernel(AsyncKernelClient):
    """A kernel's process, and the connection to it. With `own`, it is for a user's notebook."""

    def __init__(self, launcher: Launcher, own: bool) -> None:
        super().__init__(log=_SILENT)
        self._folder = tempfile.TemporaryDirectory(
            prefix="", dir=launcher.shared, ignore_cleanup_errors=True
        )
        self.folder = Path(self._folder.name)
        # Sockets in a private folder cannot collide. Not every system has them, or so long a path.
        sockets = os.name == "posix" and len(os.fsencode(self.folder)) < 80
        file, connection = write_connection_file(
            str(self.folder / "kernel.json"),
            ip=str(self.folder / "socket") if sockets else "127.0.0.1",
            transport="ipc" if sockets else "tcp",
            key=secrets.token_hex().encode(),
        )
        arguments = ["-f", file, "--HistoryManager.enabled=False"]
        if not own:  # it runs none of the user's start-up files, and holds on to no result
            arguments += [f"--ipython-dir={self.folder}", "--InteractiveShell.cache_size=0"]
            arguments += ["--InteractiveShell.autoawait=False"]  # which compiles each cell twice
        self.process = launcher.launch(arguments)
        self.load_connection_info(connection)
        self.start_channels(stdin=False, hb=False)  # with no stdin, input() fails at once

    async def is_alive(self) -> bool:
        return is_running(self.process)

    def answers(self) -> bool:
        """Wait until it is ready. It dies instead if another program took one of its ports."""
        deadline = time.monotonic() + _START_SECONDS
        while is_running(self.process) and time.monotonic() < deadline:
            with suppress(RuntimeError):
                run_sync(self.wait_for_ready)(timeout=1)
                return True
        return False

    def close(self) -> None:
        self.stop_channels()
        kill(self.process)
        self._folder.cleanup()

    def call(self, function: str, arguments: str) -> None:
        """Call a function of `launcher` in the kernel. A kernel that dies in a cell is noticed."""
        source = f"__import__('kcorlib.run.launcher').run.launcher.{function}({arguments})"
        self.run(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)]), {}, "kcor")

    def run(self, notebook: nbformat.NotebookNode, parameters: dict[str, Any], what: str) -> None:
        """Execute `notebook` in place, as far as its first error."""
        notebook.metadata.papermill = {}
        if parameters:
            notebook.cells = parameterize_notebook(notebook, parameters).cells
        manager = NotebookExecutionManager(notebook, progress_bar=False)
        client = PapermillNotebookClient(
            manager, log=_SILENT, timeout=None, record_timing=False, stderr_file=Relay(what)
        )
        client.kc = self
        manager.notebook_start()
        client.reset_execution_trackers()
        client.papermill_execute_cells()


class Kernels:
    """`jobs` threads that run notebooks. A notebook that fails is kept in `failures`."""

    def __init__(self, launcher: Launcher, jobs: int, failures: Path) -> None:
        self.launcher = launcher
        self.imports: Imports = {}
        """What the user's notebooks have imported."""
        self._pool, self._failures = ThreadPoolExecutor(jobs), failures
        self._ending, self._thread = ExitStack(), threading.local()
        self._folder_in_use = threading.Lock()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
        self.launcher.close()
        self._pool.shutdown()
        self._ending.close()

    def map(self, work: Callable[[T], R], tasks: Iterable[T]) -> Iterator[R]:
        """Do each task on one of the threads, yielding results as they come.

        Work begins while `tasks` is still yielding, and `tasks` runs to its end even if some fails.
        """
        errors: list[Exception] = []

        def attempt(task: T) -> Any:
            try:
                return None if errors else work(task)
            except Exception as error:
                errors.append(error)

        pending = set()
        for task in tasks:
            pending.add(self._pool.submit(attempt, task))
        while pending:
            done, pending = wait(pending, 0.2, FIRST_COMPLETED)  # untimed, Windows ignores Ctrl-C
            if errors:
                first = errors[0]
                raise first.kept(self._failures) if isinstance(first, NotebookError) else first
            yield from (future.result() for future in done)

    def _kernel(self, own: bool) -> Kernel:
        """This thread's kernel for our notebooks, or its unused one for a user's."""
        if not hasattr(self._thread, "kernels"):
            self._ending.enter_context(closing(ensure_event_loop()))
            self._thread.kernels = {}
        for _ in range(3):
            if own in self._thread.kernels:
                return self._thread.kernels[own]
            kernel = self._ending.enter_context(closing(Kernel(self.launcher, own)))
            if kernel.answers():
                self._thread.kernels[own] = kernel
                return kernel
        raise RunError("A notebook kernel would not start.")

    @contextmanager
    def alone(self) -> Iterator[None]:
        """A turn at the user's notebooks, so that no stratum reads a file that another wrote."""
        self._kernel(own=True)  # this can start during another's turn
        with self._folder_in_use:
            yield

    def run(self, source: Notebook, parameters: dict[str, Any], about: str = "") -> Outputs:
        """Execute a notebook, and return its outputs. `about` says for what, in messages."""
        what, notebook = subject(source, about), source.node()
        kernel = self._kernel(source.own_code)
        try:
            if source.own_code:
                del self._thread.kernels[True]
                kernel.call("enter", f"{str(source.path)!r}, globals()")
            kernel.run(notebook, parameters, what)
            problem = _problem(notebook)
            if source.own_code and not problem:
                kernel.call("leave", repr(str(noted := kernel.folder / "imports.json")))
                self.imports |= json.loads(noted.read_text("utf-8"))
        except DeadKernelError:
            problem = "lost its kernel, which was killed or ran out of memory"
        finally:
            if source.own_code:
                kernel.close()
        if problem:
            raise NotebookError(f"{what} {problem}", source.name, notebook)
        code = [cell for cell in notebook.cells if cell.cell_type == "code"]
        return [cell.outputs for cell in code if not has_tag(cell, "injected-parameters")]
