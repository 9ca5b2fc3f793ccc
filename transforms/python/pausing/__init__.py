"""Programs that pause at an operation, and can then be resumed, forked or pickled.

`closing` gives a graph the form that is stored, and `layout` relates its Python code to that. `steps` runs it, as an
`execution`. `forking` copies a paused one, `saving` turns it into the `records` of a snapshot, and `restoring` reads
those. A fork and a snapshot copy values in one way, by `rebuilding` them from `recipes` of calls to the `builders`.
"""
