"""The IR in the form that passes change. `nodes` has the classes, and `editing` the only ways to change them."""
