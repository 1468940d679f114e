"""Building and reading meshes.

`build` makes them from arrays, `outline` fills a polygon, and `refine` halves them. `gmsh` reads
files, with `checks` and `periodic`. `tags` keeps the names of boundaries and regions.
`shapes` and `surface` have the geometry of cells and of surfaces, and `memory` refuses a mesh
that cannot fit.
"""
