"""What a user's code has imported, for the record of a run."""

import sys
import sysconfig
from pathlib import Path

from kcorlib.project.notebooks import PACKAGE

Imports = dict[str, str]
"""The file of each module, by name. An installed package has its top name alone, and no file."""


def imported() -> Imports:
    """What this process has imported, the standard library and kcorlib aside."""
    found = {}
    ours = str(PACKAGE), sysconfig.get_path("stdlib")
    for name, module in list(sys.modules.items()):
        file = getattr(module, "__dict__", {}).get("__file__")
        if not isinstance(file, str):
            continue
        if "site-packages" in file or "dist-packages" in file:
            found[name.partition(".")[0]] = ""
        elif not file.startswith(ours) and name.partition(".")[0] not in sys.stdlib_module_names:
            found[name] = str(Path(file).absolute())
    return found
