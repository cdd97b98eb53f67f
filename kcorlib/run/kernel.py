"""Running notebooks with papermill, on kernels that are kept from one notebook to the next."""

import io
import logging
import os
import queue
import re
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

import nbformat
import papermill
import psutil
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop, run_sync
from nbclient.exceptions import DeadKernelError
from papermill.clientwrap import PapermillNotebookClient
from papermill.engines import Engine, papermill_engines

from kcorlib.base.errors import InputError, RunError
from kcorlib.base.notebooks import notebook_path
from kcorlib.run.record import say

T = TypeVar("T")
R = TypeVar("R")

_SILENT = logging.getLogger("kcorlib.kernel")
_SILENT.addHandler(logging.NullHandler())
_SILENT.propagate = False
logging.getLogger("papermill").setLevel(logging.ERROR)

# Each kernel has a core to itself, so the libraries in it should start no threads.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _ThisInterpreter(KernelSpecManager):
    """Ignores installed kernels, any of which could belong to another environment."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        argv = [sys.executable, "-P", "-m", "ipykernel", "-f", "{connection_file}"]
        return KernelSpec(argv=[*argv, "--HistoryManager.enabled=False"], language="python")


class _Relay(io.TextIOBase):
    """Passes a notebook's warnings and progress bars on to the terminal as they come."""

    def __init__(self, what: str) -> None:
        self.what = what

    def write(self, text: str) -> int:
        if text.startswith("\r") or text.isspace():
            print(text, end="", file=sys.stderr, flush=True)
        else:
            say(f"{self.what} warns: {text.strip()}")
        return len(text)


class _ReusedKernel(Engine):
    """Papermill's own engine opens a client for each notebook and leaves it open."""

    @classmethod
    def execute_managed_notebook(cls, nb_man: Any, kernel_name: str, **options: Any) -> Any:
        kernel = options["kernel"]
        kernel.notebook = nb_man.nb
        client = PapermillNotebookClient(
            nb_man,
            km=kernel.manager,
            log=_SILENT,
            timeout=None,
            record_timing=False,
            stderr_file=options["stderr_file"],
        )
        client.kc = kernel.client
        return client.execute()


papermill_engines.register("kcor", _ReusedKernel)


class Kernel:
    """One Python process that runs notebook after notebook, each from a clean slate."""

    def __init__(self, failures: Path) -> None:
        self.failures = failures
        """Where a notebook that fails is kept."""
        self.manager: Any = None
        self.client: Any = None
        self.notebook: Any = None

    def __enter__(self) -> Self:
        self._folder = tempfile.TemporaryDirectory(prefix="kcor-")
        # Sockets in a private folder cannot collide. Where there are none, or the path is too
        # long for one, another run may take a port first, and the start is tried again.
        sockets = os.name == "posix" and len(os.fsencode(self._folder.name)) < 80
        try:
            for attempts_left in (2, 1, 0):
                try:
                    self._start("ipc" if sockets else "tcp")
                    break
                except RuntimeError as error:
                    self._stop()
                    if not attempts_left:
                        raise RunError(f"A notebook kernel would not start: {error}") from None
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop()
        self._folder.cleanup()

    def _start(self, transport: str) -> None:
        self.manager = AsyncKernelManager(
            kernel_spec_manager=_ThisInterpreter(),
            transport=transport,
            connection_file=str(Path(self._folder.name, "kernel.json")),
            log=_SILENT,
        )
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        run_sync(self.manager.start_kernel)(env=os.environ | _ONE_THREAD, **quiet)
        self.client = self.manager.client()
        self.client.allow_stdin = False
        self.client.start_channels(hb=False)
        run_sync(self.client.wait_for_ready)(timeout=120)

    def _stop(self) -> None:
        if self.client:
            self.client.stop_channels()
        if self.manager and self.manager.has_kernel:
            run_sync(self.manager.shutdown_kernel)(now=True)
        self.manager = self.client = None

    def kill(self) -> None:
        """End the process, from any thread. Whatever is running on it then fails."""
        with suppress(AttributeError, psutil.Error):
            process = psutil.Process(self.manager.provisioner.pid)
            for each in (*process.children(recursive=True), process):
                each.kill()

    def run(self, name: str, parameters: dict[str, Any], about: str = "") -> Any:
        """Execute the notebook `name` and return it. `about` says for what, in messages."""
        path = notebook_path(name)
        what = f"The notebook {path.name}" + (f", for {about}," if about else "")
        try:
            notebook = nbformat.read(path, as_version=4)
        except (OSError, ValueError, AttributeError, nbformat.ValidationError) as error:
            raise InputError(f"{path} cannot be opened as a notebook: {error}") from None
        if not any("parameters" in cell.metadata.get("tags", ()) for cell in notebook.cells):
            raise InputError(f"{path} has no cell tagged 'parameters'. Put the tag back.")
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = []
        # The reset runs as a cell, so that a kernel which dies in it is noticed like any other.
        reset = nbformat.v4.new_code_cell("__import__('kcorlib.run.reset').run.reset.reset()")
        reset.metadata.tags = ["hide"]
        notebook.cells.insert(0, reset)
        try:
            executed = papermill.execute_notebook(
                notebook,
                None,
                parameters,
                engine_name="kcor",
                kernel_name="python3",
                language="python",
                progress_bar=False,
                kernel=self,
                stderr_file=_Relay(what),
            )
        except papermill.PapermillExecutionError as error:
            if error.ename == "InputError":
                raise InputError(error.evalue) from None
            problem = f"failed with {error.ename}: {error.evalue}"
            raise NotebookError(f"{what} {problem}", name, self) from None
        except DeadKernelError:
            problem = "lost its kernel, which was killed or ran out of memory"
            raise NotebookError(f"{what} {problem}", name, self) from None
        return executed


class NotebookError(RunError):
    def __init__(self, message: str, name: str, kernel: Kernel) -> None:
        super().__init__(re.sub(r"\.?\s*$", ".", message, count=1))
        self.name, self.notebook, self.folder = name, kernel.notebook, kernel.failures

    def kept(self) -> RunError:
        """Save the notebook as far as it ran, and say where."""
        del self.notebook.cells[
            [c.metadata.get("tags") for c in self.notebook.cells].index(["hide"])
        ]
        path = Path(tempfile.mkdtemp(prefix="failed-", dir=self.folder), f"{self.name}.ipynb")
        path.write_text(nbformat.v4.writes(self.notebook), encoding="utf-8")
        return RunError(f"{self} The executed notebook is kept in {path}")


def on_kernels(
    work: Callable[[Kernel, T], R], tasks: Sequence[T], jobs: int, failures: Path
) -> Generator[R, None, None]:
    """Do each task on one of `jobs` kernels, yielding results as they come.

    However this ends, by failure or by Ctrl-C, no kernel outlives it.
    """
    waiting: queue.SimpleQueue[T] = queue.SimpleQueue()
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    stop = threading.Event()
    for task in tasks:
        waiting.put(task)

    def serve(kernel: Kernel, gone: threading.Event) -> None:
        try:
            with kernel, suppress(queue.Empty):
                while not stop.is_set():
                    finished.put(work(kernel, waiting.get_nowait()))
        except BaseException as error:
            finished.put(error)
        finally:
            ensure_event_loop().close()
            gone.set()

    workers = [(Kernel(failures), threading.Event()) for _ in range(min(jobs, len(tasks)))]
    for worker in workers:
        threading.Thread(target=serve, args=worker, daemon=True).start()
    try:
        remaining = len(tasks)
        while remaining:
            try:
                result = finished.get(timeout=0.2)  # an untimed wait ignores Ctrl-C on Windows
            except queue.Empty:
                continue
            if isinstance(result, NotebookError):
                raise result.kept() from None
            if isinstance(result, BaseException):
                raise result
            remaining -= 1
            yield result
    finally:
        stop.set()
        for kernel, gone in workers:
            while not gone.wait(0.1):
                kernel.kill()
