"""Lox programs of about ten lines for each part, for timing the compiler. As a script, it times that in this checkout.

It needs only what the last release had, so that it can time that too.
"""

import json
import pickle
import resource
import sys
import time
from pathlib import Path

FUNCTIONS = """fun f{i}(a, b) {{
  var s = 0;
  for (var i = 0; i < a; i = i + 1) {{
    if (i > b and s < {i} + 50) s = s + i * 2;
    else s = s - 1;
  }}
  if (s < 0) return f{before}(a - 1, 0) + 1;
  return s;
}}
print f{i}(3, -1);
"""
CLASSES = """class C{i} {{
  init(x) {{ this.x = x; }}
  add(n) {{
    this.x = this.x + n * {i};
    return this;
  }}
  get() {{ return this.x; }}
}}
var o{i} = C{i}(1);
print o{i}.add(2).get();
"""
CLOSURES = """fun make{i}(step) {{
  var count = {i};
  fun next(limit) {{
    while (count < limit) {{
      count = count + step;
      if (count == 7) return nil;
    }}
    return count; }}
  return next; }}
print make{i}(2)(20);
"""
GENERATOR = "fun one() { yield(1); }\nprint generator(one)();\n"
TRY = "fun bad() { throw(1); }\nfun caught(e) { return e; }\nprint try(bad, caught);\n"
PROGRAMS = {
    "functions": (FUNCTIONS, ""),
    "classes": (CLASSES, ""),
    "closures and early returns": (CLOSURES, ""),
    "functions, and a generator": (FUNCTIONS, GENERATOR),
    "functions, and a try": (FUNCTIONS, TRY),
}
HY = """(defn f{i} [a b]
  (setv s 0 i 0)
  (while (< i a)
    (if (and (> i b) (< s (+ {i} 50))) (setv s (+ s (* i 2))) (setv s (- s 1)))
    (setv i (+ i 1)))
  (when (< s 0) (return (+ (f{before} (- a 1) 0) 1)))
  s)
(print (f{i} 3 -1))
"""


def repeated(part: str, count: int) -> str:
    return "".join(part.format(i=i, before=max(i - 1, 0)) for i in range(count))


def _peak_memory() -> int:
    """On Linux, `getrusage` would give that of the parent process."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _measured(root: str, name: str, count: str) -> dict[str, float]:
    sys.path[:1] = [root, f"{root}/docs/examples"]
    if name == "hy":
        import hy

        forms = list(hy.read_many(repeated(HY, int(count))))
        begun = time.process_time()
        compile(hy.compiler.hy_compile(hy.models.Lazy(iter(forms)), "__main__"), "<hy>", "exec")
        return {"seconds": time.process_time() - begun}
    from lox.running import read
    from transforms.python import to_callable

    part, ending = PROGRAMS[name]
    to_callable(read(repeated(part, 1) + ending))  # so that all is imported
    program = read(repeated(part, int(count)) + ending)
    memory = _peak_memory()
    begun = time.process_time()
    compiled = to_callable(program)
    found = {"seconds": time.process_time() - begun}
    found["memory"] = _peak_memory() - memory
    if hasattr(compiled, "_unit"):
        data = pickle.dumps(compiled)
        begun = time.process_time()
        pickle.loads(data)
        found["loading"] = time.process_time() - begun
    return found


if __name__ == "__main__":
    print(json.dumps(_measured(*sys.argv[1:])))
