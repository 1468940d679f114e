"""What a user states: a `problem`, its `parameters` and its `conditions`.

`law` has every formula for the cost of a conductivity, and `tensor` for that of a matrix.
Nothing here knows a solver.
"""
