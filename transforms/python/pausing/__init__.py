"""Programs that pause at an operation, and can then be resumed, forked or pickled.

`compiling` turns a term into a program of the IR, and `loaded` that into Python. `steps` runs it, as an `execution`.
`forking` copies a paused one, `saving` turns it into the `records` of a snapshot, and `restoring` reads those.
"""
