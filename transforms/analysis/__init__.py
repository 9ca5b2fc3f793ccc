"""Facts about a term. Each is computed in one place, and every transformation reads it from there.

`variables` counts uses, `movement` says what may move, `tails` finds tail positions, and `clauses` says how a clause
resumes. `flow` is the solver for which code may capture, escape or perform, and `terms` has its rules for terms.
"""
