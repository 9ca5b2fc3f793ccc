"""The library's own data files, which may be in a folder, in a zip file or in a frozen program."""

import os
import sys

from twolevel.errors import TwoLevelError


def packaged(module: str, name: str) -> str:
    """The text of the file that lies beside a module."""
    spec = sys.modules[module].__spec__
    try:
        data: bytes = spec.loader.get_data(os.path.join(os.path.dirname(spec.origin), name))  # type: ignore[union-attr, arg-type]
    except (AttributeError, OSError, TypeError):
        raise TwoLevelError(f"the file {name} is not installed beside {module}; include the data files") from None
    return data.decode().replace("\r\n", "\n")
