"""Counts made from records, kept so that a change of window does not read the records again."""

import base64
import hashlib
import json
import zlib
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from kcorlib.base.private import cache_folder, write_privately
from kcorlib.readers.params import ReaderParams

if TYPE_CHECKING:  # `may_hold` is asked before a run knows whether it needs pandas
    import pandas as pd

    from kcorlib.readers.source import Source

KEPT = 40
"""Entries; the ones used longest ago go first."""

_LIBRARY = Path(__file__).parent.parent
_SUFFIX = ".counts"
_TABLE = "a packed table"


def may_hold(size: int) -> bool:
    """Whether any entry is of an input of this many bytes. If none is, no hash can find one."""
    with suppress(OSError):
        return any(cache_folder().glob(f"{size}-*{_SUFFIX}"))
    return False


def entry(size: int, sha256: str, names: list[str], params: ReaderParams) -> Path:
    """Where the counts of this content are kept, for these file names, settings and code."""
    settings = params.model_dump_json(include=set(ReaderParams.model_fields))
    digest = hashlib.sha256(f"{sha256} {names} {settings}".encode())
    for path in sorted([*_LIBRARY.glob("readers/**/*.py"), *_LIBRARY.glob("base/*.py")]):
        digest.update(path.read_bytes())
    return cache_folder() / f"{size}-{digest.hexdigest()}{_SUFFIX}"


def _packed(frame: "pd.DataFrame") -> dict[str, Any]:
    """Each column as its distinct values, and the bytes of their positions."""
    import numpy as np

    columns = {}
    for name, column in frame.items():
        codes, distinct = column.factorize(use_na_sentinel=False)
        codes = codes.astype(np.min_scalar_type(len(distinct)))
        values = distinct.to_numpy(object, na_value=None).tolist()
        positions = base64.b64encode(codes.tobytes()).decode()
        columns[str(name)] = [values, str(column.dtype), positions, codes.dtype.str]
    return {_TABLE: list(columns.items())}


def _unpacked(mapping: dict[str, Any]) -> "pd.DataFrame | dict[str, Any]":
    """The table that `_packed` gave this for, or else the mapping itself."""
    import numpy as np
    import pandas as pd

    if _TABLE not in mapping:
        return mapping
    return pd.DataFrame(
        {
            name: pd.array(values, kind).take(np.frombuffer(base64.b64decode(positions), width))
            for name, (values, kind, positions, width) in mapping[_TABLE]
        }
    )


def load(path: Path) -> "Source | None":
    """An entry that is missing or damaged is only a miss."""
    from kcorlib.readers.source import Provenance, Source

    try:
        counts, fields = json.loads(zlib.decompress(path.read_bytes()), object_hook=_unpacked)
    except (OSError, ValueError, zlib.error):
        return None
    with suppress(OSError):
        path.touch()
    fields = {key: tuple(v) if isinstance(v, list) else v for key, v in fields.items()}
    return Source(counts, Provenance(**fields))


def store(path: Path, source: "Source") -> None:
    """Write an entry whole or not at all. A cache that cannot be written costs only time."""
    content = json.dumps([source.counts, vars(source.provenance)], default=_packed)
    with suppress(OSError):
        write_privately(path, zlib.compress(content.encode(), 1))
        entries = sorted(path.parent.glob(f"*{_SUFFIX}"), key=lambda old: -old.stat().st_mtime_ns)
        for old in entries[KEPT:]:
            old.unlink()
