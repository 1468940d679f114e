"""Private: iterations on a `Medium`, in NumPy and SciPy alone. They know no mesh or graph.

Each is an `iteration.Solver`: `steady` for gamma > 1, `transport` for gamma = 1, `descent` for a
local minimum below that, and `flow` for the way there in time, by `schemes` and `step_size`.
`steady` is made of `units`, `scale`, `trial`, `above_two`, `below_two` and `verdict`. At large p,
`placement` checks each node and `peeling` moves it, `band` by band. Both work on `cells`.
`sources` balances a load on each connected piece.
"""
