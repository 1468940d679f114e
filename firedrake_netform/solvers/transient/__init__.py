"""Solvers that step in time.

`stepping` is the loop, with its `step_size`. The gradient `flow` takes its steps by one of the
`schemes`, and `second_order` combines these by the formula in `bdf2`.
"""
