"""The names that `transforms.scheme` was released under."""

from transforms.scheme import OPTIONS, transform
from transforms.scheme.rules import SCHEME
from transforms.scheme.transformer import SchemeTransformer

__all__ = ["OPTIONS", "SCHEME", "SchemeTransformer", "transform"]
