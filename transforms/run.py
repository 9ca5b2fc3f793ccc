"""`python -m transforms.run` is `twolevel run`."""

from transforms.cli import main

if __name__ == "__main__":
    raise SystemExit(main(command="run"))
