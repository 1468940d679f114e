"""Tables as CSV, LaTeX and text.

`export` writes a table: `columns` selects from it, `tables` and `latex_text` format it,
`latex_layout` fits it to the page, and `existing_files` compares it with an older version.
`study_files` writes the rows of a study as they arrive.
"""
