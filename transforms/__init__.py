"""One module or package for each transformation, from terms to terms."""

from transforms.compiler import Compiler
from transforms.onepass.continuations import Continuation, Dynamic
from transforms.onepass.transformer import Transformer

__all__ = ["Compiler", "Continuation", "Dynamic", "Transformer"]
