"""Bytes to text, for every reader."""

import codecs
from typing import BinaryIO

from twolevel.errors import LimitError, ParseError, Position

MAX_INPUT = 64 * 1024 * 1024

_SIGNS = ' \n().\\="-'
_CONTROLS = bytes([*range(9), *range(14, 32)])
_MARKS = (  # UTF-32's little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def check_length(length: int) -> None:
    if length > MAX_INPUT:
        raise LimitError(f"the input is too large: the limit is {MAX_INPUT >> 20} MB")


def read(stream: BinaryIO) -> str:
    data = stream.read(MAX_INPUT + 1)
    check_length(len(data))
    return decode(data)


def _unmarked_utf16(data: bytes) -> list[str]:
    """In any script, a program's spaces and signs are ASCII, so half of their bytes are zero."""
    if 0 not in data:
        return []
    signs = {
        encoding: sum(map(data[: 1 << 16].decode(encoding, "replace").count, _SIGNS))
        for encoding in ("utf-16-le", "utf-16-be")
    }
    if signs["utf-16-le"] == signs["utf-16-be"]:
        signs["utf-16-be"] += data[0::2].count(0) > data[1::2].count(0)
    encoding = max(signs, key=signs.__getitem__)
    controls = len(data) - len(data.translate(None, _CONTROLS))
    spaced = signs[encoding] > 1 and 2 * signs[encoding] > data[: 1 << 16].count(b" ")
    is_utf8 = data.decode("utf-8", "ignore").encode() == data
    return [encoding] if controls * 8 > len(data) or (len(data) % 2 == 0 and (spaced or not is_utf8)) else []


def decode(data: bytes) -> str:
    """Honour a byte-order mark; without one, try UTF-16 by its zero bytes, UTF-8, then Windows-1252."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1] or _unmarked_utf16(data)
    for encoding in encodings or ["utf-8", "cp1252"]:
        try:
            return normalize(data.decode(encoding))
        except UnicodeDecodeError as error:
            before = normalize(data[: error.start].decode(encoding, "replace"))
    expected = encodings[0].upper() if encodings else "UTF-8, UTF-16 or Windows-1252"
    raise ParseError(f"the input is not text in {expected}", end_of(before))


def normalize(text: str) -> str:
    check_length(len(text))
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def end_of(text: str) -> Position:
    """The position just after the text."""
    return Position(text.count("\n") + 1, len(text) - text.rfind("\n"))
