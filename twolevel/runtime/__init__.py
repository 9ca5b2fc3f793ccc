"""What compiled Python runs on, and how it is put into a script. `transforms.python` is the compiler."""

DEPTH = 180  # frames of Python's stack
