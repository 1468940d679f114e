"""Private: tables, pictures and files. Nothing here solves.

`export` writes a table: `columns` selects from it, `tables` and `latex_text` format it,
`latex_layout` fits it to the page, and `existing_files` compares it with an older version.
`study_files` writes the rows of a study as they arrive. All files go through `atomic`, which never
leaves half a file, and `ownership`, which never replaces one of the user's. `checkpoint`,
`paraview` and `graphml` are formats, and `at_points` converts a c at quadrature points for them.
`figures` draws all pictures. `progress` and `terminal` write to the terminal.
"""

from ..moved import old_modules_of

__getattr__ = old_modules_of(__name__)
