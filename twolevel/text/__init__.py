"""What the notation and Scheme share: decoding a source, positions in inlined code, and laying out to a width."""
