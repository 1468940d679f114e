"""A problem as Firedrake forms and PETSc solves.

`discretisation` is the `Medium` that the solvers see, and `cellwise` shows them its single cells.
Its data come through `values`, `forcing`, `points` and `pieces`. Its one `block_system` is solved
by `linear`, as `presets` and `condensation` say. `backward_euler` is the flow's step. `norms`,
`estimator` and `transfer` work on solutions.
"""
