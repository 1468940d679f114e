"""A problem as Firedrake forms and PETSc solves.

`discretisation` is the `Medium` that the solvers see, and `cellwise` shows them its single cells.
Its data come through `values`, `forcing`, `points` and `pieces`, and `diffusion` couples its c.
Its one `block_system` is solved by `linear`, as `presets` say: `condensation` inverts the
`cell_block` and iterates on the `complement`. `backward_euler` is the flow's step. `norms`,
`estimator`, `resolution` and `transfer` work on solutions.
"""
