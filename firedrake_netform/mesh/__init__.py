"""Building and reading meshes.

`build` makes them from arrays, and `refine` halves them. `gmsh` reads files, with `checks` and
`periodic`. `tags` keeps the names of boundaries and regions, `shapes` and `surface` have the
geometry of cells and of surfaces, and `memory` refuses a mesh that cannot fit.
"""
