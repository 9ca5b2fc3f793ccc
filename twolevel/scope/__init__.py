"""Walking a term without Python's stack, and what its binders mean: fresh names, substitution and assignment."""
