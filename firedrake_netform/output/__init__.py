"""Tables, pictures and files. Nothing here solves.

`tables` formats numbers, `curves` plots them, and `pictures` draws fields, all in one `style`.
`checkpoint`, `paraview`, `graphml` and `study_files` write through `atomic`, which never leaves
half a file.
`at_points` fits a c at quadrature points into them.
`movie` shows the growth, as a `raster`. `progress` and `terminal` speak to the user.
"""
