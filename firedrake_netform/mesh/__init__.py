"""Private: building and reading meshes.

`build` makes them from arrays, `outline` fills a `polygon`, and `refine` halves them. `read` gets a
raw mesh from one of the `formats`, `importing` makes it fit for Firedrake, and `curved` bends its
cells. `tags` keeps the names of boundaries and regions. `reference`, `shapes` and `surface` have
the geometry of cells and of surfaces, and `memory` refuses a mesh that cannot fit.
"""

from .._compat import old_names_in

__getattr__ = old_names_in(__name__)
