"""Private: a problem as Firedrake forms and PETSc solves.

`discretisation` is the `Medium` that the solvers see, and `cellwise` shows them its single cells.
Its data come through `values`, `forcing`, `points` and `pieces`, and the `boundary` has its
`places`. `absorption` has the terms in u itself, and `diffusion` couples its c.
Its `products` of gradients are `tabulated` where they need no form. Its one `block_system`, as a
`block_matrix`, is solved by `linear`, as `presets` say: `condensation` inverts the `cell_block` and
iterates on the `complement`, which fills a `pattern` and may coarsen to a `lower_degree`.
`backward_euler` is the flow's step, and `eigen` iterates over steady solves. `norms`, `estimator`,
`resolution` and `transfer` work on solutions.
"""
