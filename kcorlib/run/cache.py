"""Estimates and notebook outputs, kept between runs under a digest of what they depend on.

Estimates are pickles and outputs are HTML, so either can run code. Each entry is therefore
signed with a secret that is kept apart from the cache, and one that this user did not write is
only a miss. So is one that is damaged, and a cache that cannot be written costs only time.
"""

import hmac
import secrets
from contextlib import suppress
from typing import Self

from platformdirs import user_state_path

from kcorlib.base.private import cache_folder, write_privately

LIMIT_BYTES = 500_000_000
"""Past this size, the entries that were used longest ago are removed."""

_SIGNATURE_BYTES = 32


def _secret() -> bytes:
    path = user_state_path("kcorlib") / "cache-secret"
    with suppress(OSError):
        if len(secret := path.read_bytes()) == _SIGNATURE_BYTES:
            return secret
    secret = secrets.token_bytes(_SIGNATURE_BYTES)
    with suppress(OSError):
        write_privately(path, secret)
    return secret


class Cache:
    def __init__(self, fresh: bool = False) -> None:
        """With `fresh`, nothing is found, and what is stored replaces what was there."""
        self.folder, self.fresh = cache_folder() / "runs", fresh
        self._secret = _secret()

    def _signature(self, key: str, content: bytes) -> bytes:
        return hmac.digest(self._secret + key.encode(), content, "sha256")

    def load(self, key: str) -> bytes | None:
        path = self.folder / f"{key}.kept"
        if self.fresh:
            return None
        try:
            with path.open("rb") as file:
                signature, content = file.read(_SIGNATURE_BYTES), file.read(LIMIT_BYTES)
        except OSError:
            return None
        if not hmac.compare_digest(signature, self._signature(key, content)):
            return None
        with suppress(OSError):
            path.touch()
        return content

    def store(self, key: str, content: bytes) -> None:
        with suppress(OSError):
            write_privately(self.folder / f"{key}.kept", self._signature(key, content) + content)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        """Bring the cache back under its limit."""
        with suppress(OSError):  # another run may be trimming too
            entries = [(path.stat(), path) for path in self.folder.glob("*.kept")]
            size = 0
            for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime_ns):
                size += status.st_size
                if size > LIMIT_BYTES:
                    path.unlink()
