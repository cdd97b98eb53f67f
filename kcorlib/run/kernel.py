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
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from typing import Any, TypeVar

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
from kcorlib.base.notebooks import own_folder
from kcorlib.base.progress import PROGRESS_LINE
from kcorlib.run.cells import Outputs
from kcorlib.run.record import say
from kcorlib.run.sources import Notebook

T = TypeVar("T")
R = TypeVar("R")

_SILENT = logging.getLogger("kcorlib.kernel")
_SILENT.addHandler(logging.NullHandler())
_SILENT.propagate = False
logging.getLogger("papermill").setLevel(logging.ERROR)

# Each kernel has a core to itself, so the libraries in it should start no threads.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


_RESET = "__import__('kcorlib.run.reset').run.reset"
# Importing makes many objects and no garbage, and so does drawing until a figure is done.
_WARM_UP = "import gc; gc.set_threshold(100_000); import kcorlib.run.reset, kcorlib.study"
_IMPORT = re.compile(r"^from kcorlib\S* import (?:\([^)]*\)|.*)|^import .*\bkcorlib.*", re.M)


class _ThisInterpreter(KernelSpecManager):
    """Ignores installed kernels, any of which could belong to another environment."""

    def get_kernel_spec(self, kernel_name: str) -> KernelSpec:
        argv = [sys.executable, "-P", "-m", "ipykernel", "-f", "{connection_file}"]
        return KernelSpec(argv=[*argv, "--HistoryManager.enabled=False"], language="python")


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


def _joined(outputs: list[Any]) -> list[Any]:
    """Join printed text as JupyterLab does. Where a kernel breaks it depends on timing."""
    joined: list[Any] = []
    for output in outputs:
        if joined and output.get("name") == joined[-1].get("name") == "stdout":
            joined[-1].text += output.text
        else:
            joined.append(output)
    return joined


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
        client.reset_execution_trackers()
        client.papermill_execute_cells()
        if not nb_man.nb.metadata.papermill["exception"]:
            # Papermill would go on to check and encode every output, though it writes no file.
            nb_man.nb = nbformat.NotebookNode(nb_man.nb, cells=[])


papermill_engines.register("kcor", _ReusedKernel)


class Kernel:
    """One Python process that runs notebook after notebook, each from a clean slate."""

    def __init__(self, failures: Path) -> None:
        self.failures = failures
        """Where a notebook that fails is kept."""
        self.manager: Any = None
        self.client: Any = None
        self.notebook: Any = None
        self._ending = ExitStack()

    def start(self) -> None:
        """Start the process, unless it is running."""
        if self.client:
            return
        folder = self._ending.enter_context(tempfile.TemporaryDirectory(prefix="kcor-"))
        self._ending.callback(self._stop)
        # Sockets in a private folder cannot collide. Where there are none, or the path is too
        # long for one, another run may take a port first, and the start is tried again.
        sockets = os.name == "posix" and len(os.fsencode(folder)) < 80
        for attempts_left in (2, 1, 0):
            try:
                self._start(folder, "ipc" if sockets else "tcp")
                return
            except RuntimeError as error:
                self._stop()
                if not attempts_left:
                    raise RunError(f"A notebook kernel would not start: {error}") from None

    def close(self) -> None:
        self._ending.close()

    def _start(self, folder: str, transport: str) -> None:
        self.manager = AsyncKernelManager(
            kernel_spec_manager=_ThisInterpreter(),
            transport=transport,
            connection_file=str(Path(folder, "kernel.json")),
            log=_SILENT,
        )
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        run_sync(self.manager.start_kernel)(env=os.environ | _ONE_THREAD, **quiet)
        self.client = self.manager.client()
        self.client.start_channels(stdin=False, hb=False)  # with no stdin, input() fails at once
        run_sync(self.client.wait_for_ready)(timeout=120)
        self.client.execute(_WARM_UP, silent=True, stop_on_error=False)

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

    def run(self, source: Notebook, parameters: dict[str, Any], about: str = "") -> Outputs:
        """Execute a notebook, and return its outputs. `about` says for what, in messages."""
        what = subject(source, about)
        try:
            notebook = nbformat.reads(source.content.decode("utf-8-sig"), as_version=4)
        except (ValueError, AttributeError, nbformat.ValidationError) as error:
            raise InputError(f"{source.path} cannot be opened as a notebook: {error}") from None
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = []
        # As in JupyterLab, a notebook runs in its folder. A bundled one runs in the user's, where
        # their methods are, but does not import the modules there.
        folder = own_folder() if own_folder().is_dir() else Path.cwd()
        arguments = str(folder), str(source.path), _IMPORT.findall(source.code())
        # The reset runs as a cell, so that a kernel which dies in it is noticed like any other.
        reset = nbformat.v4.new_code_cell(f"{_RESET}.reset{arguments!r}")
        notebook.cells.insert(0, reset)
        if not any("parameters" in cell.metadata.get("tags", ()) for cell in notebook.cells):
            reset.metadata.tags = ["parameters"]  # or papermill would set them before the reset
        self.start()
        try:
            papermill.execute_notebook(
                notebook,
                None,
                parameters,
                engine_name="kcor",
                kernel_name="python3",
                language="python",
                progress_bar=False,
                kernel=self,
                stderr_file=Relay(what),
            )
        except papermill.PapermillExecutionError as error:
            if error.ename == "InputError":
                raise InputError(error.evalue) from None
            problem = f"failed with {error.ename}: {error.evalue}"
            if error.ename == "StdinNotImplementedError":
                problem = "asks for input, which nobody can give in a report"
            elif error.ename == "FileNotFoundError":
                problem += ". As in JupyterLab, paths start from the folder of the notebooks"
            raise NotebookError(f"{what} {problem}", source.name, self) from None
        except DeadKernelError:
            problem = "lost its kernel, which was killed or ran out of memory"
            raise NotebookError(f"{what} {problem}", source.name, self) from None
        outputs = [
            _joined(cell.outputs)
            for cell in self.notebook.cells[1:]
            if cell.cell_type == "code" and "injected-parameters" not in cell.metadata.tags
        ]
        # To papermill, a notebook that exits early has succeeded.
        if any(output.output_type == "error" for cell in outputs for output in cell):
            raise NotebookError(f"{what} called sys.exit() before its end", source.name, self)
        return outputs


class NotebookError(RunError):
    def __init__(self, message: str, name: str, kernel: Kernel) -> None:
        super().__init__(re.sub(r"\.?\s*$", ".", message, count=1))
        self.name, self.notebook, self.folder = name, kernel.notebook, kernel.failures

    def kept(self) -> RunError:
        """Save the notebook as far as it ran, and say where."""
        self.notebook.cells = [c for c in self.notebook.cells if not c.source.startswith(_RESET)]
        path = Path(tempfile.mkdtemp(prefix="failed-", dir=self.folder), f"{self.name}.ipynb")
        path.write_text(nbformat.v4.writes(self.notebook), encoding="utf-8")
        return RunError(f"{self} The executed notebook is kept in {path}")


def on_kernels(
    work: Callable[[Kernel, T], R],
    tasks: Iterable[T],
    jobs: int,
    failures: Path,
    early: bool = False,
) -> Generator[R, None, None]:
    """Do each task with one of `jobs` kernels, yielding results as they come.

    Work begins while `tasks` is still yielding, and `tasks` runs to its end even if some fails.
    A kernel starts when a task first runs a notebook on it, or at once if `early`. However this
    ends, by failure or by Ctrl-C, no kernel outlives it.
    """
    # Not SimpleQueue: in Python 3.11 its timed `get` waits for ever if it wakes after its time is
    # up and finds that another thread took the item.
    waiting: queue.Queue[T] = queue.Queue()
    finished: queue.Queue[R] = queue.Queue()
    errors: list[BaseException] = []
    stop = threading.Event()

    def serve(kernel: Kernel, gone: threading.Event) -> None:
        try:
            with closing(ensure_event_loop()), closing(kernel):
                if early:
                    kernel.start()
                while not stop.is_set():
                    with suppress(queue.Empty):
                        finished.put(work(kernel, waiting.get(timeout=0.05)))
        except BaseException as error:
            errors.append(error)
            stop.set()
        finally:
            gone.set()

    workers = [(Kernel(failures), threading.Event()) for _ in range(jobs)]
    for worker in workers:
        threading.Thread(target=serve, args=worker, daemon=True).start()
    try:
        remaining = 0
        for task in tasks:
            waiting.put(task)
            remaining += 1
            while not finished.empty():
                remaining -= 1
                yield finished.get()
        while remaining:
            if errors:
                raise errors[0].kept() if isinstance(errors[0], NotebookError) else errors[0]
            try:
                result = finished.get(timeout=0.2)  # an untimed wait ignores Ctrl-C on Windows
            except queue.Empty:
                continue
            remaining -= 1
            yield result
    finally:
        stop.set()
        for kernel, gone in workers:
            while not gone.wait(0.1):
                kernel.kill()
