"""Solvers for the steady state.

`steady` is the damped Newton method for gamma > 1. Each step computes an `iterate` from the rules
for `degenerate` (p > 2) and `singular` (p < 2) cells, or from the `general` rule for any law, and
`stopping` tests it. `obstacle` keeps u within bounds, and `units` and `scale` rescale the problem.
At very large p, `peeling` finishes the solve, one `active_set` at a time.
`transport` solves gamma = 1, and `descent` finds a local minimum for gamma < 1.
"""
