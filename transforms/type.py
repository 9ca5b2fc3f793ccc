"""`python -m transforms.type` is `twolevel type`."""

from transforms.cli import main

if __name__ == "__main__":
    raise SystemExit(main(command="type"))
