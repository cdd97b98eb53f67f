"""The output folder. A run writes beside the last one, and replaces it only once it is whole."""

import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock

from kcorlib.base.errors import InputError
from kcorlib.base.hashing import file_sha256
from kcorlib.base.settings import Settings
from kcorlib.run.record import fingerprints, run_record, say

MANIFEST = ".kcor-files.json"
"""Lists the files that a run wrote, with their hashes. No other file is ever touched."""


def _manifest(out: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((out / MANIFEST).read_text(encoding="utf-8"))
        inside = {
            name: digest
            for name, digest in manifest["files"].items()
            if not (Path(name).anchor or ".." in Path(name).parts)
        }
        return {"files": inside, "fingerprints": dict(manifest["fingerprints"])}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {"files": {}, "fingerprints": {}}


def _unchanged(path: Path, digest: str) -> bool:
    return path.is_file() and file_sha256(path) == digest


def _is_current(out: Path, fingerprints: dict[str, str]) -> bool:
    """Whether `out` holds, untouched, what a run with these fingerprints would write."""
    manifest = _manifest(out)
    return fingerprints.items() <= manifest["fingerprints"].items() and all(
        _unchanged(out / name, digest) for name, digest in manifest["files"].items()
    )


def open_run(
    params: Settings, data: str | None, sha256: str, out: Path, notebooks: list[str]
) -> tuple[dict[str, Any], dict[str, str]] | None:
    """A run's record and fingerprints, or None if `out` holds its results already."""
    record = run_record(params, data, sha256, out)
    digests = fingerprints(record, notebooks)
    if _is_current(out, digests):
        say("Nothing has changed since the last run.")
        return None
    check_free(out, ["run.json", "index.html"] if notebooks else ["run.json"])
    return record, digests


def check_free(out: Path, names: list[str]) -> None:
    """Refuse to write over a file that no earlier run wrote."""
    ours = _manifest(out)["files"]
    for name in names:
        folders = [out / folder for folder in PurePosixPath(name).parents]
        taken = [path for path in folders if path.exists() and not path.is_dir()]
        if (out / name).is_dir() or (name not in ours and os.path.lexists(out / name)):
            taken.append(out / name)
        if taken:
            raise InputError(
                f"{taken[0]} is in the way, and kcor did not write it. Move it, or choose another "
                "output folder."
            )


@contextmanager
def _uninterrupted() -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if main else ()
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in numbers}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


def _publish(stage: Path, out: Path, fingerprints: dict[str, str]) -> None:
    """Swap the new files in by renaming, which needs no disk space and can be undone."""
    files = {
        path.relative_to(stage).as_posix(): file_sha256(path)
        for path in sorted(stage.rglob("*"))
        if path.is_file()
    }
    manifest = json.dumps({"fingerprints": fingerprints, "files": files}, indent=1)
    (stage / MANIFEST).write_text(manifest, encoding="utf-8")
    with FileLock(out / ".kcor-lock"), _uninterrupted():
        check_free(out, list(files))
        # An old file with no successor goes too, unless the user has edited it since.
        old = [
            name
            for name, digest in _manifest(out)["files"].items()
            if name in files or _unchanged(out / name, digest)
        ]
        moves = [
            (out / name, stage / ".old" / name)
            for name in [*old, MANIFEST]
            if (out / name).exists()
        ]
        moves += [(stage / name, out / name) for name in [MANIFEST, *files]]
        done = []
        try:
            for source, target in moves:
                target.parent.mkdir(parents=True, exist_ok=True)
                source.replace(target)
                done.append((source, target))
        except OSError:
            for source, target in reversed(done):
                target.replace(source)
            raise
    if "index.html" in old and "index.html" not in files:
        say(f"The pages in {out} no longer matched its tables, and were removed.")


@contextmanager
def staged(out: Path, fingerprints: dict[str, str]) -> Iterator[Path]:
    """A folder to write into, whose files replace the last run's if the block succeeds."""
    existed = out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".kcor-partial-", dir=out)).resolve()
    except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
        raise InputError(f"{out}: {error.strerror}. Choose another output folder.") from None
    try:
        yield stage
        _publish(stage, out, fingerprints)
    finally:
        shutil.rmtree(stage, ignore_errors=True)
        if not existed:
            with suppress(OSError):
                out.rmdir()
