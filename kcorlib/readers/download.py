"""Fetch a data file, taking up a broken transfer where it stopped."""

import json
import re
import time
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from kcorlib.base.errors import InputError, RunError

CZECH_URL = (
    "https://data.mzcr.cz/data/distribuce/402/"
    "Otevrena-data-NR-26-30-COVID-19-prehled-populace-2024-01.csv"
)
PAUSES = (0.5, 2.0)
"""Seconds before each further attempt. One that gains ground starts the count again."""
TIMEOUT_SECONDS = 60

_BLOCK = 1 << 20
_WEB_PAGE = re.compile(rb"(\xef\xbb\xbf)?\s*<(!doctype|!--|html|head|body|\?xml|h1|title)", re.I)


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _earlier(state: Path, url: str) -> dict[str, Any]:
    """What the server said when the part on disk was begun, if it came from this address."""
    try:
        earlier = json.loads(state.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return {}
    return earlier if earlier.get("url") == url else {}


def _attempt(url: str, part: Path, state: Path) -> None:
    """Complete `part`, or raise `OSError` or `HTTPException` with what arrived kept."""
    from urllib.request import Request, urlopen

    from tqdm import tqdm

    earlier = _earlier(state, url)
    have = _size(part) if earlier else 0
    if have and have == earlier["size"]:
        return
    headers = {"User-Agent": "kcorlib"}
    if have:
        headers["Range"] = f"bytes={have}-"
        headers |= {"If-Range": earlier["version"]} if earlier["version"] else {}
    with urlopen(Request(url, headers=headers), timeout=TIMEOUT_SECONDS) as response:
        tag = response.headers.get("ETag", "W/")
        version = response.headers.get("Last-Modified") if tag.startswith("W/") else tag
        length = response.headers.get("Content-Length", "")
        start, size = 0, int(length) if length.isdecimal() else None
        if response.status == 206:
            span = re.fullmatch(r"bytes (\d+)-\d+/(\d+)", response.headers.get("Content-Range", ""))
            start, size = map(int, span.groups()) if span else (-1, None)
            same = earlier.get("size") in (size, None) and version in (earlier.get("version"), None)
            if start != have or not same:
                state.unlink(missing_ok=True)
                raise ConnectionError("the file changed on the server")
        block = response.read1(_BLOCK)
        labelled = response.headers.get_content_type() == "text/html" and block.lstrip()[:1] == b"<"
        if not start and (labelled or _WEB_PAGE.match(block)):
            raise InputError(
                f"{url}: the server sent a web page, not the data. Open the address in a browser "
                "to see why, and give the file's own address with --url (URL= for make)."
            )
        bar = tqdm(desc="Download", total=size, initial=start, unit="B", unit_scale=True)
        with bar, part.open("ab" if start else "wb") as file:
            if not start:
                begun = {"url": url, "size": size, "version": version}
                state.write_text(json.dumps(begun), encoding="utf-8")
            while block:
                bar.update(file.write(block))
                block = response.read1(_BLOCK)
    if not _size(part) or size not in (None, _size(part)):
        raise ConnectionError("the transfer broke off")


def download(url: str, target: Path) -> None:
    """Fetch `url`. `target` appears only once it is whole; until then it is `target.part`."""
    from http.client import HTTPException, InvalidURL
    from urllib.error import HTTPError

    part, state = (target.with_name(target.name + end) for end in (".part", ".part.json"))
    bad_address = InputError(f"'{url}' is not a web address. Give one that begins with https://.")
    failures = furthest = 0
    while True:
        try:
            if urlsplit(url).scheme not in ("http", "https") or not urlsplit(url).hostname:
                raise bad_address
            target.parent.mkdir(parents=True, exist_ok=True)
            _attempt(url, part, state)
            break
        except InputError:
            raise
        except (InvalidURL, ValueError):
            raise bad_address from None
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
            kept = f"; the {_size(part):,} bytes so far are kept" if _size(part) else ""
            raise RunError(f"{url}: the download failed: {problem}. Run the command again{kept}.")
        time.sleep(PAUSES[failures])
        failures += 1
    part.replace(target)
    state.unlink(missing_ok=True)
