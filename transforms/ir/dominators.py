"""A graph in, its dominator tree out, by Georgiadis's semi-NCA algorithm. It serves control flow, and calls.

One node *dominates* another if every path from the root to the other passes it.
"""

from collections.abc import Callable, Hashable, Iterable
from functools import cached_property
from itertools import filterfalse
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)


class Dominators(Generic[T]):
    """`order` has what the root reaches, in reverse postorder, and `parent` each one's immediate dominator."""

    def __init__(self, root: T, successors: Callable[[T], Iterable[T]]) -> None:
        nodes = [root]
        number = {root: 0}
        tree = [0]  # for each node, by its number in preorder, its parent in the depth-first search
        incoming: list[list[int]] = [[]]
        self.order: list[T] = []
        stack = [(0, iter(successors(root)))]
        while stack:
            source, rest = stack[-1]
            for node in rest:
                if node in number:
                    incoming[number[node]].append(source)
                    continue
                number[node] = len(nodes)
                stack.append((len(nodes), iter(successors(node))))
                nodes.append(node)
                tree.append(source)
                incoming.append([source])
                break
            else:
                self.order.append(nodes[stack.pop()[0]])
        self.order.reverse()
        self.rank = {node: rank for rank, node in enumerate(self.order)}
        self.predecessors = {node: [nodes[n] for n in sources] for node, sources in zip(nodes, incoming, strict=True)}
        self.parent = {nodes[n]: nodes[above] for n, above in enumerate(_immediate(tree, incoming)) if n}
        self.children: dict[T, list[T]] = {node: [] for node in nodes}
        for node in self.order[1:]:
            self.children[self.parent[node]].append(node)
        self.loops: dict[T, list[T]] = {}  # for the head of each, the predecessors that close it
        for node, rank in self.rank.items():
            for before in self.predecessors[node]:
                if self.rank[before] >= rank:
                    self.loops.setdefault(node, []).append(before)

    @cached_property
    def _intervals(self) -> tuple[dict[T, int], dict[T, int]]:
        """Each subtree of the dominator tree is an interval of numbers. These are its start and its length."""
        length = dict.fromkeys(self.order, 1)
        for node in self.order[:0:-1]:
            length[self.parent[node]] += length[node]
        start = {self.order[0]: 0}
        for node in self.order:
            free = start[node] + 1
            for child in self.children[node]:
                start[child] = free
                free += length[child]
        return start, length

    def dominates(self, above: T, below: T) -> bool:
        """Whether every path from the root to `below` passes `above`."""
        start, length = self._intervals
        return 0 <= start[below] - start[above] < length[above]

    def frontiers(self, limit: int) -> dict[T, dict[T, None]] | None:
        """For each node, the joins where its dominance ends. None if there are more than `limit` in all."""
        found: dict[T, dict[T, None]] = {node: {} for node in self.order}
        for join in self.order[1:]:
            for node in self.predecessors[join]:
                while node != self.parent[join] and join not in found[node]:
                    found[node][join] = None
                    node = self.parent[node]
                    limit -= 1
            if limit < 0:
                return None
        return found

    def is_reducible(self) -> bool:
        """Whether every loop is entered only at its head."""
        return all(self.dominates(node, source) for node, sources in self.loops.items() for source in sources)

    def on_cycles(self) -> set[T]:
        """The nodes that can reach themselves, by the second half of Kosaraju's algorithm."""
        found = {head for head, sources in self.loops.items() if head in sources}
        seen: set[T] = set()
        for first in self.order if self.loops else ():
            component = [] if first in seen else [first]
            seen.add(first)
            for node in component:
                new = dict.fromkeys(filterfalse(seen.__contains__, self.predecessors[node]))
                seen.update(new)
                component += new
            found.update(component if len(component) > 1 else ())
        return found

    def next_marked(self, marked: Iterable[T]) -> list[int]:
        """For each rank, the first marked one from there on. The head of a loop counts if the loop may hold a mark."""
        ranks = {self.rank[node] for node in marked}
        after = [len(self.order)] * (len(self.order) + 1)
        ends = {self.rank[head]: max(map(self.rank.__getitem__, sources)) for head, sources in self.loops.items()}
        for rank in reversed(range(len(self.order))) if ranks else ():
            after[rank] = rank if rank in ranks or after[rank + 1] <= ends.get(rank, -1) else after[rank + 1]
        return after


def _immediate(tree: list[int], incoming: list[list[int]]) -> list[int]:
    """First the semidominators, with path compression; then each node's nearest common ancestor with its own."""
    semi = list(range(len(tree)))
    ancestor = tree[:]
    least = semi[:]
    for node in range(len(tree) - 1, 0, -1):
        if len(incoming[node]) == 1:
            least[node] = semi[node] = tree[node]
            continue
        for source in incoming[node]:
            path = []
            at = source
            while at > node and ancestor[at] > node:
                path.append(at)
                at = ancestor[at]
            for step in reversed(path):
                least[step] = min(least[step], least[ancestor[step]])
                ancestor[step] = ancestor[ancestor[step]]
            semi[node] = min(semi[node], least[source])
        least[node] = semi[node]
    result = tree[:]
    for node in range(1, len(tree)):
        while result[node] > semi[node]:
            result[node] = result[result[node]]
    return result
