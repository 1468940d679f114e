"""Private: the same model on a graph, without Firedrake.

`files` reads a graph through `spreadsheet` and `workbook`, or `from_networkx`. `columns` says which
is which, `inputs` checks them, and `loads` adds several loads. `kirchhoff` is its `Medium`, with a
banded `laplacian`. `solving` has `solve_graph`, and `picture` draws the result.
"""
