"""Inputs that the classical tests share."""

import ast
import json

import numpy as np
import pandas as pd

from kcorlib.classical.loading import load_sample
from kcorlib.lifetimes.rsurvival import dataset
from tests.helpers import ROOT


def veteran(covariates=(), **params):
    """R's `veteran`, with its own codes, and its order of cell types."""
    if "celltype" in covariates or params.get("group") == "celltype":
        params = {"reference": {"celltype": "squamous"}} | params
    columns = {"time": "time", "event": "status", "covariates": covariates}
    return load_sample(dataset("veteran"), columns | params)


def heart(covariates=(), **params):
    columns = {"entry": "start", "time": "stop", "event": "event", "covariates": covariates}
    return load_sample(dataset("heart"), columns | params)


def sample_of(params=None, **columns):
    """Columns `t` and `e` are the time and the event."""
    return load_sample(pd.DataFrame(columns), {"time": "t", "event": "e"} | (params or {}))


def simulated(n, seed, effects=(0.5, -0.3)):
    """Exponential times with true log hazard ratios `effects` for normal covariates a, b, …"""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, len(effects)))
    time, censor = rng.exponential(np.exp(-x @ effects)), rng.exponential(2, n)
    columns = dict(zip("abcdef", x.T, strict=False))
    return columns | {"t": np.minimum(time, censor), "e": (time < censor).astype(int)}


def run_cells(name, **parameters):
    """Run a notebook's code in this process. Returns its variables and the HTML it shows."""
    cells = json.loads((ROOT / "notebooks" / f"{name}.ipynb").read_text("utf-8"))["cells"]
    names, html = {}, []
    for cell in (cell for cell in cells if cell["cell_type"] == "code"):
        *body, last = ast.parse("".join(cell["source"])).body
        shown = isinstance(last, ast.Expr)
        exec(ast.unparse(ast.Module(body if shown else [*body, last], [])), names)
        if shown and (value := eval(ast.unparse(last), names)) is not None:
            html.append(value._repr_html_())
        if "parameters" in cell["metadata"].get("tags", ()):
            names |= parameters
    return names, "".join(html)
