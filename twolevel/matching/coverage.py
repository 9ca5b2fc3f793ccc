"""What a match misses, and which of its arms are never reached. Both are read off its decision tree.

As in a typed language, a part that is tested for every constructor of one type is taken to be of that type.
"""

from collections.abc import Iterator, Sequence
from itertools import count
from typing import NamedTuple

from twolevel.datatypes import Constructor, View
from twolevel.matching import patterns as p
from twolevel.matching.patterns import Head
from twolevel.matching.trees import Failure, Leaf, Node, Occurrence, TooLarge, Tree, key_of
from twolevel.primitives import CONS, INL, INR, PAIR, Standard
from twolevel.traversal import Task, each, run
from twolevel.values import NIL


class Coverage(NamedTuple):
    missing: p.Pattern | None  # an example of a value that no arm takes
    unreached: list[p.Arm]


def _any_of(constructor: Standard | View) -> Head:
    return p.ConstructorPattern(constructor, (p.Wildcard(),) * constructor.arity)


_BUILT_IN_TYPES: list[list[Head]] = [
    [p.ConstantPattern(True), p.ConstantPattern(False)],
    [p.ConstantPattern(())],
    [p.ConstantPattern(NIL), _any_of(CONS)],
    [_any_of(INL), _any_of(INR)],
    [_any_of(PAIR)],
]


def siblings(constructor: Standard | View) -> Sequence[Standard | View]:
    """The constructors of its declared type."""
    if isinstance(constructor, View):
        return list(constructor.representation.views.values())
    typing = constructor.typing if isinstance(constructor, Constructor) else None
    return typing.declaration.types[typing.result.name] if typing else ()


def _heads_of_type(head: Head) -> Iterator[Head]:
    """Every head of its type. For numbers and strings there is no end."""
    for heads in _BUILT_IN_TYPES:
        if key_of(head) in map(key_of, heads):
            return iter(heads)
    if isinstance(head, p.ConstructorPattern):
        return map(_any_of, siblings(head.constructor))
    kind = type(head.value)
    return (p.ConstantPattern("a" * n if kind is str else kind(n)) for n in count())


def _untested(heads: Sequence[Head]) -> Head | None:
    """A head that a value may have, and that is none of these."""
    tested = set(map(key_of, heads))
    covered = 0
    for candidate in _heads_of_type(heads[0]):
        if key_of(candidate) not in tested:
            return candidate
        covered += 1
    return None if covered == len(tested) else p.ConstantPattern("of another type")


def _successors(node: Node) -> list[tuple[Node, Head | None]]:
    """Each with what the tested part is then."""
    if isinstance(node, Failure | Leaf):
        return [(node.otherwise, None)] if isinstance(node, Leaf) and node.otherwise else []
    other = _untested([head for head, _ in node.cases])
    return [*[(target, head) for head, target in node.cases], *([(node.default, other)] if other else [])]


def coverage(arms: Sequence[p.Arm]) -> Coverage | None:
    """None if the match is too large to check."""
    try:
        tree = Tree(arms)
    except TooLarge:
        return None
    ways: dict[Node, tuple[Node, Head | None] | None] = {tree.root: None}  # a shortest one to each node
    worklist = [tree.root]
    for node in worklist:
        for target, head in _successors(node):
            if target not in ways:
                ways[target] = node, head
                worklist.append(target)
    reached = {node.rows[0].arm for node in ways if isinstance(node, Leaf)}
    unreached = [arm for number, arm in enumerate(arms) if number not in reached]
    failure = next((node for node in ways if isinstance(node, Failure)), None)
    if failure is None:
        return Coverage(None, unreached)
    heads: dict[Occurrence, Head] = {}
    way = ways[failure]
    while way:
        source, head = way
        if head and not isinstance(source, Failure | Leaf):
            heads[source.occurrence] = head
        way = ways[source]
    return Coverage(run(_example(tree.subject, heads)), unreached)


def _example(occurrence: Occurrence, heads: dict[Occurrence, Head]) -> Task[p.Pattern]:
    head = heads.get(occurrence)
    if not isinstance(head, p.ConstructorPattern):
        return head or p.Wildcard()
    fields = yield each(lambda part: _example(part, heads), occurrence.fields_under(head))
    return p.ConstructorPattern(head.constructor, tuple(fields))
