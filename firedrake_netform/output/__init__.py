"""Private: tables, pictures and files. Nothing here solves.

`tabular` writes tables, and `figures` draws all pictures. All files go through `atomic`, which
never leaves half a file, and `ownership`, which never replaces one of the user's. `checkpoint`,
`paraview` and `graphml` are formats, and `at_points` converts a c at quadrature points for them.
`progress` and `terminal` write to the terminal.
"""

from .._compat import old_names_in

__getattr__ = old_names_in(__name__)
