"""Where the program comes from, and where the result goes."""

import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from twolevel import source
from twolevel.errors import TwoLevelError


def read_input(path: str | None) -> str:
    try:
        if path in (None, "-"):
            return source.read(sys.stdin.buffer) if sys.stdin else ""
        with open(str(path), "rb") as stream:
            source.check_length(os.fstat(stream.fileno()).st_size)
            return source.read(stream)
    except OSError as error:
        raise TwoLevelError(f"cannot read the input: {error.strerror}") from None


@contextmanager
def opened_output(path: str | None) -> Iterator[TextIO]:
    """A file appears whole, in place of the old one, or not at all."""
    try:
        if path is None or path == "-":
            yield sys.stdout
            sys.stdout.flush()
        elif os.path.exists(path) and not os.path.isfile(path):  # a device or a pipe cannot be replaced
            with open(path, "w", encoding="utf-8") as stream:
                yield stream
        else:
            with _replacing(os.path.realpath(path)) as replacement:
                yield replacement
    except BrokenPipeError:
        raise
    except OSError as error:
        raise TwoLevelError(f"cannot write {path or 'the output'}: {error.strerror}") from None


@contextmanager
def _replacing(path: str) -> Iterator[TextIO]:
    temporary = os.path.join(os.path.dirname(path), f".twolevel-{os.urandom(6).hex()}")
    try:
        with open(temporary, "x", encoding="utf-8", newline="\n") as stream:
            with suppress(FileNotFoundError):
                os.chmod(temporary, stat.S_IMODE(os.stat(path).st_mode))
            yield stream
        os.replace(temporary, path)
    finally:
        with suppress(OSError):
            os.unlink(temporary)
