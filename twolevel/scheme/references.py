"""An expanded term in; the same out, with each name that the program does not define replaced by what it stands for.

A call of a host's procedure becomes a `HostCall` or a `CrossingCall`, and a read of an assigned variable a `Read`. The
CPS rules can then tell from each node alone what it may do.
"""

from twolevel import syntax as s
from twolevel.errors import Position
from twolevel.scheme import nodes as n
from twolevel.scheme.environment import STANDARD
from twolevel.scheme.origins import CONSTANTS, Kind, Origin, Origins
from twolevel.scheme.prelude import assigned_names
from twolevel.scheme.runtime import Runtime, spelled
from twolevel.scheme.standard import READING
from twolevel.term import Term
from twolevel.traversal import Task, each, map_children, run

_HOST_WITH_TWO_ARGUMENTS = ("assoc", "member")  # only a third argument is a procedure


class References:
    """With `wraps_control`, shift and reset become calls of the runtime, which runs the winds that they pass."""

    def __init__(self, runtime: Runtime, origins: Origins, has_records: bool, wraps_control: bool) -> None:
        self.runtime = runtime
        self.variables = runtime.environment.variables
        self.origins = origins
        self.has_records = has_records
        self.wraps_control = wraps_control

    def resolved(self, term: Term) -> Term:
        return run(self._visit(term))

    def value_of(self, origin: Origin, at: Position | None, lazy: bool = False) -> Term:
        """With `lazy`, a procedure is not looked up until it is called: only one of the hosts may have it."""
        if origin.kind is Kind.VALUE and origin.name in CONSTANTS.values():
            return n.Literal((origin.name,), position=at)
        if origin.kind is Kind.CPS:
            variable = n.Elsewhere if self.runtime.boxed else s.Var
            return variable(spelled(origin.name), position=at)
        # Where procedures are boxed, a call of one that is not finds out, so the host's own needs no wrapper.
        if origin.kind is Kind.VALUE or (self.runtime.boxed and origin.kind is not Kind.PRELUDE and not lazy):
            return self.runtime.of_host(origin)
        return self.runtime.defined(origin)

    def _origin(self, term: Term) -> Origin | None:
        """None unless the term is a name that the program does not define."""
        if not isinstance(term, s.Var):
            return None
        variable = self.variables[term.name]
        if variable.depth == STANDARD:
            return self.origins.of(variable)
        origin = self.runtime.outside.get(variable)
        if origin and self.has_records and (origin.kind, origin.name) == (Kind.FIRST_ORDER, "vector?"):
            return Origin(Kind.PRELUDE, "%vector?")  # a record is a vector, and must not pass for one
        return origin

    def _visit(self, term: Term) -> Task[Term] | Term:
        if isinstance(term, s.Var):
            return self._variable(term)
        if isinstance(term, n.Literal):
            return term
        if isinstance(term, n.Assign):
            return self._assignment(term)
        if isinstance(term, s.Call) and (origin := self._origin(term.function)):
            return self._call(origin, term)
        if isinstance(term, s.Shift | s.Reset) and self.wraps_control:
            return self._control(term)
        return map_children(term, self._visit)

    def _variable(self, term: s.Var) -> Term:
        origin = self._origin(term)
        value = self.value_of(origin, term.position) if origin else term
        is_register = origin is not None and origin.kind is Kind.PRELUDE and origin.name in assigned_names()
        return n.Read(value, position=term.position) if is_register or self.variables[term.name].assigned else value

    def _assignment(self, term: n.Assign) -> Task[Term]:
        target = self.resolved(term.variable)
        assert isinstance(target, n.Read)
        return n.Assign(target.variable, (yield self._visit(term.value)), position=term.position)

    def _call(self, origin: Origin, call: s.Call) -> Task[Term]:
        arguments = tuple((yield each(self._visit, call.arguments)))
        at = call.position
        if origin.kind is Kind.PRELUDE and origin.name in _HOST_WITH_TWO_ARGUMENTS and len(arguments) == 2:
            origin = Origin(Kind.FIRST_ORDER, origin.name)
        if origin.kind is Kind.PRELUDE and origin.name == "apply" and len(arguments) > 1:
            return n.Apply(arguments[0], arguments[1:], position=at)
        if origin.kind is Kind.FIRST_ORDER:
            may_write = origin.name not in READING
            return n.HostCall(self.runtime.of_host(origin), arguments, may_write, position=at)
        if origin.kind is Kind.CROSSING:
            return n.CrossingCall(self.runtime.of_host(origin), arguments, True, position=at)
        return s.application((yield self._visit(call.function)), arguments, at)

    def _control(self, term: s.Shift | s.Reset) -> Task[Term]:
        parameters = (term.name,) if isinstance(term, s.Shift) else ()
        body = n.Procedure(parameters, (yield self._visit(term.body)), position=term.position)
        operator = self.runtime.internal("%shift" if isinstance(term, s.Shift) else "%reset")
        return s.App(operator, body, position=term.position)
