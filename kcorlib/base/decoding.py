"""Bytes in any common encoding to UTF-8."""

import codecs
from collections.abc import Iterable, Iterator

from kcorlib.base.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "gbk", "cp949")


def _marked(head: bytes) -> str | None:
    """The encoding that a byte-order mark, or UTF-16's zero in every other byte, gives away."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:400:2].count(0), head[1:400:2].count(0)
    if max(even, odd) > max(len(head[:400]) / 4, 4 * min(even, odd)):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _decoded(sample: bytes, encoding: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(encoding)().decode(sample)
    except UnicodeError:
        return None


def _mostly_utf8(chunk: bytes) -> bool:
    """Whether it is UTF-8, even with stray bytes: a code page would then garble every accent."""
    # A whole block may end within a letter; a short file may not.
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(chunk, len(chunk) < 1 << 20)
    broken = text.count("\ufffd") - chunk.count("\ufffd".encode())
    return not broken or 2 * broken <= len(text) - len(text.encode("ascii", "ignore")) - broken


def _code_page(chunk: bytes, expected: Iterable[str]) -> str:
    """The likeliest Windows code page: one that spells a name the user gave, if any does."""
    from charset_normalizer import from_bytes

    lines = dict.fromkeys(line for line in chunk.splitlines() if not line.isascii())
    sample = b"\n".join(list(lines)[:200])
    texts = {page: text for page in _CODE_PAGES if (text := _decoded(sample, page))}
    letters = {letter for name in expected for letter in name.casefold() if not letter.isascii()}
    for page, text in texts.items():
        if letters and letters <= set(text.casefold()):
            return page
    matches = from_bytes(sample, cp_isolation=list(texts) or None)
    # A few accented letters fit many code pages equally well; the order above breaks the tie.
    chaos = {page: match.chaos for match in matches for page in match.could_be_from_charset}
    return min(texts, key=lambda page: round(chaos.get(page, 1), 1), default="latin-1")


def not_valid(place: str, encoding: str | None) -> InputError:
    return InputError(
        f"{place}: the text is not valid {encoding}. Save the file as UTF-8, or name its "
        "`encoding` in the params file."
    )


def as_utf8(
    chunks: Iterable[bytes],
    name: str,
    encoding: str | None,
    warnings: list[str],
    expected: Iterable[str] = (),
) -> Iterator[bytes]:
    """Recode a stream. A byte-order mark beats `encoding`; a guess is added to `warnings`.

    What begins as UTF-8 passes unchecked: whoever decodes it can better say where it fails.
    """
    decoder = None
    for i, chunk in enumerate(chunks):
        if i == 0:
            encoding, chunk = _marked(chunk) or encoding, chunk.removeprefix(codecs.BOM_UTF8)
        if encoding is None and not chunk.isascii():
            encoding = "utf-8"
            if not _mostly_utf8(chunk):
                encoding = _code_page(chunk, expected)
                warnings.append(
                    f"The text is not UTF-8 and was read as the code page {encoding}. If letters "
                    "look wrong, set `encoding` in the params file."
                )
        if encoding in (None, "utf-8"):
            yield chunk
            continue
        decoder = decoder or codecs.getincrementaldecoder(str(encoding))()
        try:
            text = decoder.decode(chunk)
        except UnicodeError as error:
            row = chunk.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise not_valid(name if i else f"{name}, row {row}", encoding) from None
        yield text.encode()
    if decoder and decoder.getstate()[0]:
        raise InputError(f"{name}: the file ends within a letter. Copy it again, or save as UTF-8.")
