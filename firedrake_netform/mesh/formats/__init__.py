"""Readers of mesh files. Each gives a `raw` mesh.

`vtk` lets VTK read its own formats, and meshio reads binary `medit`. For the other formats
both libraries misread sound files, as each module says. The longer readers keep their
lower layers in `syntax`.
"""

from ..._compat import old_names_in

__getattr__ = old_names_in(__name__)
