"""Building and reading meshes.

`build` makes them from arrays, `outline` fills a polygon, and `refine` halves them. `gmsh` reads
files, with `checks`, `periodic` and `curved`. `tags` keeps the names of boundaries and regions.
`reference` has the reference cell's rules and tables.
`shapes` and `surface` have the geometry of cells and of surfaces, and `memory` refuses a mesh
that cannot fit.
"""
