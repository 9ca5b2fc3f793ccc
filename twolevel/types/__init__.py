"""Type systems: Damas-Milner inference, and F-omega checking."""

from twolevel.types.fomega import erase, has_annotations, parse_type, type_of, types_equal
from twolevel.types.ml import check, infer, parse_ml_type

__all__ = ["check", "erase", "has_annotations", "infer", "parse_ml_type", "parse_type", "type_of", "types_equal"]
