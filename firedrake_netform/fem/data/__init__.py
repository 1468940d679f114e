"""A problem's data on the finite element spaces.

`values` turns expressions into arrays. `boundary` pairs each condition with one of the
`subdomains`. `sources` assembles the load vector, including `point_sources`, and enforces the
Neumann compatibility condition on each of the mesh's connected `components`. `obstacles` gives
the bounds on u.
"""
