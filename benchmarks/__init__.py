"""Sizes, steps and speed. `python -m benchmarks` writes docs/benchmarks.md."""
