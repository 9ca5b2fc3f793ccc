"""What people type, and where the result goes."""

import os
import signal
import subprocess
import sys
import unicodedata

import pytest
from generators import OPTIONS, mixed_programs
from helpers import EXAMPLES, ROOT
from hypothesis import given
from hypothesis import strategies as st

from transforms.onepass import cps
from transforms.python import to_source
from twolevel import Lam, ParseError, Perform, Var, evaluate, parse, parse_each, show
from twolevel.text.source import decode

COMMAND = [sys.executable, "-m", "transforms"]


def shell(line, folder, **variables):
    command = f'twolevel() {{ "{sys.executable}" -m transforms "$@"; }}; {line}'
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    return subprocess.run(["bash", "-c", command], cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("written", "usual"),
    [
        (r"\x y -> x", r"\x y. x"),
        (r"\(x, y) => x", r"\(x, y). x"),
        ("fun x => x", r"\x. x"),
        ("a == b && a != b || a ≤ b", "a = b && a <> b || a <= b"),
        ("x−1 − (−2)", "x - 1 - (-2)"),
        ("1 + shift k. k 1", "1 + shift k in k 1"),
        ("escape k -> shift2 c -> 1", "escape k in shift2 c in 1"),
        ("let a = shift k. 1; b = 2 in b", "let a = (shift k in 1) in let b = 2 in b"),
        ("let caf\u00e9 = 1 in cafe\u0301", "let caf\u00e9 = 1 in caf\u00e9"),
        ("\\e\u0301. #e\u0301 (\u00e9 := e\u0301)", "\\\u00e9. #\u00e9 (\u00e9 := \u00e9)"),
    ],
)
def test_other_spellings(written, usual):
    assert parse(written) == parse(usual)


def test_a_text_that_binds_both_spellings_keeps_its_reading():
    assert evaluate(parse("let \u00e9 = 1 in let e\u0301 = 2 in \u00e9")) == 1
    term = Lam("e\u0301", Var("\u00e9"))
    for each in (term, Perform("e\u0301", term)):
        assert parse(show(each)) == each
    assert evaluate(parse('"e\u0301"')) == "e\u0301"


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("word", ["функция" * 9, "συνάρτηση" * 9, "一番目の関数" * 9, "함수" * 30, "फ़ंक्शन" * 9])
def test_utf16_with_no_mark(word, encoding):
    text = unicodedata.normalize("NFC", f"\\{word}. {word}\n")
    assert decode(text.encode(encoding)) == text


def test_a_stray_zero_is_not_utf16():
    assert decode(b'print "a long text with a zero \0 in it"\n') == 'print "a long text with a zero \0 in it"\n'


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        *[
            (text, "1 :: 2 :: nil")
            for text in ("[1; 2]", "[1, 2]", "hd [1]", "f []", "let l = [1; 2] in l", "f [a, b]")
        ],
        *[(text, "starts with --") for text in ("(* no *) 1", "# no\n1", "1 # no", "#no, no\n1", "1 // no")],
        *[(text, "nothing ends a term") for text in ("f 1;;", "let x = 1;;", "f 1;;\ng 2")],
        *[(text, "let at 1:1 needs `in`") for text in ("let x = 1", "let f x = x\nf 1")],
        ("match x with | 0 -> 1 | _ -> 2", "write case M of inl"),
        ("match x with 0 -> 1", "write case M of inl"),
        ("try f x with e -> 0", "#fail e"),
        ("fn x => x", "fun x -> M"),
        ("shift (fun k -> k 1)", "write shift k in M"),
        ("print “text”", "straight quotes"),
        ("print“text”", "straight quotes"),
        ("𝜆x. x", "italic"),
        ("(𝜆 x y. x) 1", "italic"),
        ("(lambda (x) x)", "--syntax scheme"),
        ("(define (f x) (* x 2))", "--syntax scheme"),
        ("; a comment\n(f x)", "--syntax scheme"),
        ("((lambda (x) x) 1)", "--syntax scheme"),
        ("(car '(1))", "--syntax scheme"),
        ("true and false", "write &&"),
        ("(+ 1 2)", "--syntax scheme"),
        ("let a = print 1; f 2 in a", "(M; N)"),
    ],
)
def test_an_error_says_what_to_write(text, hint):
    with pytest.raises(ParseError) as caught:
        parse(text)
    assert hint in caught.value.message and caught.value.position


@pytest.mark.parametrize(
    ("text", "where", "remedy"),
    [
        ("f x\ng y", "2:1", "--each"),
        ("\\x. x\n\\y. y", "2:1", "--each"),
        ("double x = x + x", "1:1", "write let double"),
        ("reset (fun () -> 1)", "1:1", "write reset (M)"),
        ("1 + call/cc f", "1:5", "write callcc f"),
        ("#add them\n  up", "1:1", "starts with --"),
        ("#sum\n1 + 1", "1:1", "starts with --"),
        ("true or false", "1:6", "write ||"),
        ("(define (f x) (g x))\n(f 1)", "1:1", "--syntax scheme"),
    ],
)
def test_a_doubtful_text_keeps_its_reading_and_gets_a_warning(text, where, remedy, cli):
    status, output, errors = cli("onepass", "-e", text)
    assert (status, output) == (0, show(cps(parse(text))) + "\n")
    assert errors.startswith(f"<text>:{where}: warning: ") and remedy in errors and errors.count("warning") == 1


def test_a_list_in_brackets_gets_a_warning():
    assert "1 :: 2 :: nil" in doubts_of("1 :: [2]")[0].message


def doubts_of(text):
    found = []
    parse(text, warn=found.append)
    return found


def test_what_is_meant_gets_no_warning():
    texts = ["f x\n  y", "f (x\ny)", r"\or. f or", "call / cc", "let f x = x in\nf 1 = 1", "x = y", "(car x, y)"]
    texts += [path.read_text(encoding="utf-8") for path in EXAMPLES.rglob("*.lam")]
    assert [text for text in texts if doubts_of(text)] == []


@given(mixed_programs(4), st.sampled_from(OPTIONS), st.sampled_from([1, 2, 3, 10, 40, 100]))
def test_our_own_output_gets_no_warning(term, chosen, width):
    assert not doubts_of(show(term, width=width)) and not doubts_of(show(cps(term, **chosen), width=width))


def test_a_term_on_each_line(cli):
    text = '-- two terms\n\\x. x\n\n  f "--" -- the second\r\n'
    assert list(parse_each(text)) == [parse(r"\x. x"), parse('f "--"')]
    passing = cli("onepass", "--each", stdin=text)
    assert passing == (0, '\\x. \\k. k x\nf "--" (\\v. v)\n', "")
    assert cli("direct", "--each", stdin=passing.out).out == '\\x. x\nf "--"\n'
    assert cli("ml", "--each", "--types", stdin="1\n2").out.count("source type") == 2
    scripts = cli("python", "--each", stdin="let f x = x + 1 in f 1\nreset (2 * shift k in k (k 3))").out
    assert subprocess.run([sys.executable, "-"], input=scripts, capture_output=True, text=True).stdout == "2\n12\n"
    status, output, errors = cli("run", "--each", stdin="1 + 1\n\n1 / 0\n3")
    assert (status, output) == (1, "2\n") and errors.startswith("<stdin>:3:3: ")
    assert cli("run", "--each", stdin="1\n[1, 2]").err.startswith("<stdin>:2:3: ")


@pytest.mark.parametrize("command", ["monadic", "ml", "fomega", "type", "metacircular", "direct", "stats", "explain"])
@pytest.mark.parametrize(
    "text", ["1 + shift k in k 1", "escape k in (k := 1; #ask k)", "def x = 1 in [x; x]", "{k} [a]"]
)
def test_no_message_shows_an_internal_name(command, text, cli):
    errors = cli(command, "-e", text).err
    assert not any(
        word in errors for word in ("Evaluated", "Suspended", "Mutable", "Capturing", "Resume", "('", "<class")
    )


@pytest.mark.slow
def test_output_goes_where_opening_the_file_would_put_it(tmp_path):
    script = """
        echo old > log; twolevel run -e 1 -o /dev/stdout >> log; twolevel run -e 2 -o /dev/fd/3 3>> log; cat log
        echo old > name; twolevel run -e 3 -o name/; twolevel run -e 3 -o new/; cat name
        echo old > a; ln a b; ln -s b c; twolevel run -e 4 -o c; cat a
        ln -s made dangling; twolevel run -e 5 -o dangling; cat made
        echo old > private; chmod 640 private; twolevel run -e 6 -o private; stat -c %a private
        (ulimit -f 1; twolevel run -e "\\"$(printf %5000s)\\"" -o a; twolevel run -e "\\"$(printf %5000s)\\"" -o name); cat a name
        ls -A | xargs"""
    done = shell(script, tmp_path)
    assert done.stdout.split("\n") == [
        *["old", "1", "2", "old", "4", "5", "640", "4", "old"],
        "a b c dangling log made name private",
        "",
    ]
    assert done.stderr.count("cannot write") == 4 and "Traceback" not in done.stderr


def test_a_read_only_file_stays(tmp_path):
    (target := tmp_path / "kept").write_text("old")
    target.chmod(0o444)
    tmp_path.chmod(0o777)
    script = "import os, sys; from transforms.cli import run; run(['run', '-e', '0', '-o', 'first'])\n"
    script += "os.geteuid() or os.seteuid(65534); sys.exit(run(['run', '-e', '1', '-o', 'kept']))"  # root may write it
    done = shell('"$PYTHON" -c "$SCRIPT"', tmp_path, PYTHON=sys.executable, SCRIPT=script)
    assert (done.returncode, target.read_text()) == (1, "old") and "Permission denied" in done.stderr


def test_a_terminated_run_leaves_nothing(tmp_path):
    program = "reset (fun () -> 0); let rec f x = f x in f 1"  # its warning says that the output is open
    process = subprocess.Popen(
        [*COMMAND, "run", "-e", program, "-o", tmp_path / "out"], cwd=ROOT, stderr=subprocess.PIPE
    )
    assert b"warning" in process.stderr.readline()
    process.terminate()
    process.communicate()
    assert process.returncode == -signal.SIGTERM and not list(tmp_path.iterdir())


@pytest.mark.slow
def test_closed_streams_and_stray_bytes(tmp_path):
    (tmp_path / "loop.py").write_text(to_source(parse("let rec f n = (print n; f (n + 1)) in f 0")))
    script = """twolevel run -e 1 >&-; echo $?; twolevel run -e 1 -o out >&-; cat out; twolevel run -e '(' 2>&-; echo $?
        twolevel run <&-; echo $?; twolevel run -e $'"caf\\xe9"'; twolevel run -e $'\\x81'; "$PYTHON" loop.py | head -1"""
    done = shell(script, tmp_path, PYTHON=sys.executable)
    assert done.stdout.split() == ["1", "1", "1", "1", '"café"', "0"]
    assert "Traceback" not in done.stderr and "Exception" not in done.stderr and "is closed" in done.stderr
