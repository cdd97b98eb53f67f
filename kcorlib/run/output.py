"""The output folder. A run writes beside the last one, and replaces it only once it is whole."""

import json
import os
import re
import secrets
import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from filelock import FileLock, Timeout

from kcorlib.base.errors import InputError
from kcorlib.base.hashing import file_sha256
from kcorlib.run.record import say

MANIFEST = ".kcor-files.json"
"""Lists the files that a run wrote, with their hashes. No other file is ever touched."""

_LOCK = ".kcor-lock"
"""In the output folder, held while its files move. In a stage, held while its run lives."""
_STAGE = ".kcor-partial-"
_OLD = ".old"
"""In a stage, where the last run's files go before the new ones take their place."""


def default_out(data: str | None, *parts: str) -> Path:
    """A folder under `reports/`, named for the data and for what is done with it."""
    stem = Path(data).name.split(".")[0] if data else ""
    words = (re.sub(r"[^\w-]+", "_", text)[:80].strip("_-") for text in (stem, *parts))
    return Path("reports", "_".join(filter(None, words)))


def new_folder(parent: Path, prefix: str) -> Path:
    """A folder with a new name, which whoever may read `parent` may read.

    On Windows, files from `mkdtemp`'s folder would stay their owner's alone wherever they moved.
    """
    folder = parent / f"{prefix}{secrets.token_hex(4)}"
    folder.mkdir()
    return folder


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


def is_current(out: Path, fingerprints: dict[str, str]) -> bool:
    """Whether `out` holds, untouched, what a run with these fingerprints would write."""
    manifest = _manifest(out)
    return fingerprints.items() <= manifest["fingerprints"].items() and all(
        _unchanged(out / name, digest) for name, digest in manifest["files"].items()
    )


def not_written(out: Path) -> list[str]:
    """The first few files in `out` that its last run did not write."""
    ours = {MANIFEST, *_manifest(out)["files"]}
    others = [name for name in _files(out) if name not in ours]
    return others if len(others) <= 5 else [*others[:4], f"{len(others) - 4} more files"]


def earlier_params(out: Path) -> dict[str, Any] | None:
    """The params of the run whose results are in `out`, or None if there are none."""
    if not any((out / name).exists() for name in _manifest(out)["files"]):
        return None
    try:
        return dict(json.loads((out / "run.json").read_text(encoding="utf-8"))["params"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}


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


def _files(folder: Path) -> list[str]:
    names = (path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file())
    return [name.as_posix() for name in names if name.parts[0] not in (_OLD, _LOCK)]


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _remove(stage: Path) -> None:
    shutil.rmtree(stage / _OLD, ignore_errors=True)  # first, as it marks a swap that has begun
    shutil.rmtree(stage, ignore_errors=True)


def _mend(out: Path) -> None:
    """Undo or finish the swap of any run that was killed, and clear away what it left.

    The old files move out, then the new manifest moves in, and then the new files. So a stage
    that still has its manifest is undone, and any other is finished.
    """
    for stage in out.glob(f"{_STAGE}*"):
        if stage.is_symlink() or not stage.is_dir():
            continue
        try:
            with FileLock(stage / _LOCK, timeout=0):
                pass
        except (Timeout, OSError):  # its run is alive, or is somebody else's
            continue
        if (stage / _OLD).is_dir() and not (stage / _OLD).is_symlink():
            source = stage / _OLD if (stage / MANIFEST).exists() else stage
            for name in _files(source):
                if not os.path.lexists(out / name):
                    _move(source / name, out / name)
            say(f"A run was killed while it replaced the files in {out}. They are whole again.")
        _remove(stage)


def mend(out: Path) -> None:
    if any(out.glob(f"{_STAGE}*")):
        with FileLock(out / _LOCK), _uninterrupted():
            _mend(out)


def _publish(stage: Path, out: Path, fingerprints: dict[str, str]) -> None:
    """Swap the new files in by renaming, which needs no disk space and can be undone."""
    files = {name: file_sha256(stage / name) for name in _files(stage)}
    manifest = json.dumps({"fingerprints": fingerprints, "files": files}, indent=1)
    (stage / MANIFEST).write_text(manifest, encoding="utf-8")
    with FileLock(out / _LOCK), _uninterrupted():
        _mend(out)
        check_free(out, list(files))
        # Tables that were computed again, and came out the same, leave their report standing.
        standing = _manifest(out)["files"]
        same = all(standing.get(name) == files[name] for name in files.keys() - {"run.json"})
        if same and "index.html" in standing.keys() - files and is_current(out, fingerprints):
            return
        # An old file with no successor goes too, unless the user has edited it since.
        old = [
            name
            for name, digest in _manifest(out)["files"].items()
            if name in files or _unchanged(out / name, digest)
        ]
        moves = [
            (out / name, stage / _OLD / name) for name in [*old, MANIFEST] if (out / name).exists()
        ]
        moves += [(stage / name, out / name) for name in [MANIFEST, *files]]
        (stage / _OLD).mkdir()
        done = []
        try:
            for source, target in moves:
                _move(source, target)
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
        with FileLock(out / _LOCK):  # or another run could take the new stage for a leftover
            stage = new_folder(out, _STAGE).resolve()
            alive = FileLock(stage / _LOCK)
            alive.acquire()
    except (PermissionError, NotADirectoryError, FileNotFoundError) as error:
        raise InputError(f"{out}: {error.strerror}. Choose another output folder.") from None
    try:
        yield stage
        _publish(stage, out, fingerprints)
    finally:
        shutil.rmtree(stage / _OLD, ignore_errors=True)
        alive.release()
        _remove(stage)
        if not existed and {path.name for path in out.iterdir()} <= {_LOCK}:
            with suppress(OSError):
                (out / _LOCK).unlink(missing_ok=True)
                out.rmdir()
