"""`python -m transforms.steps` is `twolevel steps`."""

from transforms.cli import main

if __name__ == "__main__":
    raise SystemExit(main(command="steps"))
