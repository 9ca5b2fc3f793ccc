"""One module or package for each transformation, from terms to terms."""
