"""Compiled files are kept in `__pycache__`, beside their sources, as Python keeps its own."""

import hashlib
import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")


@cache
def _compiler() -> bytes:
    """The library sees to its own changes, but knows nothing of this front end's."""
    return b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def _checksum(key: str, data: bytes) -> bytes:
    return hashlib.sha256(_compiler() + key.encode(errors="replace") + data).digest()


def cached(source: Path, kind: str, key: str, compile: Callable[[], T]) -> T:
    """`key` has all that the result depends on. An entry for another key looks the same as a damaged one."""
    entry = source.parent / "__pycache__" / f"{source.name}.{kind}"
    with suppress(OSError, pickle.UnpicklingError):
        stored = entry.read_bytes()
        checksum, data = stored[:32], stored[32:]
        if checksum == _checksum(key, data):
            found: T = pickle.loads(data)
            return found
    result = compile()
    data = pickle.dumps(result)
    with suppress(OSError):  # the folder may be read-only
        _write_atomically(entry, _checksum(key, data) + data)
    return result


def _write_atomically(path: Path, data: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(dir=path.parent)
    try:
        with open(descriptor, "wb") as file:
            file.write(data)
        os.replace(temporary, path)
    except BaseException:
        os.unlink(temporary)
        raise
