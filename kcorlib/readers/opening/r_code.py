"""Taking functions, formulas and environments out of an R file before it is parsed.

The parser, rdata, stops at several kinds of object that a fitted model or a function holds. None of
them is data, so each is passed over here. The format is that of R's `serialize`.
"""

import re
import struct

_START = re.compile(rb"(?:RDX[23]\n)?X\n\0\0\0([\x02\x03]).{8}", re.DOTALL)
_INTEGER = struct.Struct(">i")

# R's numbers for the kinds of object.
_SYMBOL, _PAIRLIST, _ENVIRONMENT, _CALL, _STRING = 1, 2, 4, 6, 9
_LIST, _BYTE_CODE, _POINTER, _WEAK_REFERENCE, _S4 = 19, 21, 22, 23, 25
_COMPACT, _REPEATS_CALL, _DEFINES_CALL, _NULL, _REFERENCE = 238, 243, 244, 254, 255
_LIKE_PAIRLISTS = (_PAIRLIST, 3, 5, _CALL, 17)
_CALLS_WITH_ATTRIBUTES = (239, 240)
_CONSTANTS = (241, 242, 250, 251, 252, 253, _NULL)
_NAMED_ENVIRONMENTS = (247, 248, 249)
_VECTORS_OF_OBJECTS = (16, _LIST, 20)
_BYTES_PER_ELEMENT = {7: 1, 8: 1, _STRING: 1, 10: 4, 13: 4, 14: 8, 15: 16, 24: 1}
_DATA = {_SYMBOL, _PAIRLIST, _STRING, 10, 13, 14, 15, 16, _LIST, _COMPACT, _NULL, _REFERENCE}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10

_ANY_SYMBOL = struct.pack(">3i", _SYMBOL, _STRING, 1) + b"_"


class _Walk:
    """Passes through the objects in order, and notes the spans of bytes that are no data."""

    def __init__(self, content: bytes, position: int) -> None:
        self.content, self.position = content, position
        self.replacements: list[tuple[int, int, bytes]] = []
        self._numbered: list[bytes] = []
        """A symbol for each object that later ones may refer to by its number."""

    def integer(self) -> int:
        self.position += 4
        return _INTEGER.unpack_from(self.content, self.position - 4)[0]

    def objects(self, n: int = 1) -> None:
        for _ in range(n):
            start, first_number = self.position, len(self._numbered)
            first_replacement = len(self.replacements)
            flags = self.integer()
            self._contents(flags)
            if flags & 255 not in _DATA:
                # A list of what it numbered takes its place, so that later numbers still hold.
                symbols = self._numbered[first_number:]
                stand_in = struct.pack(">2i", _LIST, len(symbols)) + b"".join(symbols)
                self.replacements[first_replacement:] = [(start, self.position, stand_in)]

    def _contents(self, flags: int) -> None:
        kind, start = flags & 255, self.position - 4
        attributes = bool(flags & _HAS_ATTRIBUTES)
        if kind in _BYTES_PER_ELEMENT:
            length = max(self.integer(), 0)  # a missing string has the length -1
            self.position += length * _BYTES_PER_ELEMENT[kind]
            self.objects(attributes)
        elif kind in _VECTORS_OF_OBJECTS:
            self.objects(self.integer() + attributes)
        elif kind in _LIKE_PAIRLISTS:
            self._pairlist(flags)
        elif kind == _REFERENCE:
            self.position += 0 if flags >> 8 else 4
        elif kind == _SYMBOL:
            self.objects()
            self._numbered.append(self.content[start : self.position])
        elif kind == _COMPACT:
            self.objects(3)
        elif kind not in _CONSTANTS:
            self._code(kind)
            self.objects(attributes)

    def _pairlist(self, flags: int) -> None:
        """Each entry holds the next. A loop follows them, as there may be thousands."""
        while True:
            self.objects(bool(flags & _HAS_ATTRIBUTES) + bool(flags & _HAS_TAG) + 1)
            flags = self.integer()
            if flags & 255 != _PAIRLIST:
                break
        self.position -= 4
        self.objects()

    def _code(self, kind: int) -> None:
        if kind in (_ENVIRONMENT, _POINTER, _WEAK_REFERENCE, *_NAMED_ENVIRONMENTS):
            self._numbered.append(_ANY_SYMBOL)
        if kind == _BYTE_CODE:
            self.integer()  # how many calls it repeats
            self._byte_code()
        elif kind == _ENVIRONMENT:
            self.integer()  # whether it is locked
            self.objects(4)
        elif kind in _NAMED_ENVIRONMENTS:
            self.integer()  # always 0
            self.objects(self.integer())
        elif kind == _POINTER:
            self.objects(2)
        elif kind not in (_S4, _WEAK_REFERENCE):
            raise ValueError(f"R has no object of the kind {kind}")

    def _byte_code(self) -> None:
        self.objects()
        for _ in range(self.integer()):
            self._constant()

    def _constant(self) -> None:
        """One constant of byte code. Calls have a form of their own there."""
        kind = self.integer()
        if kind == _DEFINES_CALL:
            self.integer()
            kind = self.integer()
        if kind == _BYTE_CODE:
            self._byte_code()
        elif kind == _REPEATS_CALL:
            self.integer()
        elif kind in (_PAIRLIST, _CALL, *_CALLS_WITH_ATTRIBUTES):
            self.objects(1 + (kind in _CALLS_WITH_ATTRIBUTES))
            self._constant()
            self._constant()
        else:
            self.objects()


def without_code(content: bytes) -> bytes:
    """The unpacked `content` with its data alone. A file in R's ASCII format is left as it is."""
    if not (start := _START.match(content)):
        return content
    walk = _Walk(content, start.end())
    if start[1] == b"\x03":  # this version names its encoding
        length = walk.integer()
        walk.position += length
    walk.objects()
    pieces, kept_from = [], 0
    for first, end, stand_in in walk.replacements:
        pieces += [content[kept_from:first], stand_in]
        kept_from = end
    return b"".join([*pieces, content[kept_from:]])
