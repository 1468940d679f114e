"""The distance to the boundary, as torsion at a large p, on a Gmsh mesh with holes.

netform run examples/distance.py --adapt 30000
"""

from pathlib import Path

import firedrake as fd

import firedrake_netform as nf


class Distance(nf.PLaplaceProblem):
    p: float = 200.0

    def mesh(self, level):
        return fd.MeshHierarchy(nf.read_mesh(Path(__file__).with_name("plate.msh")), level)[-1]

    def source(self, x):
        return 1.0

    def boundary(self, x):
        return {("rim", "holes"): nf.Dirichlet(0.0)}
