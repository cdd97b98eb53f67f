"""What commit 532675b wrote or shipped. The folder is a record: never edit what is in it."""

import re
from pathlib import Path

import nbformat

RELEASE = Path(__file__).parent / "532675b"
NOTEBOOKS = sorted((RELEASE / "notebooks").glob("*.ipynb"))
EXAMPLES = re.findall(r"```python\n(.*?)```", (RELEASE / "examples.md").read_text("utf-8"), re.S)


def code_cells(path):
    return [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
