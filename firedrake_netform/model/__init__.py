"""What a user states: a `problem`, its `parameters` and its `conditions`.

`law` has every formula for the cost of a conductivity. Nothing here knows a solver.
"""
