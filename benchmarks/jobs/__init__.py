"""Programs with handlers, each a function of one integer. `plain` has what a Python programmer would write instead."""
