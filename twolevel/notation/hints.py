"""What to write instead, where a text that cannot be read is in the habit of another language."""

import re
from collections import deque
from contextlib import suppress

from twolevel.errors import ParseError
from twolevel.notation.scanner import scan

LIST = "write a list as 1 :: 2 :: nil"
COMMENT = "a comment starts with -- and runs to the end of the line"
SCHEME = "this looks like Scheme; give --syntax scheme, or a file whose name ends in .scm"
_LAMBDAS = "𝛌𝜆𝝀𝝺𝞴"

# Each is searched for in the tokens before the error, one space apart, then ‸ and the text from the error on.
_HINTS = [
    (r"(?<!\S)(?:of|\|) (?:(?!-> )\S+ )*‸?when\b", "write a guard with if, as in x :: _ if x > 0 -> M"),
    (r"(?<!\S)case .*-> .*‸\|(?!\|)", "a case ends after an arm that is a bare name, and so no constructor"),
    (r"(?<!\S)type .*(?<!\S)of (?:(?!in )\S+ )*‸(?:->|→)", "put the type of a function in parentheses"),
    (r"‸[“”‘’„«»]", 'write a string between straight quotes, as "text"'),
    (rf"[{_LAMBDAS}]\S* (?:[\w']+ )*‸(?:\.|->|→)", "that is a mathematical italic or bold lambda; write \\ or λ"),
    (r"^‸;|‸'\(|^(?:\( )+(?:define|import|lambda \(|let ‸?\(|if .*‸\)|‸[-+/<>=] |‸\* [\d(])", SCHEME),
    (r"\( ‸\*|‸(?://|/\*)|/ ‸[/*]|‸#(?![\w`])", COMMENT),
    (r"^(?!.*\b(?:let)?rec\b).*‸and\b", "write && for it, and || for or"),
    (r"; ‸;|‸;;|; ‸$", "nothing ends a term; a program is one term, as in let f x = x in f 1"),
    (
        r"(?<!\S)(?:let|def) (?:(?!in ).)*; (?:\S+ )*‸(?::=|in\b|[-+*/\d\"])",
        "there `;` starts another binding; write a sequence as (M; N)",
    ),
    (r"\[ [^\[\]]*‸[,;]|\[ ‸[\]\d\"]|‸\[", LIST),
    (r"(?:shift\d*|escape) ‸[(\\λf]", "write shift k in M, where k names the continuation"),
    (r"(?<!\S)(?:fn|function) (?:\S+ )*‸(?:=>|->|\||\.)", "write a function as \\x. M, or fun x -> M"),
    (r"(?<!\S)try .*(?<!\S)(?:with|catch|except) ", "write case M of #fail e -> N | v -> v, and raise with #fail X"),
    (r"(?<!\S)match .*(?<!\S)with ", "write case M of inl x -> A | inr y -> B, with any patterns"),
]


def with_hint(error: ParseError, text: str, first_line: int) -> ParseError:
    if error.position is None:
        return error
    line, column = error.position
    before: deque[str] = deque(maxlen=60)
    open_lets = []
    with suppress(ParseError):
        for token in scan(text, first_line):
            if token.position >= error.position:
                break
            before.append(token.text[:40])
            if token.type in ("LET", "LETREC", "DEF", "SHIFT", "ESCAPE", "TYPE"):
                open_lets.append(token)
            elif token.type == "_IN" and open_lets:
                open_lets.pop()
    lines = text.split("\n", line - first_line + 1)
    here = "".join(word + " " for word in before) + "‸" + lines[line - first_line][column - 1 :][:80].lstrip()
    hint = next((hint for pattern, hint in _HINTS if re.search(pattern, here)), None)
    if hint is None and re.match(r"\s*#\w", lines[line - first_line]):
        hint = COMMENT
    if (
        hint is None
        and "'in'" in error.message.partition(", but")[0]
        and open_lets
        and open_lets[-1].text in ("let", "letrec", "def")
    ):
        opened = f"the {open_lets[-1].text} at {open_lets[-1].position}"
        hint = f"{opened} needs `in` and a body, as in let f x = x in f 1"
    return ParseError(f"{error.message}; {hint}", error.position) if hint else error
