"""Readers of mesh files. Each gives a `raw` mesh.

`vtk` lets VTK read its own formats, and meshio reads binary `medit`. For the other formats
both libraries misread sound files, as each module says. The longer readers keep their
lower layers in `syntax`.
"""

from ...moved import old_modules_of

__getattr__ = old_modules_of(__name__)
