"""Scheme in, CPS Scheme out. `transforms.onepass.cps` comes here with what `twolevel.scheme.parse` gives."""

from transforms.onepass.driver import prepare
from transforms.onepass.options import Options
from transforms.onepass.scheme.rules import SCHEME
from transforms.onepass.scheme.transformer import SchemeTransformer
from twolevel import scheme
from twolevel.errors import OptionError
from twolevel.scheme import nodes as n
from twolevel.term import Term

__all__ = ["OPTIONS", "SCHEME", "SchemeTransformer", "transform"]

OPTIONS = Options(convention="uncurried", continuation="first")


def transform(term: n.Program, options: Options, iterate: bool, selective: bool = False) -> Term:
    """The convention and the continuation's place are fixed; the other options must be left as they are."""
    chosen = options._replace(convention="uncurried", continuation="first")
    refused = [f"{name}={value}" for name, value in chosen._asdict().items() if value != getattr(OPTIONS, name)]
    if refused or iterate:
        raise OptionError(f"{(refused or ['iterate'])[0]} does not apply to Scheme; leave it out")
    if isinstance(term, n.DirectProgram):
        term = scheme.parse(scheme.show(term))
    if selective:
        from transforms.onepass.scheme.selective import marked

        term = marked(term)
    transformer, resolved = prepare(term, SCHEME, OPTIONS, SchemeTransformer, reserved=n.SYNTAX)
    return transformer.transform(resolved)
