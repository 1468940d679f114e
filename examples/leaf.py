"""Veins in a leaf: a source spread over the blade, and a sink at the stem.

netform run examples/leaf.py --level 2
"""

import firedrake as fd

import firedrake_netform as nf


class Leaf(nf.NetworkProblem):
    gamma: float = 0.7
    nu: float = 0.05
    r: float = 1e-4
    eps: float = 1e-5
    t_end: float = 60.0

    def mesh(self, level):
        n = 8 * 2**level
        mesh = fd.RectangleMesh(3 * n, 2 * n, 1.0, 1.0, originY=-1.0, quadrilateral=True)
        along, across = fd.SpatialCoordinate(mesh)
        half_width = 0.01 + 0.42 * fd.sin(fd.pi * along**0.8)
        mesh.coordinates.interpolate(fd.as_vector([1.5 * along, half_width * across]))
        return mesh

    def source(self, x):
        return 0.01

    def boundary(self, x):
        return {1: nf.Dirichlet(0.0)}  # the stem

    def initial_conductivity(self, x):
        return 0.01
