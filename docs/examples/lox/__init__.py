"""Lox, the language of Robert Nystrom's *Crafting Interpreters*, compiled to Python by twolevel.

`scanning`, `parsing` and `resolving` make a tree of the nodes in `expressions` and `statements`. Each node says what it
means in the library's terms, over the values and primitives of `runtime`. `library` has the built-in functions.
"""
