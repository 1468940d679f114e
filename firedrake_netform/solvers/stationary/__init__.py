"""Solvers for the steady state.

`steady` serves a convex energy. From its `start`, it takes the steps of `newton`, each of which
gives an `iterate`. The `rules` treat the law in each cell and the `terms` each node, the
`safeguards` check a step, and `units` rescales the problem. `stopping` and `existence` end the
solve. At very large p, `peeling` finishes it, one `active_set` at a time.

`transport` solves gamma = 1, and `descent` finds a local minimum for gamma < 1.
"""
