"""A page is one file. What a cell's HTML names outside it is embedded, or left out aloud."""

import base64
import mimetypes
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from bs4 import BeautifulSoup, Tag

from kcorlib.run.pages.markdown import fragment

IMAGES = ("image/svg+xml", "image/png", "image/jpeg", "image/gif", "image/webp")
AS_IMAGE = "Save it as a PNG or SVG file beside the notebook, and show that."

# Any other kind of file, such as a table or a log, may hold people's rows.
_DOCUMENTS = (".pdf", ".docx", ".md", ".bib", ".py", ".r", ".yml", ".yaml")
_LARGEST_BYTES = 5_000_000

_INSIDE = re.compile(r"\s*(data:|#|%23|about:|$)", re.I)
_ELSEWHERE = re.compile(r"\s*([a-z][a-z\d+.-]+:|//)", re.I)
_PROGRAMS = ("script", "iframe", "embed", "object", "video", "audio", "source", "track")
_SCRIPT_LOADS = re.compile(
    r"""require\(\[
      | (\bimport\b[^;\n"']{0,200} | \bfetch\() \s*["'`](https?:)?//
      | \bimport\b ([^;\n"']{0,200}\bfrom | \s*\()? \s*["'`]\.{0,2}/
      | \bfetch\( \s*["'`] (?!data:|blob:) [\w./]
      | \.src\s*=\s*["'`](?!data:)[^"'`]*\.m?js\b""",
    re.X,
)
_STYLE_LOADS = re.compile(
    r"""@import\s*(?:url\()?\s*["']?(?P<sheet>[^"')\s]+)[^;]*;?
      | url\(\s*(?P<quote>["']?)(?P<file>.*?)(?P=quote)\s*\)""",
    re.I | re.X,
)
# Most cells hold none of these, and are not parsed.
_MAY_REFER = re.compile(
    rf"""<(link|{"|".join(_PROGRAMS)})\b | @import | srcset
       | (?:\b(?:src|href|background)\s*=|url\()\s*+["']?+(?!data:|\#|%23)""",
    re.I | re.X,
)


def data_url(kind: str, content: bytes | str | list[str]) -> str:
    """A notebook holds its images as base64 already, but for SVG, which a kernel sends as text."""
    if not isinstance(content, bytes):
        content = "".join(content)
        if "<" not in content:
            return f"data:{kind};base64,{escape(''.join(content.split()))}"
        content = content.encode()
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def _is_outside(address: object) -> bool:
    return isinstance(address, str) and not _INSIDE.match(address)


def _path(address: str) -> str:
    return unquote(re.split("[#?]", address)[0])


def _loads(tag: Tag) -> bool:
    """Whether a script, a frame or a player needs anything that the page does not hold."""
    if any(_is_outside(tag.get(name)) for name in ("src", "data", "poster")):
        return True
    if tag.name == "script":
        return bool(_SCRIPT_LOADS.search(tag.string or ""))
    framed = str(tag.get("srcdoc", ""))
    if encoded := re.fullmatch(r"data:text/html[^,]*;base64,([\w+/]*)=*", str(tag.get("src"))):
        framed = base64.b64decode(f"{encoded[1]}==").decode(errors="replace")
    return loads_program(framed) or any(map(_loads, tag.find_all(_PROGRAMS)))


def loads_program(html: str) -> bool:
    """Whether `html` cannot work without a script, a frame or a film from outside the page."""
    return bool(_MAY_REFER.search(html)) and any(map(_loads, fragment(html).find_all(_PROGRAMS)))


@dataclass(frozen=True)
class Embedder:
    """Embeds what one cell names, from its `attachments` or by a path from `folder`."""

    folder: Path
    attachments: Mapping[str, Any]
    missing: Callable[[str, str], str]
    """Warns of what cannot be shown, with a remedy, and returns HTML to stand in its place."""
    warn: Callable[[str], None]
    report_links: list[str]
    """Gains each path that a link names and the notebook's folder lacks."""

    def embed(self, html: str) -> str:
        if not _MAY_REFER.search(html):
            return html
        soup = fragment(html)
        before = str(soup)
        self._embed(soup)
        return html if str(soup) == before else str(soup)

    def _embed(self, soup: BeautifulSoup) -> None:
        for tag in soup.find_all(_PROGRAMS):
            if not tag.find_parent(_PROGRAMS) and soup in tag.parents and _loads(tag):
                what = f"a <{tag.name}> that needs the network or another file"
                tag.replace_with(fragment(self.missing(what, "Link to its web address instead.")))
        for tag in soup.find_all(True):
            for name in ("srcset", "background"):
                if _is_outside(tag.get(name)):
                    self._leave_out(str(tag.attrs.pop(name)))
            if tag.has_attr("style"):
                tag["style"] = self._style(str(tag["style"]))
            if tag.name == "style" and tag.string:
                tag.string = self._style(tag.string)
            elif tag.name == "link" and _is_outside(tag.get("href")):
                self._leave_out(str(tag.extract()["href"]))
            elif tag.name == "iframe" and tag.has_attr("srcdoc"):
                tag["srcdoc"] = self.embed(str(tag["srcdoc"]))
            elif tag.name == "a" and _is_outside(tag.get("href")):
                self._link(tag)
            elif tag.name in ("img", "input", "image", "use"):
                self._image(tag)

    def _leave_out(self, address: str) -> None:
        self.warn(
            f"the page does without {address}, since it loads nothing from outside itself. "
            "Put the style's own rules in a <style>. Put an image beside the notebook, and name it "
            "in src or url()."
        )

    def _style(self, css: str) -> str:
        def embedded(reference: re.Match[str]) -> str:
            address = reference["sheet"] or reference["file"]
            if not _is_outside(address):
                return reference[0]
            if image := self._image_url(address):
                return f'url("{image}")'
            self._leave_out(address)
            return "" if reference["sheet"] else "none"

        return _STYLE_LOADS.sub(embedded, css)

    def _file(self, address: str) -> Path | None:
        """The file or folder that `address` names, from the notebook's folder, if there is one."""
        if _ELSEWHERE.match(address):
            return None
        path = self.folder / _path(address)
        with suppress(OSError):  # such as a name that is too long
            if path.name.strip(".") and path.exists():
                return path
        return None

    def _image_url(self, address: str) -> str | None:
        if address.startswith("attachment:"):
            attached = self.attachments.get(unquote(address.removeprefix("attachment:")), {})
            return next((data_url(k, attached[k]) for k in IMAGES if k in attached), None)
        path = self._file(address)
        kind = path and path.is_file() and mimetypes.guess_type(path)[0]
        return data_url(kind, path.read_bytes()) if path and kind in IMAGES else None

    def _image(self, tag: Tag) -> None:
        name = next((n for n in ("src", "href", "xlink:href") if _is_outside(tag.get(n))), None)
        if not name:
            return
        address = str(tag[name])
        if embedded := self._image_url(address):
            tag[name] = embedded
            return
        if _ELSEWHERE.match(address) and not address.startswith(("attachment:", "file:")):
            line = self.missing(f"the image at {address}, which needs the network", AS_IMAGE)
        else:
            file_name = re.split("[:/]", unquote(address))[-1]
            what = f"the image {file_name}, which is missing or of an unknown kind"
            line = self.missing(what, AS_IMAGE)
        tag.replace_with(fragment(line))

    def _link(self, tag: Tag) -> None:
        """Make a link to a document beside the notebook a download from the page itself.

        A link to no such file may be to one of the report's own, and `Site` places notebooks.
        """
        address = str(tag["href"])
        if _ELSEWHERE.match(address) or _path(address).endswith(".ipynb"):
            return
        if tag.find_parent(class_="mathjax_ignore"):
            return  # the library's tables, which have that class, link to the report's pages
        path = self._file(address)
        if not path:
            self.report_links.append(_path(address))
            return
        kind = mimetypes.guess_type(path)[0] or "application/octet-stream"
        is_document = path.is_file() and (path.suffix.lower() in _DOCUMENTS or kind in IMAGES)
        if is_document and path.stat().st_size <= _LARGEST_BYTES:
            tag.attrs |= {"href": data_url(kind, path.read_bytes()), "download": path.name}
            return
        reason = "is over 5 MB" if is_document else "may hold data about people"
        self.warn(
            f"the link to {path.name} is plain text on the page. It {reason}, so the report takes "
            "no copy. Publish it, and link to its web address."
        )
        tag.unwrap()
