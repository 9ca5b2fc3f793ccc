"""Bytes to text, for every reader."""

import codecs
from typing import BinaryIO

from twolevel.errors import LimitError, ParseError, Position

MAX_INPUT = 64 * 1024 * 1024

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


def decode(data: bytes) -> str:
    """Honour a byte-order mark; without one, try UTF-16 by its zero bytes, UTF-8, then Windows-1252."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) * 8 > len(data):
        encodings = ["utf-16-be" if data[0::2].count(0) > data[1::2].count(0) else "utf-16-le"]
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
