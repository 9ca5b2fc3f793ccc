"""python docs/examples/lox [FILE]"""

import sys
from io import TextIOWrapper
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parent.parent)  # so that this folder is the package `lox`
    if isinstance(sys.stdout, TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # whatever the locale, since a script may print any character
    from lox.running import main

    sys.exit(main(sys.argv[1:]))
