"""Programs that pause at an operation, and can then be resumed, forked or pickled.

`closing` gives a graph the form that is stored, and `loaded` makes Python of it. `steps` runs it, as an `execution`.
`forking` copies a paused one, `saving` turns it into the `records` of a snapshot, and `restoring` reads those.
"""
