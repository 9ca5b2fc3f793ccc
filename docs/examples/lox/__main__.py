"""python docs/examples/lox [FILE]"""

import sys
from pathlib import Path

if __name__ == "__main__":
    sys.path[0] = str(Path(__file__).parent.parent)  # so that this folder is the package `lox`
    from lox.running import main

    sys.exit(main(sys.argv[1:]))
