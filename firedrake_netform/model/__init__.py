"""Private: a `problem` as a user states it, with its `parameters`, `conditions` and `values`.

`law` has every formula for the cost of a conductivity, and `tensor` for that of a matrix.
Nothing here knows a solver.
"""
