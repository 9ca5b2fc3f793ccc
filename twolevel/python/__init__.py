"""From terms in uncurried, continuation-first CPS to Python. `transforms.python` is the way in."""
