"""The passes over the graph, what primitives declare, and what the IR offers a back end."""

import json
import operator
import pickle
from dataclasses import replace
from decimal import Decimal

import pytest
from generators import ORDERS
from graph_checking import verify_graph
from hypothesis import given
from inspecting import after_each_pass, has_control, operators, transfers, work
from language import COMPILER, PRIMITIVES, behaviour, in_the_ir, on_the_machine, open_programs

from benchmarks.shapes import SHAPES
from transforms import Compiler, ir
from transforms.ir.graph import nodes as g
from transforms.ir.graph.freezing import thaw
from transforms.onepass.options import Options
from transforms.python import to_callable, to_source
from twolevel import (
    App,
    Const,
    Derived,
    If,
    Lam,
    OptionError,
    ParseError,
    Prim,
    Primitive,
    Term,
    TransformError,
    Var,
    evaluate,
    lowering,
    node,
    parse,
    substitute,
)


@pytest.mark.slow
@given(open_programs(), ORDERS)
def test_each_pass_keeps_the_meaning_with_unknown_inputs_and_own_primitives(case, order):
    term, inputs = case
    expected = on_the_machine(term, inputs, order=order)
    for program in after_each_pass(term, Options(order=order)):
        assert in_the_ir(program, inputs) == expected


@pytest.mark.slow
@given(open_programs())
def test_simplify_shrinks_and_json_keeps_the_meaning(case):
    term, inputs = case
    expected, plain = on_the_machine(term, inputs), ir.to_ir(term)
    simple = ir.simplify(plain)
    assert ir.size(simple) <= ir.size(plain)
    assert ir.simplify(simple) == simple
    assert in_the_ir(ir.from_json(ir.to_json(simple, facts=True), primitives=PRIMITIVES), inputs) == expected


@given(open_programs(depth=4))
def test_control_is_removed_or_refused(case):
    term, inputs = case
    expected = on_the_machine(term, inputs)
    try:
        program = ir.to_ir(term, control="none")
    except TransformError as error:
        assert "a primitive may call" in error.message
        return
    assert (in_the_ir(program, inputs), has_control(program)) == (expected, False)


def test_a_function_that_crosses_keeps_its_parameters():
    assert ir.run(ir.to_ir(COMPILER.parse(r"reset (1 + call (\x. x + 1, shift k in k 2))"), control="none")) == 4
    returned = ir.to_ir(parse(r"\x. reset (1 + f (shift k in k (k x)))"), control="none")
    assert (has_control(returned), to_callable(returned, {"f": abs})(-5)) == (False, 7)
    with pytest.raises(TransformError, match=r"1:16: control=.none. would add a continuation"):
        ir.to_ir(COMPILER.parse(r"escape out in (call (\x. out x, 1))"), control="none")


def test_the_graph_is_checked():
    graph = thaw(ir.to_ir(parse(r"\x. x + 1")))
    (addition,) = [each for block in graph.blocks for each in block.statements if isinstance(each, g.Operation)]
    addition.operands[0].atom.uses.clear()
    with pytest.raises(ir.VerificationError, match="the uses of x are out of date"):
        verify_graph(graph)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_work_and_size_are_linear(shape):
    def measure(n):
        term = parse(SHAPES[shape](n))
        plain, translating = work(lambda: ir.to_ir(term))
        simple, simplifying = work(lambda: ir.simplify(plain))
        source, writing = work(lambda: to_source(term, specialize=False))  # the specializer has a budget of its own
        return translating, simplifying, writing, ir.size(plain), ir.size(simple), len(source)

    assert max(large / small for small, large in zip(measure(75), measure(300), strict=True)) < 5.2


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES)
def test_the_shapes_keep_their_meaning(shape):
    text = SHAPES[shape](8 if shape == "many operations" else 50)  # that one doubles its calls with each function
    argument = r"(\x. x + 1)" if text.startswith(r"\f") else "true" if "if z then" in text else "7"
    term = parse(f"({text}) (hd (unknown :: nil))".replace("unknown", argument))
    function = ir.to_ir(parse(text), simplify=True)
    given = evaluate(parse(argument))
    assert ir.run(ir.to_ir(term, simplify=True)) == to_callable(term)() == evaluate(term)
    assert to_callable(function)(given) == evaluate(term)
    in_the_ir = ir.run(ir.to_ir(parse(f"(({text}), {argument})"), simplify=True))  # it calls no function of Python's
    assert in_the_ir[0](in_the_ir[1]) == evaluate(term)


def test_a_term_is_lowered_once(monkeypatch):
    @node(children="body")
    class Same(Derived):
        body: Term

        def expand(self, fresh):
            return self.body

    surveys = []
    monkeypatch.setattr(lowering, "survey", lambda term, real=lowering.survey: surveys.append(term) or real(term))
    to_source(Same(parse("1 + 2")))
    assert len(surveys) == 2  # before the expansion, and after it


def simplified(text, *primitives):
    return ir.to_ir(parse(text, primitives=primitives), simplify=True)


def test_only_what_declares_fold_runs_at_compile_time():
    calls = []

    def counted(n):
        calls.append(n)
        return 10 // n

    pure, folding = Primitive("pure", 1, counted, pure=True), Primitive("folding", 1, counted, fold=True)
    assert (operators(simplified("pure 5", pure)), calls) == (["pure"], [])
    assert operators(simplified("pure 5; 1", pure)) == operators(simplified("folding 5", folding)) == []
    assert (
        operators(simplified("folding 0; 1", folding)) == operators(simplified("folding x; 1", folding)) == ["folding"]
    )
    assert operators(simplified("case folding 5 of #error m -> 0 | v -> v", folding)) == []


def test_what_may_change_is_not_folded():
    length, fresh = Primitive("length", 1, len, fold=True), Primitive("fresh", 1, lambda n: [n], fold=True)
    items = []
    program = ir.to_ir(Prim(length, (Const(items),)), simplify=True)
    items.append(1)
    assert (ir.run(program), operators(simplified("fresh 1", fresh))) == (1, ["fresh"])


def test_result_and_returns_are_read():
    count = Primitive("count", 1, len, result=int)
    assert operators(simplified("count x + 1; 0", count)) == ["count"]
    assert operators(simplified("count x + 1; 0", replace(count, result=None))) == ["count", "+"]
    program = simplified("print (if p then stop 1 else 2); 3", *PRIMITIVES)
    assert sorted(operators(program)) == ["print", "stop"]
    assert not any(isinstance(each, ir.Jump) for each in transfers(program))


def test_declarations_survive_pickling():
    declared = Primitive("size", 1, abs, pure=True, fold=True, result=int, returns=True, inline=True)
    assert pickle.loads(pickle.dumps(declared)) == declared
    assert all(pickle.loads(pickle.dumps(each)) is each for each in ir.OPERATORS.values())


class Touchy:
    def __eq__(self, other):
        raise AssertionError("compared")

    def __hash__(self):
        raise AssertionError("hashed")


@pytest.mark.parametrize(
    ("first", "second"),
    [([1], [1.0]), (Decimal("1.0"), Decimal("1.00")), ([], []), (Touchy(), Touchy()), (0.0, -0.0), ((1,), (True,))],
    ids=range(6),
)
def test_a_host_constant_is_only_itself(first, second):
    identity = Primitive("identity", 1, lambda x: x)
    term = Lam("test", Prim(identity, (If(Var("test"), Const(first), Const(second)),)))
    for function in (ir.run(ir.to_ir(term, simplify=True)), to_callable(term)):
        results = function(True), function(False)
        assert list(map(repr, results)) == [repr(first), repr(second)]
        assert type(first) is float or (results[0] is first and results[1] is second)


def program_of(*blocks):
    return ir.Program("main", (ir.Function("main", (), (), blocks),))


ONE = ir.Constant(1)


@pytest.mark.parametrize(
    ("program", "message"),
    [
        (
            program_of(
                ir.Block("start", (), (), ir.Return(ir.Variable("x"))), ir.Block("lost", ("x",), (), ir.Return(ONE))
            ),
            "'lost': nothing reaches it",
        ),
        (program_of(ir.Block("start", (), (), ir.Jump(None, (ONE,)))), r"transfer\.label must be str, not None"),
        (program_of(ir.Block("start", (), (), ir.Branch(ONE, None, None))), r"transfer\.consequent must be str"),
        (program_of(ir.Block("start", (), (), ir.Switch(ONE, ((ONE, None),), "start"))), r"cases\[0\]\[1\] must be"),
        (program_of(ir.Block("start", (), (), ir.Escape(None, None))), r"transfer\.body must be str"),
        (program_of(ir.Block("start", (), (), None)), r"blocks\[0\]\.transfer must be Jump or"),
        (program_of(ir.Block("start", (), (ir.Return(ONE),), ir.Return(ONE))), r"statements\[0\] must be Operation"),
        (program_of(ir.Block("start", (), (ir.Operation("x", "+", ()),), ir.Return(ONE))), "must be Primitive"),
        (program_of(ir.Block("start", (), (), ir.Return(1))), "value must be Variable or Constant, not int"),
        (None, "the program must be Program"),
    ],
)
def test_verify_refuses_what_is_ill_formed(program, message):
    with pytest.raises(ir.VerificationError, match=message):
        ir.verify(program)


def test_two_primitives_with_one_name_are_not_confused():
    add, subtract = Primitive("op", 2, operator.add), Primitive("op", 2, operator.sub)
    with pytest.raises(TransformError, match="two different primitives are named op"):
        ir.to_json(ir.to_ir(Prim(add, (Prim(subtract, (Const(5), Const(1))), Const(2)))))
    negate = Primitive("op", 1, operator.neg)
    text = ir.to_json(ir.to_ir(Prim(add, (Prim(negate, (Const(5),)), Const(2)))))
    assert ir.run(ir.from_json(text, primitives=[negate, add])) == -3
    with pytest.raises(ParseError, match="two different primitives named op are given"):
        ir.from_json(text, primitives=[negate, add, subtract])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_json_as_bytes(encoding):
    program = ir.to_ir(parse('"é日本"'))
    assert ir.from_json(json.dumps(json.loads(ir.to_json(program)), ensure_ascii=False).encode(encoding)) == program


def test_substituting_never_drops_an_entry():
    @node(children="entries")
    class Table(Term):
        entries: dict

    table = Table({Var("a"): Const(1), Var("b"): Const(2)})
    assert substitute(table, {"a": Var("c")}) == Table({Var("c"): Const(1), Var("b"): Const(2)})
    with pytest.raises(TypeError, match=r"Table\.entries is a dict, and two of its keys would become equal"):
        substitute(table, {"a": Var("b")})


class Counting(ir.Pass):
    """Count the operations that run, in a free variable that every function must then capture."""

    def transfer(self, transfer):
        if isinstance(transfer, ir.Branch):  # and go through a new block, so that the order of blocks changes
            label = self.fresh("between")
            self.add_block(ir.Block(label, (), (), ir.Jump(transfer.consequent, ())))
            return replace(transfer, consequent=label)
        return transfer

    def statement(self, statement):
        if isinstance(statement, ir.Operation):
            self.compute(Primitive("tick", 1, lambda counter: counter.append(1)), ir.Variable("counter"))
        self.emit(statement)


@pytest.mark.slow
@given(open_programs(depth=4))
def test_a_pass_keeps_the_free_lists_right(case):
    term, inputs = case
    expected, program = on_the_machine(term, inputs), Counting().run(ir.to_ir(term))
    ticks, compiled_ticks = [], bytearray()
    assert in_the_ir(program, inputs | {"counter": ticks}) == expected
    assert behaviour(to_callable(program, inputs | {"counter": compiled_ticks})) == expected
    assert len(ticks) == len(compiled_ticks)


def test_a_faulty_pass_is_told_so():
    class Doubling(ir.Pass):
        def statement(self, statement):
            self.emit(statement)
            self.emit(statement)

    with pytest.raises(ir.VerificationError, match="not unique"):
        Doubling().run(ir.to_ir(parse(r"let a = x + 1 in \y. a")))
    with pytest.raises(OptionError, match="give them to to_ir"):
        to_source(ir.to_ir(parse("1")), strategy="name")


def test_a_control_transfer_may_take_any_function():
    class Hiding(ir.Pass):
        def transfer(self, transfer):
            if not isinstance(transfer, ir.Reset | ir.Shift | ir.Handle):
                return transfer
            return replace(transfer, body=self.compute(Primitive("identity", 1, lambda f: f), transfer.body))

    term = parse("case reset (1 + (shift k in k (k (#ask 2)))) of #ask x k -> k (x * 10) | v -> v")
    program = Hiding().run(ir.to_ir(term))
    assert ir.run(program) == Compiler().to_callable(program)() == evaluate(term) == 22


@given(open_programs(depth=4))
def test_live_variables_and_dominators_are_what_their_definitions_say(case):
    program = ir.to_ir(case[0], simplify=True)
    live, free = ir.live_variables(program), {each.name: each.free for each in program.functions}
    for function in program.functions:
        blocks = {block.label: block for block in function.blocks}
        needed = {label: set() for label in blocks}
        for _ in range(len(blocks) + 1):
            for block in reversed(function.blocks):
                now = {name for to in ir.targets(block.transfer) if to for name in needed[to]}
                now |= {atom.name for atom in ir.atoms(block.transfer) if isinstance(atom, ir.Variable)}
                for each in reversed(block.statements):
                    if isinstance(each, ir.Closures):
                        now = now.union(*[free[name] for name in each.functions]) - set(each.functions)
                    else:
                        now = (now - {each.target}) | {x.name for x in each.operands if isinstance(x, ir.Variable)}
                needed[block.label] = now - set(block.parameters)
        assert {label: set(live[label]) for label in blocks} == needed
        assert ir.immediate_dominators(function).keys() == blocks.keys() - {function.blocks[0].label}


@given(open_programs())
def test_known_types_hold_when_the_program_runs(case):
    term, inputs = case
    expected, program = on_the_machine(term, inputs), ir.to_ir(term, simplify=True)
    types = ir.known_types(program)

    def insist(value, name):
        assert type(value) is types[name], name

    class Checking(ir.Pass):
        def transfer(self, transfer):
            results = [each.target for each in self.block.statements if isinstance(each, ir.Operation)]
            for name in types.keys() & {*self.function.parameters, *self.block.parameters, *results}:
                self.compute(Primitive("insist", 2, insist), ir.Variable(name), ir.Constant(name))
            return transfer

    assert in_the_ir(Checking().run(program), inputs) == expected


def test_the_facts_of_a_loop(cli):
    text = "let twice x = x * 2 in let rec loop i = if i < n then loop (twice i + twice 1) else i in loop 1"
    program = ir.to_ir(parse(text), simplify=True)
    (header,) = ir.loop_headers(program.functions[0])
    (counter,) = next(block.parameters for block in program.functions[0].blocks if block.label == header)
    assert ir.known_types(program)[counter] is ir.known_types(program)["x"] is int
    assert list(ir.known_callees(program).values()) == ["twice", "twice"]
    facts = json.loads(cli("ir", "--simplify", "--format", "json", "--facts", "-e", text).out)["facts"]
    assert (facts["loop_headers"], facts["types"][counter], set(facts["live"][header])) == (
        [header],
        "int",
        {"n", "twice"},
    )
    assert cli("ir", "--facts", "-e", "1").status == 2


def test_a_function_is_told_from_one_that_only_calls_it():
    term = App(COMPILER.parse(r"\z. let f = \x. x + z in let g = \x. f x in (same (f, g), same (f, f))"), Const(1))
    assert ir.run(ir.to_ir(term, simplify=True)) == to_callable(term)() == evaluate(term) == (False, True)
