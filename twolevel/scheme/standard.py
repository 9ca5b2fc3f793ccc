"""R7RS-small's first-order procedures, which stay calls to the host; and what is refused."""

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
}
_NO_EVAL = "code that is made at run time would not be in CPS; write it as a procedure"
_NO_FILES = "put the file's text into the program"
_NO_LIBRARIES = "put its definitions at the top level of the program"
_NO_MACROS = "write the macro with syntax-rules"
REFUSED_PROCEDURES = {
    **dict.fromkeys(
        ["eval", "environment", "interaction-environment", "null-environment", "scheme-report-environment"], _NO_EVAL
    ),
    "load": _NO_FILES,
}
REFUSED_SYNTAX = {
    **dict.fromkeys(["include", "include-ci"], _NO_FILES),
    **dict.fromkeys(["define-library", "library", "define-module", "use-modules"], _NO_LIBRARIES),
    **dict.fromkeys(
        ["syntax-case", "define-macro", "defmacro", "er-macro-transformer", "sc-macro-transformer"], _NO_MACROS
    ),
    "import": "move it to the start of the program",
}
LIBRARIES = frozenset(
    [
        f"(scheme {name})"
        for name in [
            "base",
            "case-lambda",
            "char",
            "complex",
            "cxr",
            "eval",
            "file",
            "inexact",
            "lazy",
            "load",
            "process-context",
            "r5rs",
            "read",
            "repl",
            "time",
            "write",
        ]
    ]
    + [f"(srfi {number})" for number in (0, 6, 9, 11, 16, 23, 34, 39)]  # R7RS took these in
    + ["(ice-9 control)"]  # Guile's shift and reset
)
FEATURES = ("r7rs", "twolevel", "full-unicode", "ratios", "exact-closed", "else")
