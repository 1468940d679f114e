"""From a user's files, tables or NetworkX graph to a checked graph.

`files` reads through `spreadsheet` and `workbook`, or through `graphml` and `from_networkx`.
`columns` says which column is which, `inputs` checks them, and `unused` warns of the rest.
"""
