"""Networks with a rule of their own, on the case of the reference values."""

from functools import cache

import firedrake as fd
import numpy as np

import firedrake_netform as nf


@cache
def squares(n=12):
    return fd.UnitSquareMesh(n, n, quadrilateral=True)


class Drained:
    """It drains through the side x = 0."""

    def mesh(self, level):
        return squares()

    def source(self, x):
        return 1 + x[1]

    def boundary(self, x):
        return {1: nf.Dirichlet(0.0)}


class Ruled(Drained, nf.RuleProblem):
    """`stated` is the rule, or a function of x that gives it."""

    r: float = 0.01
    t_end: float = 2.0

    def __init__(self, stated=None, **parameters):
        self._stated = stated
        super().__init__(**parameters)

    def rule(self, x):
        return self._stated(x) if callable(self._stated) else self._stated


class Papers(Drained, nf.NetworkProblem):
    gamma: float = 0.75
    nu: float | object = 0.5
    r: float = 0.01
    t_end: float = 2.0


class HuCai(nf.VectorNetworkProblem, Papers):
    diffusion: float = 0.05

    def initial_conductivity(self, x):
        return fd.as_vector([1.0, 0.3])


def values(field):
    return field.dat.data_ro


def distance(field, other):
    return np.linalg.norm(values(field) - values(other)) / np.linalg.norm(values(other))
