"""The connected components of a distributed mesh."""

from __future__ import annotations

import firedrake as fd
import numpy as np
from mpi4py import MPI

from ...solvers.components import Components, components
from .values import function


class MeshComponents(Components):
    """The components are numbered consistently across ranks."""

    def __init__(self, space: fd.FunctionSpace) -> None:
        self.comm, owned = space.comm, space.dof_dset.size
        count, mine = components(space.node_count, space.cell_node_map().values_with_halo)
        mine = mine + self.comm.scan(count) - count
        # Each ghost node links its local component to its component on the owning rank.
        owners = function(space, mine[:owned]).dat.data_ro_with_halos.astype(int)
        joins = np.unique(np.column_stack([mine[owned:], owners[owned:]]), axis=0)
        all_joins = np.concatenate(self.comm.allgather(joins))
        self.count, merged = components(self.comm.allreduce(count), all_joins)
        self.of_node = merged[mine[:owned]]
        self.priority = np.arange(owned, dtype=float) + self.comm.scan(owned) - owned

    def sum(self, values: np.ndarray) -> np.ndarray:
        return self.comm.allreduce(super().sum(values))

    def max(self, values: np.ndarray) -> np.ndarray:
        self.comm.Allreduce(MPI.IN_PLACE, result := super().max(values), op=MPI.MAX)
        return result
