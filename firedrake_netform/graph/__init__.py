"""Private: the same model on a graph, without Firedrake.

`files` reads a graph through `spreadsheet` and `workbook`, or `from_networkx`. `columns` says which
is which, `inputs` checks them, `unused` warns of the rest, and `loads` adds several loads.
`kirchhoff` is its `Medium`, with a `laplacian`. `adaptation` solves with growth and `random_loads`,
and `search` among `trees`. `pipes` have a flux law. `solving` has `solve_graph`, and `picture`
draws the result.
"""
