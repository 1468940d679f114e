"""A source and a sink in an insulated cube. The picture is a slice through both.

netform run examples/dipole.py --level 2
"""

import firedrake as fd

import firedrake_netform as nf


class Dipole(nf.PLaplaceProblem):
    p: float = 6.0

    def mesh(self, level):
        n = 8 * 2**level
        return fd.UnitCubeMesh(n, n, n, hexahedral=True)

    def source(self, x):
        return nf.PointSources({(0.25, 0.25, 0.5): 1.0, (0.75, 0.75, 0.5): -1.0})
