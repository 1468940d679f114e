"""What a user states: a `problem`, its `parameters`, its `conditions` and their `values`.

`law` has every formula for the cost of a conductivity, and `tensor` for that of a matrix.
Nothing here knows a solver.
"""
