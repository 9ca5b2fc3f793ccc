"""What forks and snapshots make of Python's objects. The judge is a fresh object graph, built from the same seed."""

import collections
import functools
import io
import itertools
import pickle
import sqlite3
import sys
import threading
from random import Random

import pytest
from generators import randoms
from hypothesis import given

from transforms import Compiler
from transforms.python import Done, Forkable, ForkableClass, SnapshotError, dumps, loads, to_resumable
from twolevel import evaluate, parse


class Key(Forkable):
    def __init__(self, name):
        self.name = name

    def __hash__(self):
        return hash(self.name)

    def __eq__(self, other):
        return isinstance(other, Key) and self.name == other.name


class Plain:
    def __init__(self, held=None):
        self.held = held


def first(items):
    return items.pop()


def holding(value):
    """A paused program whose result is the value, which is not converted."""
    compiler = Compiler()
    compiler.primitive("take", functools.partial(first, [value]), arity=0)
    return compiler.to_resumable(compiler.parse("let x = take () in (#wait (); x)"))()


COPIES = {
    "fork": lambda step: step.fork(),
    "deep": lambda step: step.fork(deep=True),
    "pickle": lambda step: pickle.loads(pickle.dumps(step)),
    "dumps": lambda step: loads(dumps(step)),
}
each_way = pytest.mark.parametrize("copy", COPIES.values(), ids=COPIES)


def copied(copy, value):
    return copy(holding(value)).resume().value


def random_graph(seed, ordinary):
    r = Random(seed)
    keys = [Key(f"key {n}") for n in range(4)]
    lists, sets, dicts = [[], collections.deque(maxlen=9)], [set()], [{}, collections.OrderedDict()]
    objects = [*keys, *lists, *sets, *dicts, 7, "text"]
    hashable = [*keys, 1]
    for _ in range(25):
        any_, key = r.choice(objects), r.choice(hashable)
        match r.randrange(9):
            case 0:
                setattr(r.choice(keys), r.choice("ab"), any_)
            case 1:
                r.choice(lists).append(any_)
            case 2:
                r.choice(sets).add(key)
            case 3:
                r.choice(dicts)[key] = any_
            case 4:
                hashable.append(r.choice([frozenset, tuple])([key, r.choice(hashable)]))
                objects.append(hashable[-1])
            case 5:
                objects.append((any_, r.choice(objects)))
            case 6:
                objects.append(r.choice([lists[0].append, dicts[0].keys(), dicts[1].items(), dicts[0].get]))
            case 7:
                objects.append(collections.defaultdict(r.choice(lists).copy))
            case 8 if ordinary:
                objects.append(Plain(any_))
    return [*objects, iter(lists[0]), iter(dicts[0].values())]


def outline(objects):
    """Change the objects, and then list all that they reach, with a number for each that is mutable."""

    def name(value):
        if isinstance(value, frozenset | set):
            assert all(each in value for each in value)
            return sorted(str(name(each)) for each in value)
        if isinstance(value, int | str | tuple):
            return list(map(name, value)) if isinstance(value, tuple) else value
        return numbers.get(id(value), "another")

    numbers = {id(each): number for number, each in enumerate(objects)}
    objects[4].append("new")
    objects[7].update(dict.fromkeys(list(objects[7])[:1], "changed"))
    result = []
    for each in objects:
        if isinstance(each, collections.defaultdict) or callable(each):
            result.append(name(getattr(each, "default_factory", each).__self__))
        elif isinstance(each, Key | Plain):
            result.append(sorted((key, str(name(value))) for key, value in vars(each).items()))
        elif isinstance(each, dict):
            result.append([(name(key), name(each[key])) for key in each])
        else:
            result.append(name(each) if isinstance(each, int | str | set | frozenset) else list(map(name, each)))
    return result


@given(randoms)
def test_each_copy_of_a_random_graph_is_as_good_as_a_fresh_one(r):
    seed, ordinary = r.random(), r.random() < 0.5
    ways = [copy for name, copy in COPIES.items() if not (ordinary and name == "fork")]
    steps = [holding(random_graph(seed, ordinary))]
    for _ in range(4):
        steps.append(r.choice(ways)(r.choice(steps)))
    r.shuffle(steps)
    assert [outline(step.resume().value) for step in steps] == [outline(random_graph(seed, ordinary))] * 5


class Thing(Forkable):
    """It is hashed by its address."""


class Eager(Forkable):
    def __init__(self, thing):
        self.thing = thing
        self.cached = hash(thing)

    def __hash__(self):
        return self.cached

    def __eq__(self, other):
        return self.thing is other.thing


class Lazy(Eager):
    def __init__(self, thing):
        self.thing = thing
        self.cached = None

    def __hash__(self):
        self.cached = self.cached or hash((1, self.thing))
        return self.cached


class Obscure(Eager):
    def __init__(self, thing):
        self.thing = thing
        self.cached = hash((1, thing))


@each_way
@pytest.mark.parametrize("cls", [Eager, Lazy])
def test_a_cached_hash_is_computed_again(copy, cls):
    thing = Thing()
    thing, table = copied(copy, [thing, {cls(thing): 1}])
    assert table[cls(thing)] == 1


@each_way
def test_a_cached_hash_that_cannot_be_computed_again_is_refused(copy):
    with pytest.raises(SnapshotError, match="Obscure keeps its hash in cached"):
        copied(copy, Obscure(Thing()))


MADE = collections.Counter()


class Registering(Forkable):
    def __init_subclass__(cls, *, kind):
        MADE[kind] += 1
        cls.kind = kind


@each_way
def test_a_class_is_not_initialized_again(copy):
    cls = ForkableClass("Made", (Registering,), {"twice": staticmethod(abs)}, kind=id(copy))
    instance = copied(copy, cls())
    assert type(instance) is not cls and type(instance).__mro__[1:] == cls.__mro__[1:]
    assert (instance.kind, instance.twice(-1), MADE[id(copy)]) == (id(copy), 1, 1)


@each_way
@pytest.mark.parametrize("taken", range(4))
def test_an_iterator_of_a_linked_list_goes_on(copy, taken):
    items = iter(evaluate(parse("1 :: 2 :: nil")))
    list(itertools.islice(items, taken))
    assert list(copied(copy, items)) == list(items) == [1, 2][taken:]


def test_a_generator_cannot_be_forked():
    with pytest.raises(SnapshotError, match="generator"):
        holding(n for n in range(3)).fork()


def test_a_method_from_the_host_stays_the_hosts():
    seen = []
    step = to_resumable(parse(r"\given. (#wait (); bound 1; given 2)"), {"bound": seen.append})(seen.append)
    step.fork().resume(), step.fork(deep=True).resume()
    assert seen == [1, 2, 1, 2]


def test_a_deep_fork_copies_ordinary_objects_but_no_binding():
    shared, own = Plain(), Plain([1])
    step = to_resumable(parse(r"\own. (#wait (); (shared, own))"), {"shared": shared})(own)
    assert step.fork().resume().value[1] is own
    got_shared, got_own = step.fork(deep=True).resume().value
    assert got_shared is shared and got_own.held == [1] and got_own.held is not own.held
    with pytest.raises(SnapshotError, match="lock"):
        holding(Plain(threading.Lock())).fork(deep=True)


QUERY = r'let n = #ask () in count ("select " ^ n)'


def count_in(connection):
    return functools.partial(scalar, connection)


def scalar(connection, query):
    return connection.execute(query).fetchone()[0]


def test_objects_outside_are_saved_by_name():
    old, new = sqlite3.connect(":memory:"), sqlite3.connect(":memory:")
    start = to_resumable(parse(QUERY), {"count": count_in(old)})
    data = dumps(start(), outside={"db": old, "program": start})
    old.close()
    again = to_resumable(parse(QUERY), {"count": None})
    assert loads(data, outside={"db": new, "program": again}).resume("5") == Done(5)
    other = to_resumable(parse(QUERY.replace("select", "values")), {"count": None})
    for outside, message in [
        ({"program": again}, r"needs outside\['db'\]"),
        ({"db": new}, r"needs outside\['program'\]"),
        ({"db": new, "program": other}, "another program"),
        ({"db": new, "program": new}, "must be the compiled program"),
    ]:
        with pytest.raises(SnapshotError, match=message):
            loads(data, outside=outside)
    with pytest.raises(SnapshotError, match="damaged"):
        loads(data[:-1])


def test_a_small_state_of_a_large_program_is_small():
    definitions = "".join(
        f"let rec f{n} x = if x < {n} then #ask x else 1 + f{n} (x - 1) in print (f{n} p); " for n in range(60)
    )
    start = to_resumable(parse(rf"\p. {definitions} 0"))
    assert len(dumps(start(1), outside={"program": start})) < 500 < 10_000 < len(dumps(start(1)))


@pytest.mark.parametrize("base", [pickle.Pickler, pickle._Pickler])
def test_a_picklers_own_ids_are_honoured(base):
    old, new = (sqlite3.connect(":memory:"), Plain()), (sqlite3.connect(":memory:"), Plain())

    class Saver(base):
        def persistent_id(self, value):
            return next((number for number, each in enumerate(old) if each is value), None)

    class Loader(pickle.Unpickler):
        def persistent_load(self, number):
            return new[number]

    file = io.BytesIO()
    Saver(file).dump(holding([*old]))
    assert Loader(io.BytesIO(file.getvalue())).load().resume().value == [*new]


@pytest.mark.skipif(sys.version_info[:3] == (3, 13, 0), reason="its Pickler takes no such attribute")
@pytest.mark.parametrize("base", [pickle.Pickler, pickle._Pickler])
def test_so_is_one_that_is_assigned(base):
    old, new = Plain(), Plain()
    pickler = base(file := io.BytesIO())
    pickler.persistent_id = lambda value: "it" if value is old else None
    pickler.dump(holding(old))
    unpickler = pickle._Unpickler(io.BytesIO(file.getvalue()))
    unpickler.persistent_load = {"it": new}.get
    assert unpickler.load().resume().value is new
