"""Building and reading meshes.

`build` makes them from arrays and refines them, `gmsh` reads files, `tags` keeps the names of
boundaries and regions, and `memory` refuses a mesh that cannot fit.
"""
