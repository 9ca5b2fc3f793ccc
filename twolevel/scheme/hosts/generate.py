"""Ask Guile and Chez what they provide: `python -m twolevel.scheme.hosts.generate` rewrites `names.txt`."""

import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

# Each query prints, for each name, a line of its kind and the name.
_GUILE = """
(define (list-names module)
  (module-for-each
    (lambda (name variable)
      (when (variable-bound? variable)
        (let ((kind (catch #t (lambda () (if (procedure? (eval name module)) "procedure" "value")) (const "syntax"))))
          (simple-format #t "~a ~a\\n" kind name))))
    module))
(let ((module (resolve-interface '{library})))
  (for-each list-names (cons module (module-uses module))))
"""
_CHEZ = """
(for-each
  (lambda (name)
    (printf "~a ~a\\n" (guard (e (#t "syntax")) (if (procedure? (eval name)) "procedure" "value")) name))
  (library-exports '(chezscheme)))
"""
_NOT_LIBRARIES = ("language", "scripts")  # Guile's own compilers and commands
_NOT_LOADABLE = ("(ice-9 boot-9)", "(ice-9 eval)", "(ice-9 psyntax)", "(ice-9 psyntax-pp)", "(ice-9 readline)")


def _ask(host: list[str], program: str) -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "query.scm")
        path.write_text(program, encoding="utf-8")
        done = subprocess.run([*host, str(path)], stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8")
    return "" if done.returncode else done.stdout


def _rows(library: str, listing: str) -> Iterator[str]:
    pairs = [line.split() for line in listing.splitlines()]
    for kind in ("procedure", "syntax", "value"):
        if names := sorted({pair[1] for pair in pairs if len(pair) == 2 and pair[0] == kind}):
            yield f"{library}\t{kind}\t{' '.join(names)}"


def table() -> str:
    """A line for each library and kind of name. `(guile)` and `(chezscheme)` are there without an import."""
    guile = ["guile", "--no-auto-compile"]
    chez = [next(filter(shutil.which, ("chezscheme", "chez")), "scheme"), "--script"]
    root = Path(_ask(guile, "(display (%library-dir))"))
    paths = sorted(path.relative_to(root).with_suffix("").parts for path in root.rglob("*.scm"))
    libraries = [f"({' '.join(parts)})" for parts in paths if parts[0] not in _NOT_LIBRARIES]
    rows = list(_rows("(chezscheme)", _ask(chez, _CHEZ)))
    for library in ("(guile)", *libraries):
        if library not in _NOT_LOADABLE:
            rows += _rows(library, _ask(guile, _GUILE.format(library=library)))
    return "\n".join(rows) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("names.txt").write_text(table(), encoding="utf-8")
