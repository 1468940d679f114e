"""Start a solve from a field on another mesh of the same domain."""

from __future__ import annotations

from typing import NamedTuple, Self

import firedrake as fd
import numpy as np

from ...errors import InputError
from ...mesh import shapes
from ...mesh.build import points_of
from ...mesh.reference import scalar_element
from ...solvers.data import State
from ..data.values import with_shape
from ..medium import MeshMedium

#: Each cell starts with at least the c that carries this fraction of its own source.
CARRIED_SHARE = 0.1
#: A finer mesh starts with this regularisation, since its flat cells are not yet the right ones.
REGULARISATION = 1e-3


class Samples(NamedTuple):
    """All ranks' values of a field, and where these sit. They outlast the field's mesh."""

    points: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, field: fd.Function) -> Self:
        space = field.function_space()
        scalars = fd.FunctionSpace(space.mesh(), scalar_element(space))
        parts = points_of(scalars), field.dat.data_ro.reshape(-1, *field.ufl_shape)
        return cls(*(np.concatenate(space.comm.allgather(part)) for part in parts))

    def nearest(self, space: fd.FunctionSpace) -> tuple[np.ndarray, np.ndarray]:
        """For each point of a scalar space, how far off the nearest sample is, and its value."""
        distances, numbers = shapes.search_tree(self.points).query(points_of(space))
        return distances, self.values[numbers]

    def on(self, space: fd.FunctionSpace) -> fd.Function:
        """The field itself, if it has come from a space like this on the same cells."""
        field = fd.Function(with_shape(space, self.values.shape[1:]))
        field.dat.data_wo[:] = self.nearest(space)[1].reshape(field.dat.data_ro.shape)
        return field


def warm_start(c: fd.Function | Samples, medium: MeshMedium) -> np.ndarray:
    """Transfer c by nearest-neighbour interpolation, so that the meshes need not be nested."""
    nearest = (c if isinstance(c, Samples) else Samples.of(c)).nearest(medium.cells)[1]
    return _able_to_drain(nearest, medium)


def _able_to_drain(c: np.ndarray, medium: MeshMedium) -> np.ndarray:
    """At large p, c is tiny along ridges of u, and could not carry the source of a new node."""
    area = medium.assembler.per_cell * medium.volumes / medium.widths
    data = medium.data
    undrained = np.where(data.is_dirichlet | (data.reaction.diagonal > 0), 0.0, np.abs(data.load))
    flux = CARRIED_SHARE * medium.assembler.corner_means(undrained) / area
    with np.errstate(all="ignore"):
        least = np.where(medium.law.is_singular, 0.0, medium.law.at_flux(flux**2))
    return np.maximum(c, least)


class Coarse(NamedTuple):
    """A solution on a lower level of a `MeshHierarchy`. `force` is an obstacle's, per volume."""

    c: fd.Function
    u: fd.Function
    force: fd.Function | None

    def state(self, medium: MeshMedium) -> State:
        """All of it, as a guess on a higher level."""
        u = fd.prolong(self.u, fd.Function(medium.nodes)).dat.data_ro
        force = self.force and medium.load_of(fd.prolong(self.force, fd.Function(medium.nodes)))
        if medium.degree > 1:
            c = Samples.of(self.c).nearest(medium.cells)[1]
        else:
            c = fd.prolong(self.c, fd.Function(medium.cells)).dat.data_ro
        force = 0.0 if force is None else force
        return State(_able_to_drain(c, medium), u, force, REGULARISATION, is_near=True)


def guess_from(start: fd.Function | Samples | Coarse, medium: MeshMedium) -> State:
    return start.state(medium) if isinstance(start, Coarse) else State(warm_start(start, medium))


def transferred(field: fd.Function, medium: MeshMedium, space: fd.FunctionSpace) -> fd.Function:
    """The field of an initial result on the medium's mesh, in `space` or a vector of these."""
    if field.function_space().mesh() is medium.mesh:
        return field
    samples = Samples.of(field)
    if samples.points.shape[1] != medium.mesh.geometric_dimension:
        raise InputError("The initial result's mesh has another dimension than this one.")
    spacing = shapes.search_tree(samples.points).query(
        samples.points, 2 + 2 * len(samples.points.T)
    )[0]
    if (
        (gap := medium.largest(samples.nearest(space)[0]))
        > 1.5 * spacing[np.isfinite(spacing)].max()
        > 0
    ):
        raise InputError(f"The initial result's mesh misses this one, by up to {gap:.3g}.")
    return samples.on(space)
