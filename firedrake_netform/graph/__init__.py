"""The same model on a graph, without Firedrake.

`spreadsheet` and `inputs` read and check a graph, `kirchhoff` is its `Medium`, `solving` has
`solve_graph`, and `picture` draws the result.
"""
