"""Another name for `transforms.onepass.scheme`, which programs may import it by."""

from transforms.onepass.scheme import OPTIONS, SCHEME, SchemeTransformer, transform

__all__ = ["OPTIONS", "SCHEME", "SchemeTransformer", "transform"]
