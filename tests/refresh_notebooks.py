"""Store the outputs that nbval compares: those of cells tagged `nbval-check-output`.

Run by `make notebooks`, or with the names of some notebooks. Of other output it keeps only the line
that names the data, so that simulated results are never seen without their label.
It also lists the notebooks that kcorlib ships, and with the word `shipped` does no more than that.
"""

import json
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

from kcorlib.run.sources import SHIPPED
from tests.run.notebooks import shipped_digests

FOLDER = Path(__file__).parent.parent / "notebooks"

lines = [f" {json.dumps(name)}: {json.dumps(own)}" for name, own in shipped_digests().items()]
SHIPPED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
if sys.argv[1:] == ["shipped"]:
    sys.exit()

for path in [FOLDER / f"{name}.ipynb" for name in sys.argv[1:]] or sorted(FOLDER.glob("*.ipynb")):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(
        notebook, record_timing=False, resources={"metadata": {"path": FOLDER}}
    ).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code" and "nbval-check-output" not in cell.metadata.get("tags", ()):
            cell.outputs = [out for out in cell.outputs if "kcor" in out.get("metadata", ())]
            if not cell.outputs:  # nbval refuses outputs in a cell that has no count
                cell.execution_count = None
    nbformat.write(notebook, path)
    print(path.name)
