"""Run a notebook's cells in this process, which is several times quicker than a kernel."""

import ast

from kcorlib.project.notebooks import has_tag, notebook_path, read_cells

STEPS = ["data", "gamma", "gamma7", "quantile", "sin", "none", "kcor", "placebo"]
SAME = "The steps in this notebook give the same"


def run_steps(name, study, stratum, change=("", "")):
    """What each cell shows for a stratum, after replacing one piece of the code with another."""
    cells = [cell for cell in read_cells(notebook_path(name)) if cell["cell_type"] == "code"]
    assert any(change[0] in cell["source"] for cell in cells)
    scope, shown = {"given": study}, []
    for cell in cells:
        source = cell["source"].replace("load_study(data, params, shared)", "given")
        body = ast.parse(source.replace(*change)).body
        last = body.pop() if isinstance(body[-1], ast.Expr) else None
        exec(compile(ast.Module(body, []), name, "exec"), scope)
        if last:
            shown.append(eval(ast.unparse(last), scope))
        if has_tag(cell, "parameters"):
            scope |= {"enrollment": stratum.enrollment, "label": stratum.label}
    return shown
