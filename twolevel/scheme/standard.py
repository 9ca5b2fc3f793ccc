"""R7RS-small's first-order procedures, which stay calls to the host; and what is refused."""

import re
from itertools import product

_COMPARISONS = [
    f"{kind}{test}?" for kind in ("char", "char-ci", "string", "string-ci") for test in ("=", "<", ">", "<=", ">=")
]
_ACCESSORS = [f"c{''.join(path)}r" for length in (1, 2, 3, 4) for path in product("ad", repeat=length)]

_READING = """
    * + - / < <= = > >= abs acos angle append asin assq assv assoc atan binary-port? boolean=? boolean?
    bytevector bytevector-append bytevector-copy bytevector-length bytevector-u8-ref bytevector? ceiling
    char->integer char-alphabetic? char-downcase char-foldcase char-lower-case? char-numeric? char-upcase
    char-upper-case? char-whitespace? char? command-line complex? cons cos denominator digit-value eof-object
    eof-object? eq? equal? eqv? even? exact exact->inexact exact-integer? exact? exp expt features finite? floor
    floor-quotient floor-remainder gcd get-environment-variable get-environment-variables get-output-bytevector
    get-output-string imag-part inexact inexact->exact inexact? infinite? input-port-open? input-port?
    integer->char integer? jiffies-per-second lcm length list list->string list->vector list-copy list-ref
    list-tail list? log magnitude make-bytevector make-list make-polar make-rectangular make-string make-vector
    max member memq memv min modulo nan? negative? not null? number->string number? numerator odd?
    open-input-bytevector open-input-string open-output-bytevector open-output-string output-port-open?
    output-port? pair? port? positive? procedure? quotient rational? rationalize real-part real? remainder
    reverse round sin sqrt square string string->list string->number string->symbol string->utf8 string->vector
    string-append string-copy string-downcase string-foldcase string-length string-ref string-upcase string?
    substring symbol->string symbol=? symbol? tan textual-port? truncate truncate-quotient truncate-remainder
    utf8->string vector vector->list vector->string vector-append vector-copy vector-length vector-ref vector?
    zero?
"""
_WRITING = """
    bytevector-copy! bytevector-u8-set! char-ready? close-input-port close-output-port close-port
    current-error-port current-input-port current-jiffy current-output-port current-second delete-file display
    emergency-exit file-exists? flush-output-port list-set! newline open-binary-input-file
    open-binary-output-file open-input-file open-output-file peek-char peek-u8 read read-bytevector
    read-bytevector! read-char read-line read-string read-u8 set-car! set-cdr! string-copy! string-fill!
    string-set! u8-ready? vector-copy! vector-fill! vector-set! write write-bytevector write-char write-shared
    write-simple write-string write-u8
"""

READING = frozenset([*_READING.split(), *_COMPARISONS, *_ACCESSORS])
HOST = READING | frozenset(_WRITING.split())

# In the prelude these take a shorter name, so that the output does not even mention the host's.
SYNONYMS = {
    "call/cc": "%capture",
    "call-with-current-continuation": "%capture",
    "dynamic-wind": "%wind",
    "call-with-values": "%receive",
    "with-exception-handler": "%handle",
    **{name: "%" + name for name in ("error", "error-object?", "file-error?", "read-error?")},
}
HOST_SYNONYMS = {  # the hosts' own control, which must be the program's too
    **dict.fromkeys(["call/ec", "call/1cc", "call-with-escape-continuation"], "%capture"),
    "catch": "%catch",
    "quit": "exit",
    "raise-exception": "raise",
}
# Procedures of the hosts that neither call nor make a procedure, and return one value. The list saves time alone.
FIRST_ORDER = re.compile(
    r"1\+|1-|-1\+|add1|sub1|iota|random|printf|fprintf|format|simple-format|pretty-print|void|gensym|cons\*|list\*"
    r"|list-head|last-pair|last|first|second|third|append!|reverse!|atom\?|ash|log(?:and|or|xor|not)|integer-length"
    r"|arithmetic-shift|bitwise-(?:and|ior|xor|not)|div|mod|f[xl](?:[-+*/]|[<>]=?\??|=\??)|string-join|string-null\?"
    r"|force-output|real-time|current-time|get-internal-real-time|box|unbox|set-box!|symbol-append"
)
_EVERYDAY = "while define-syntax-rule fluid-let assert receive and-let* cut cute cons-stream let/ec false-if-exception"
EVERYDAY_SYNTAX = frozenset([*_EVERYDAY.split(), "λ"])
LIKE_CALLS = frozenset(["assert", "receive", "cut", "cute"])  # in a fragment they may well be procedures
AUXILIARY_SYNTAX = ("else", "=>", "...", "_", "<>", "<...>")

_NO_EVAL = "code that is made at run time would not be in CPS; write it as a procedure"
_NO_CONTROL = "it would take the host's continuation, not the program's; use call/cc, shift, reset or guard"
_NO_MACROS = "write the macro with syntax-rules"
REFUSED_PROCEDURES = {
    **dict.fromkeys(
        ["eval", "environment", "interaction-environment", "null-environment", "scheme-report-environment"], _NO_EVAL
    ),
    "load": 'only (load "file") at the top level of a program is followed; for any other, use include',
}
REFUSED_HOST_PROCEDURES = {
    **dict.fromkeys(["primitive-eval", "eval-string", "interpret", "compile", "top-level-value"], _NO_EVAL),
    **dict.fromkeys(["primitive-load", "load-from-path", "load-program"], REFUSED_PROCEDURES["load"]),
    **dict.fromkeys(["call-with-prompt", "abort-to-prompt", "shift*", "reset*", "with-throw-handler"], _NO_CONTROL),
    **dict.fromkeys(["make-engine", "call-with-new-thread", "make-thread", "fork-thread"], _NO_CONTROL),
}
RUNS_CODE = frozenset(
    name
    for name, reason in (REFUSED_PROCEDURES | REFUSED_HOST_PROCEDURES).items()
    if reason != _NO_CONTROL and not name.endswith("environment")
)
REFUSED_SYNTAX = {
    "define-module": "write it with define-library",
    **dict.fromkeys(
        ["syntax-case", "define-macro", "defmacro", "er-macro-transformer", "sc-macro-transformer"], _NO_MACROS
    ),
}
DECLARATIONS = ("import", "use-modules", "define-library", "library")
# In these libraries a standard name has its standard meaning. Elsewhere it need not: SRFI 43 has its own vector-map.
STANDARD_LIBRARY = re.compile(
    r"\((?:scheme .*|rnrs.*|guile|chezscheme|srfi srfi-(?:0|1|6|9|11|16|23|34|39|45)|ice-9 (?:control|exceptions))\)"
)
FEATURES = ("r7rs", "twolevel", "full-unicode", "ratios", "exact-closed", "else")
