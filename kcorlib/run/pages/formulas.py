"""Formulas, typeset as SVG by MathJax while a page is built, so that it needs no script or font."""

from concurrent.futures import ThreadPoolExecutor
from functools import cache, lru_cache
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from dukpy import JSInterpreter

# The JavaScript engine must stay on the thread that made it.
_THREAD = ThreadPoolExecutor(1)


class Typeset(NamedTuple):
    html: list[str]
    """Each text, with its formulas in place. One with a slip is its source, of the class `slip`."""
    glyphs: list[str]
    """The outlines that the formulas refer to, which a page must hold once."""
    style: str


def _read(name: str) -> str:
    return files("mathjax").joinpath("static/mathjax/es5" + name).read_text("utf-8")


@cache
def _mathjax() -> Any:
    engine = JSInterpreter()
    engine.export_function("read", _read)
    engine.evaljs(Path(__file__).with_suffix(".js").read_text("utf-8") + ";null")
    engine.evaljs(_read("/startup.js") + ";null")
    return engine


@lru_cache(maxsize=256)
def typeset(texts: tuple[str, ...], name: str) -> Typeset:
    """Find and typeset the formulas in `texts`: the runs of escaped text of the notebook `name`."""

    def call() -> Typeset:
        return Typeset(
            **_mathjax().evaljs("typeset(dukpy.texts, dukpy.name)", texts=texts, name=name)
        )

    return _THREAD.submit(call).result()
