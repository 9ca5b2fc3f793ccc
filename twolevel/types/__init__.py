"""Type systems: Damas-Milner inference, and F-omega checking."""

from twolevel.types.fomega import erase, has_annotations, parse_type, type_of, types_equal
from twolevel.types.ml import parse_ml_type
from twolevel.types.principal import check, infer

__all__ = ["check", "erase", "has_annotations", "infer", "parse_ml_type", "parse_type", "type_of", "types_equal"]
