"""Iterations on a `Medium`, in NumPy and SciPy alone. They know no mesh or graph.

Each is an `iteration.Solver`: `steady` for a convex energy, `descent` for a local minimum of any
other, and `flow` for the way there in time. `steady` is made of `units`, `trial`, `above_two`,
`below_two` and `verdict`. `flow` takes its steps from `step_size`.
"""
