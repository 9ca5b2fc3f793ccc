"""Where the program comes from, and where the result goes."""

import io
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from operator import attrgetter
from shutil import copyfileobj, copystat
from typing import IO, Any, TextIO

from twolevel.errors import TwoLevelError
from twolevel.text import source

_IDENTITY = attrgetter("st_nlink", "st_uid", "st_gid", "st_dev")  # what a new file must share with the old
_TEXT: dict[str, Any] = {"encoding": "utf-8", "errors": "backslashreplace", "newline": "\n"}


def read_input(path: str | None) -> str:
    try:
        if path in (None, "-"):
            return source.read(sys.stdin.buffer) if sys.stdin else ""
        with open(str(path), "rb") as stream:
            source.check_length(os.fstat(stream.fileno()).st_size)
            return source.read(stream)
    except OSError as error:
        raise TwoLevelError(f"cannot read the input: {error.strerror}") from None


def as_text(argument: str) -> str:
    """The text of -e. Bytes that are not UTF-8 are read as a file's would be."""
    try:
        argument.encode()
    except UnicodeEncodeError:
        return source.decode(argument.encode("utf-8", "surrogateescape"))
    return source.normalize(argument)


@contextmanager
def opened_output(path: str | None) -> Iterator[TextIO]:
    """As opening the file would, except that a regular file changes only once the whole result is there."""
    try:
        if path is None or path == "-":
            if sys.stdout is None:
                raise TwoLevelError("cannot write the output: standard output is closed")
            yield sys.stdout
            sys.stdout.flush()
        elif (descriptor := _descriptor(path)) is not None or (os.path.exists(path) and not os.path.isfile(path)):
            with open(path if descriptor is None else os.dup(descriptor), "w", **_TEXT) as stream:
                yield stream
        else:
            from tempfile import SpooledTemporaryFile

            _check_writable(path)
            with SpooledTemporaryFile(1 << 24) as spool:
                yield (text := io.TextIOWrapper(spool, **_TEXT))
                text.flush()
                with _undisturbed():
                    _store(path, spool)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise TwoLevelError(f"cannot write {'the output' if path is None else path}: {error.strerror}") from None


def _descriptor(path: str) -> int | None:
    """That which /dev/stdout, or the like, stands for. To open it again would empty a file that is being added to."""
    for _ in range(40):
        folder, name = os.path.split(path)
        own = os.path.realpath(folder) in ("/dev/fd", f"/proc/{os.getpid()}/fd")
        if own and name.isascii() and name.isdigit() and len(name) < 10:
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None


def _check_writable(path: str) -> None:
    """Open it, as it will be opened, but leave it as it was."""
    with _undisturbed():
        existed = os.path.exists(path)
        os.close(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666))
        if not existed:
            os.unlink(os.path.realpath(path))


@contextmanager
def _undisturbed() -> Iterator[None]:
    """A signal to stop waits until the file is in order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _store(path: str, content: IO[bytes]) -> None:
    """A copy takes the file's place where nobody could tell. Otherwise it is overwritten, once there is room."""
    path = os.path.realpath(path)
    length = content.tell()
    old = os.stat(path) if os.path.exists(path) else None
    temporary = os.path.join(os.path.dirname(path), f".twolevel-{os.urandom(6).hex()}")
    content.seek(0)
    try:
        with suppress(PermissionError), open(temporary, "xb") as copy:
            new = os.fstat(copy.fileno())
            if old is None or _IDENTITY(old) == _IDENTITY(new):
                if old:
                    copystat(path, temporary)
                copyfileobj(content, copy)
                copy.close()
                os.replace(temporary, path)
                return
    finally:
        with suppress(OSError):
            os.unlink(temporary)
    content.seek(0)
    with open(path, "r+b") as stream:
        try:
            if old and length > old.st_size and hasattr(os, "posix_fallocate"):
                os.posix_fallocate(stream.fileno(), 0, length)
        except OSError:
            stream.truncate(old.st_size if old else 0)
            raise
        copyfileobj(content, stream)
        stream.truncate()
