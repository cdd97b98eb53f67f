"""Runs inside a kernel before each notebook, to undo whatever the last one changed."""

import copy
import gc
import os
import random
import site
import sys
import warnings
from contextlib import suppress
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
import pandas as pd
from IPython.core.getipython import get_ipython

from kcorlib.show.elements import Group, Table


def _settings(holder: Any) -> dict[str, Any]:
    """What `%config` can set on one of IPython's objects."""
    values = holder.trait_values(config=True)
    return {k: copy.copy(v) if isinstance(v, dict | list | set) else v for k, v in values.items()}


def _spare_repeats(shell: Any) -> None:
    """The same cells come again for each stratum, so parse and name each of them only once."""
    parser = shell.input_transformer_manager
    parser.transform_cell = lru_cache(1000)(parser.transform_cell)
    shell.should_run_async = lru_cache(1000)(shell.should_run_async)
    name = shell.compile.get_code_name
    named = lru_cache(1000)(lambda source: name(source, source, 0))
    shell.compile.get_code_name = lambda source, code, number: named(source)
    # A page shows these as HTML, so their plain text would go unread.
    for kind in (Table, Group):
        shell.display_formatter.formatters["text/plain"].for_type(kind, lambda *_: None)


class _Fresh:
    """The state of a kernel that has run no notebook."""

    def __init__(self, shell: Any) -> None:
        shell.enable_matplotlib("inline")  # as pyplot would, but before the state is noted
        shell.ask_exit = sys.exit  # so that exit() fails its own cell, and spares the kernel
        _spare_repeats(shell)
        self.shell, self.config = shell, copy.deepcopy(shell.config)
        holders = [*shell.configurables, *shell.display_formatter.formatters.values()]
        self.settings = [(holder, _settings(holder)) for holder in holders]
        self.events = {name: list(calls) for name, calls in shell.events.callbacks.items()}
        self.library: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {}
        self.figures = mpl.rcParams.copy()
        self.environment, self.path = dict(os.environ), list(sys.path)
        self.filters = list(warnings.filters)
        self.errors, self.printing = np.geterr(), np.get_printoptions()
        self.modules, self.beside = 0, ""

    def note_library(self, imports: list[str]) -> None:
        """Run a notebook's imports of kcorlib ahead of it, so that its changes can be undone."""
        for statement in imports:
            with suppress(Exception):  # it will fail again in its own cell
                exec(statement, {})
        for name, module in list(sys.modules.items()):
            if name.startswith("kcorlib") and name not in self.library:
                self.library[name] = vars(module), dict(vars(module))

    def restore_shell(self) -> None:
        shell = self.shell
        if pyplot := sys.modules.get("matplotlib.pyplot"):
            pyplot.close("all")
        shell.reset(new_session=False)  # this collects the garbage too
        # That also strips `__main__` of what every module has, which multiprocessing relies on.
        shell.user_ns.update(dict.fromkeys(["__spec__", "__doc__", "__loader__", "__package__"]))
        if self.modules != len(sys.modules):
            self.modules = len(sys.modules)
            gc.freeze()  # spare later collections the libraries' own objects
        shell.config.clear()
        shell.config.update(copy.deepcopy(self.config))
        for holder, settings in self.settings:
            for name, value in _settings(holder).items():
                if value != settings[name]:
                    setattr(holder, name, copy.copy(settings[name]))
        shell.events.callbacks = {name: list(calls) for name, calls in self.events.items()}

    def restore_libraries(self) -> None:
        for names, original in self.library.values():
            names.update(original)
        with warnings.catch_warnings(action="ignore"):
            mpl.rcParams.update({k: v for k, v in self.figures.items() if mpl.rcParams[k] != v})
            pd.reset_option("all")
        warnings.resetwarnings()
        warnings.filters[:] = self.filters  # type: ignore[index]
        np.seterr(**self.errors)
        np.set_printoptions(**self.printing)
        np.random.seed()  # noqa: NPY002
        random.seed()
        os.environ.clear()
        os.environ.update(self.environment)

    def restore_imports(self, beside: str) -> None:
        """Forget the modules beside the last notebook, and let those in `beside` be imported."""
        if self.beside:
            ours = {path.name.removesuffix(".py") for path in Path(self.beside).iterdir()}
            for name in [name for name in sys.modules if name.partition(".")[0] in ours]:
                if str(getattr(sys.modules[name], "__file__", "")).startswith(self.beside + os.sep):
                    del sys.modules[name]
        sys.path[:], self.beside = self.path, beside
        if beside:
            # IPython's place for it: after the standard library, and before installed packages.
            installed = [i for i, place in enumerate(sys.path) if place in site.getsitepackages()]
            sys.path.insert(min(installed, default=0), beside)


_fresh = cache(_Fresh)


def reset(folder: str, notebook: str, imports: list[str]) -> None:
    """Start `notebook` in `folder`, with no variables or figures, and every setting as it was."""
    fresh = _fresh(get_ipython())
    fresh.restore_shell()
    fresh.restore_libraries()
    fresh.note_library(imports)
    fresh.restore_imports(folder if Path(notebook).parent == Path(folder) else "")
    os.chdir(folder)
    # JupyterLab tells a notebook its own path in these two ways.
    os.environ["JPY_SESSION_NAME"] = fresh.shell.user_ns["__session__"] = notebook
