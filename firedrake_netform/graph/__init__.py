"""The same model on a graph, without Firedrake.

`spreadsheet` and `from_networkx` read a graph, and `inputs` checks it. `loads` adds several loads.
`kirchhoff` is its `Medium`, with a banded `laplacian`. `solving` has `solve_graph`, and `picture`
draws the result.
"""
