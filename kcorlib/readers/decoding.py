"""Bytes in any common encoding to UTF-8."""

import codecs
from collections.abc import Iterable, Iterator

from kcorlib.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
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


def as_utf8(
    chunks: Iterable[bytes],
    name: str,
    encoding: str | None,
    warnings: list[str],
    expected: Iterable[str] = (),
) -> Iterator[bytes]:
    """Recode a stream. A byte-order mark beats `encoding`; a guess is added to `warnings`."""
    decoder = None
    for i, chunk in enumerate(chunks):
        encoding = (_marked(chunk) if i == 0 else None) or encoding
        if encoding is None and not chunk.isascii():
            encoding = "utf-8"
            if _decoded(chunk, encoding) is None:
                encoding = _code_page(chunk, expected)
                warnings.append(
                    f"The text is not UTF-8 and was read as the code page {encoding}. If letters "
                    "look wrong, set `encoding` in the params file."
                )
        if encoding is None:
            yield chunk
            continue
        decoder = decoder or codecs.getincrementaldecoder(encoding)()
        try:
            text = decoder.decode(chunk)
        except UnicodeError as error:
            lines = chunk.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise InputError(
                f"{name}{'' if i else f', row {lines}'}: the text is not valid {encoding}. Save "
                "the file as UTF-8, or name its `encoding` in the params file."
            ) from None
        yield chunk if encoding == "utf-8" else text.encode()
    if decoder and decoder.getstate()[0]:
        raise InputError(f"{name}: the file ends within a letter. Copy it again, or save as UTF-8.")
