"""What the standard primitives do, and what a pass may conclude from a primitive's declaration."""
