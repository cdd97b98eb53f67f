"""Fetch a data file, taking up a broken transfer where it stopped."""

import json
import re
import sys
import time
import zlib
from contextlib import suppress
from email.message import Message
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlsplit

from kcorlib.base.errors import InputError, RunError

CZECH_URL = (
    "https://data.mzcr.cz/data/distribuce/402/"
    "Otevrena-data-NR-26-30-COVID-19-prehled-populace-2024-01.csv"
)
PAUSES = (0.5, 2.0)
"""Seconds before each further attempt. One that gains ground starts the count again."""
TIMEOUT_SECONDS = 60

_BLOCK = 1 << 20
_SNIFF = 4096
_WEB_PAGE = re.compile(rb"<(!doctype|!--|html|head|body|\?xml|h1|title|error)", re.I)
_JSON = re.compile(rb'\[\s*[\[\]{]|\{\s*(\}|"[^"]*"\s*:)')


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _earlier(state: Path, url: str) -> dict[str, Any]:
    """What the server said when the part on disk was begun, if it came from this address."""
    try:
        earlier = json.loads(state.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return earlier if earlier.get("url") == url else {}


def _in_ascii(url: str) -> str:
    """An address as a browser sends it. Raises `ValueError` if it is none."""
    parts = urlsplit(url.strip())
    if parts.scheme not in ("http", "https") or not parts.hostname:
        raise ValueError(url)
    host = parts.netloc if parts.netloc.isascii() else parts.netloc.encode("idna").decode()
    return quote(parts._replace(netloc=host, fragment="").geturl(), safe="%/:?[]@!$&'()*+,;=")


def _version(headers: Message) -> str | None:
    """What proves that two answers are of the same bytes, if anything does.

    A weak ETag does not. Nor does a date so recent that the file may have changed again within it.
    """
    if tag := headers.get("ETag"):
        return None if tag.startswith("W/") else tag
    with suppress(ValueError, TypeError):
        now, changed = (parsedate_to_datetime(headers[h]) for h in ("Date", "Last-Modified"))
        if (now - changed).total_seconds() >= 60:
            return headers["Last-Modified"]
    return None


def _instead_of_data(start: bytes, headers: Message) -> str | None:
    """What a server has sent, if its first bytes cannot be those of a table."""
    with suppress(zlib.error):
        start = zlib.decompressobj(wbits=47).decompress(start, _SNIFF)  # gzip or deflate
    text, kind = start.removeprefix(b"\xef\xbb\xbf").lstrip(), headers.get_content_type()
    if _WEB_PAGE.match(text) or (text[:1] == b"<" and kind.endswith(("html", "xml"))):
        return "a web page"
    if _JSON.match(text) or (text[:1] in (b"{", b"[") and kind.endswith("json")):
        return "a JSON message"
    if text.startswith(b"version https://git-lfs"):
        return "a Git LFS pointer"
    # A table has a header and a row, and every other format has bytes that no text has.
    is_whole_text = len(start) < _SNIFF and not re.search(rb"[\x00-\x08]", text)
    return "one line of text" if is_whole_text and len(text.strip().splitlines()) == 1 else None


def _log(before: int, after: int, size: int | None) -> None:
    """Off a terminal, a plain line for each quarter takes the place of the bar."""
    step = size / 4 if size else 250e6
    if after // step > before // step:
        whole = f" of {size:,}" if size else ""
        print(f"Download: {after:,}{whole} bytes", file=sys.stderr, flush=True)


def _attempt(url: str, part: Path, state: Path) -> bool:
    """Complete `part`, and say whether its length could be checked.

    A failure raises `OSError` or `HTTPException`, with what arrived kept.
    """
    from urllib.request import Request, urlopen

    from tqdm import tqdm

    earlier = _earlier(state, url)
    have = _size(part) if earlier else 0
    if have and have == earlier["size"]:
        return True
    headers = {"User-Agent": "kcorlib"}
    if have and earlier["version"]:
        headers |= {"Range": f"bytes={have}-", "If-Range": earlier["version"]}
    with urlopen(Request(_in_ascii(url), headers=headers), timeout=TIMEOUT_SECONDS) as response:
        version = _version(response.headers)
        length = response.headers.get("Content-Length", "")
        start, size = 0, int(length) if length.isdecimal() else None
        if response.status == 206:
            span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
            start, size = map(int, span.groups()) if span else (-1, None)
            same = earlier.get("size") in (size, None) and version == earlier.get("version")
            if start != have or not same:
                state.unlink(missing_ok=True)
                raise ConnectionError("the file changed on the server")
        block = response.read(_SNIFF)
        # The next attempt would resume after these bytes, and so never look at them.
        if not start and len(block) < min(size or 0, _SNIFF):
            raise ConnectionError("the transfer broke off")
        if not start and (sent := _instead_of_data(block, response.headers)):
            raise InputError(
                f"{url}: the server sent {sent}, not the data. Open the address in a browser "
                "to see why, and give the file's own address with --url (URL= for make)."
            )
        bar = tqdm(None, "Download", size, initial=start, unit="B", unit_scale=True, disable=None)
        with bar, part.open("ab" if start else "wb") as file:
            if not start:
                begun = {"url": url, "size": size, "version": version}
                state.write_text(json.dumps(begun), encoding="utf-8")
            while block:
                bar.update(file.write(block))
                if bar.disable:
                    _log(file.tell() - len(block), file.tell(), size)
                block = response.read1(_BLOCK)
    if not _size(part) or size not in (None, _size(part)):
        raise ConnectionError("the transfer broke off")
    return size is not None


def download(url: str, target: Path) -> list[str]:
    """Fetch `url`, and return any warnings. Until it is whole, `target` is `target.part`."""
    from http.client import HTTPException, InvalidURL
    from urllib.error import HTTPError

    part, state = (target.with_name(target.name + end) for end in (".part", ".part.json"))
    failures = furthest = 0
    while True:
        try:
            _in_ascii(url)
            target.parent.mkdir(parents=True, exist_ok=True)
            checked = _attempt(url, part, state)
            break
        except InputError:
            raise
        except (InvalidURL, ValueError):
            problem = "is not a web address. Give one that begins with https://."
            raise InputError(f"'{url}' {problem}") from None
        except HTTPError as error:
            error.close()
            problem = f"the server answered {error.code} {error.reason}"
            if error.code == 416:
                state.unlink(missing_ok=True)
            elif error.code < 500 and error.code not in (408, 429):
                raise InputError(
                    f"{url}: {problem}. Give the file's current address with --url (URL= for make)."
                ) from None
        except (OSError, HTTPException) as error:
            problem = str(getattr(error, "reason", error))
        failures, furthest = 0 if _size(part) > furthest else failures, max(furthest, _size(part))
        if failures >= len(PAUSES):
            resumable = _size(part) and _earlier(state, url).get("version")
            kept = f"; the {_size(part):,} bytes so far are kept" if resumable else ""
            raise RunError(f"{url}: the download failed: {problem}. Run the command again{kept}.")
        time.sleep(PAUSES[failures])
        failures += 1
    part.replace(target)
    state.unlink(missing_ok=True)
    if checked:
        return []
    return [
        f"The server gave no length, so {target} could not be checked against one and may be cut "
        f"short. Compare its {_size(target):,} bytes with the size that the publisher gives."
    ]
