"""Counts made from records, kept so that a change of window does not read the records again."""

import hashlib
import json
import os
import tempfile
import zlib
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

import pandas as pd
from platformdirs import user_cache_path
from pydantic import TypeAdapter

from kcorlib.readers.params import ReaderParams
from kcorlib.readers.source import Provenance, Source

KEPT = 40
"""Entries; the ones used longest ago go first."""

_LIBRARY = Path(__file__).parent.parent
_SUFFIX = ".counts"
_TEXT = ("stratum", "sex", "dose")


def entry(sha256: str, params: ReaderParams) -> Path:
    """Where the counts of this content are kept, for these settings and this code."""
    settings = params.model_dump_json(include=set(ReaderParams.model_fields))
    digest = hashlib.sha256(f"{sha256} {settings}".encode())
    for path in sorted([*_LIBRARY.glob("readers/*.py"), *_LIBRARY.glob("base/*.py")]):
        digest.update(path.read_bytes())
    folder = Path(os.environ.get("KCOR_CACHE_DIR") or user_cache_path("kcorlib")).expanduser()
    return folder / (digest.hexdigest() + _SUFFIX)


def load(path: Path) -> Source | None:
    """An entry that is missing or damaged is only a miss."""
    try:
        stored = json.loads(zlib.decompress(path.read_bytes()))
    except (OSError, ValueError, zlib.error):
        return None
    with suppress(OSError):
        path.touch()
    kinds = dict.fromkeys(_TEXT, "str") | {"birth_year": "Int64"}
    counts = {c: pd.Series(v, dtype=kinds.get(c, "int64")) for c, v in stored["counts"].items()}
    return Source(pd.DataFrame(counts), TypeAdapter(Provenance).validate_python(stored["about"]))


def store(path: Path, source: Source) -> None:
    """Write an entry whole or not at all. A cache that cannot be written costs only time."""
    counts = {c: v.to_numpy(object, na_value=None).tolist() for c, v in source.counts.items()}
    content = json.dumps({"counts": counts, "about": asdict(source.provenance)})
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=path.parent) as stage:
            draft = Path(stage, path.name)
            draft.touch(mode=0o600)
            draft.write_bytes(zlib.compress(content.encode(), 1))
            draft.replace(path)
        entries = sorted(path.parent.glob(f"*{_SUFFIX}"), key=lambda old: -old.stat().st_mtime_ns)
        for old in entries[KEPT:]:
            old.unlink()
